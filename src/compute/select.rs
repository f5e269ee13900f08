//! Picking and joining rows.

use arrow::array::{Array, BooleanArray};
use arrow::compute::TakeOptions;

use super::lanes::true_rows;
use super::selection::Selection;
use crate::array::{ColumnWidth, EnumArray, EnumColumn, View, as_taken};
use crate::error::{Error, Result};
use crate::types::{Width, with_width};

/// The rows where `mask`, of the same length, is true. A NULL in it counts as false.
pub fn filter<W: ColumnWidth>(
    array: &impl EnumColumn<Width = W>,
    mask: &BooleanArray,
) -> Result<W::Array> {
    with_width!(View, array.view(), array => {
        Error::check_length(array.len(), mask.len())?;
        let kept = Selection::new(true_rows(mask)).of(array.codes())?;
        EnumArray::wrap(&kept, array.enum_type()).map(as_taken::<W>)
    })
}

/// The rows at `indices`, which are integers. A NULL index gives NULL, and one out of bounds is
/// an error.
pub fn take<W: ColumnWidth>(
    array: &impl EnumColumn<Width = W>,
    indices: &dyn Array,
) -> Result<W::Array> {
    with_width!(View, array.view(), array => {
        let taken = arrow::compute::take(array.codes(), indices, Some(TakeOptions { check_bounds: true }))?;
        EnumArray::wrap(&taken, array.enum_type()).map(as_taken::<W>)
    })
}

/// The rows of one or more arrays of the same type, one after another.
///
/// [`AnyEnumArray::concat`](crate::AnyEnumArray::concat) takes types that differ.
pub fn concat<W: Width>(arrays: &[&EnumArray<W>]) -> Result<EnumArray<W>> {
    let first =
        arrays.first().ok_or_else(|| Error::mismatch("at least one array", "none"))?.enum_type();
    if let Some(other) = arrays.iter().find(|array| array.enum_type() != first) {
        return Err(Error::mismatch(first.short_name(), other.enum_type().short_name()));
    }
    let codes: Vec<_> = arrays.iter().map(|array| array.codes() as &dyn Array).collect();
    EnumArray::wrap(&arrow::compute::concat(&codes)?, first)
}
