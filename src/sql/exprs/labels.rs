//! An enum against a string column: each row's string is compared with one label, and not looked up.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, StringViewArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::cast::as_string_view_array;
use datafusion::physical_expr::expressions::CastExpr;

use super::Expr;
use super::analysis::function;
use super::places::Places;
use crate::sql::functions::EnumKey;

/// A view holds a string of up to this many bytes whole.
const INLINE_BYTES: u32 = 12;

#[derive(Debug)]
pub(super) struct Labels {
    places: Places,
    labels: StringViewArray,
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
        Some((
            Self { places: Places::new(enum_type.codes().iter().copied()), labels },
            vec![Arc::clone(codes), Arc::clone(strings)],
        ))
    }

    pub(super) fn equal(&self, codes: &ArrayRef, strings: &ArrayRef) -> Result<BooleanArray> {
        let (strings, places) = (as_string_view_array(strings)?, self.places.of_any(codes));
        let (views, labels) = (&strings.views()[..places.len()], self.labels.views());
        let is_equal = |row: usize| {
            let (view, place) = (views[row], places[row] as usize);
            labels.get(place).is_some_and(|&label| match view as u32 <= INLINE_BYTES {
                true => view == label,
                // Length and prefix first.
                false => {
                    view as u64 == label as u64 && strings.value(row) == self.labels.value(place)
                }
            })
        };
        Ok(BooleanArray::new(
            BooleanBuffer::collect_bool(places.len(), is_equal),
            NullBuffer::union(codes.nulls(), strings.nulls()),
        ))
    }
}
