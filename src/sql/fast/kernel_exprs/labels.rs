//! An enum against a string column: each row's string is compared with one label, and not looked up.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, BooleanBufferBuilder, StringViewArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::cast::as_string_view_array;
use datafusion::physical_expr::expressions::CastExpr;

use super::Expr;
use super::function;
use super::places::Places;
use crate::sql::functions::EnumKey;

/// A view holds a string of up to this many bytes whole.
const INLINE_BYTES: u32 = 12;

#[derive(Debug)]
pub(super) struct Labels {
    places: Places,
    labels: StringViewArray,
    /// The bits that a view must have, and which those are. The last fits no view.
    patterns: Vec<(u128, u128)>,
}

impl Labels {
    /// With the codes and the strings, if these are the sides of such a comparison.
    pub(super) fn of(codes: &Expr, key: &Expr, schema: &Schema) -> Option<(Self, Vec<Expr>)> {
        let (codes, (EnumKey(enum_type), strings)) =
            (codes.downcast_ref::<CastExpr>()?.expr(), function(key)?);
        (codes.data_type(schema).ok()? == enum_type.storage_type()
            && strings.data_type(schema).ok()? == DataType::Utf8View)
            .then_some(())?;
        let labels = StringViewArray::from_iter_values(enum_type.labels());
        // Of a long label, the view has the length and the first bytes.
        let compared =
            |view: u128| if view as u32 <= INLINE_BYTES { u128::MAX } else { u64::MAX.into() };
        let patterns = labels
            .views()
            .iter()
            .map(|&view| (view & compared(view), compared(view)))
            .chain([(1, 0)])
            .collect();
        Some((
            Self { places: Places::new(enum_type.codes().iter().copied()), labels, patterns },
            vec![Arc::clone(codes), Arc::clone(strings)],
        ))
    }

    pub(super) fn equal(&self, codes: &ArrayRef, strings: &ArrayRef) -> Result<BooleanArray> {
        let (strings, places) = (as_string_view_array(strings)?, self.places.of_any(codes));
        let (views, patterns) = (&strings.views()[..places.len()], self.patterns.as_slice());
        let last = patterns.len() - 1;
        let alike = BooleanBuffer::collect_bool(views.len(), |row| {
            let (label, compared) = patterns[last.min(places[row] as usize)];
            views[row] & compared == label
        });
        let mut equal = BooleanBufferBuilder::new(alike.len());
        equal.append_buffer(&alike);
        if !self.labels.data_buffers().is_empty() {
            for row in alike.set_indices().filter(|&row| views[row] as u32 > INLINE_BYTES) {
                equal.set_bit(row, strings.value(row) == self.labels.value(places[row] as usize));
            }
        }
        Ok(BooleanArray::new(equal.finish(), NullBuffer::union(codes.nulls(), strings.nulls())))
    }
}
