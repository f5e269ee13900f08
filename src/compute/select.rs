//! Picking and joining rows. Arrow moves the codes; the type comes along.

use arrow::array::{Array, BooleanArray};
use arrow::compute::TakeOptions;

use crate::array::EnumArray;
use crate::error::{Error, Result};
use crate::types::Width;

/// The rows where `mask`, of the same length, is true. A NULL in it counts as false.
pub fn filter<W: Width>(array: &EnumArray<W>, mask: &BooleanArray) -> Result<EnumArray<W>> {
    if mask.len() != array.len() {
        return Err(Error::LengthMismatch { expected: array.len(), found: mask.len() });
    }
    EnumArray::wrap(&arrow::compute::filter(array.codes(), mask)?, array.enum_type())
}

/// The rows at `indices`, which are integers. A NULL index gives NULL, and one out of bounds is
/// an error.
pub fn take<W: Width>(array: &EnumArray<W>, indices: &dyn Array) -> Result<EnumArray<W>> {
    let checked = Some(TakeOptions { check_bounds: true });
    EnumArray::wrap(&arrow::compute::take(array.codes(), indices, checked)?, array.enum_type())
}

/// The rows of one or more arrays of the same type, one after another.
pub fn concat<W: Width>(arrays: &[&EnumArray<W>]) -> Result<EnumArray<W>> {
    let first =
        arrays.first().ok_or_else(|| Error::mismatch("at least one array", "none"))?.enum_type();
    if let Some(other) = arrays.iter().find(|array| array.enum_type() != first) {
        return Err(Error::mismatch(first.short_name(), other.enum_type().short_name()));
    }
    let codes: Vec<_> = arrays.iter().map(|array| array.codes() as &dyn Array).collect();
    EnumArray::wrap(&arrow::compute::concat(&codes)?, first)
}
