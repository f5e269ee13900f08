//! From one enum type to another.

use std::sync::Arc;

use arrow::array::{ArrayRef, PrimitiveArray};
use arrow::compute::CastOptions;
use arrow_enum_kernels::Level;

use super::bits::{OnMiss, finish};
use crate::array::{EnumArray, EnumColumn, View};
use crate::error::Result;
use crate::types::{EnumType, Width, with_width};

/// The same labels in another type, of either width. A label that it lacks is an error.
pub fn recode<F, T: Width>(
    array: &impl EnumColumn<Width = F>,
    to: &EnumType<T>,
) -> Result<EnumArray<T>> {
    with_width!(View, array.view(), array => recode_rows(array, to, OnMiss::Fail))
}

/// As [`recode`], but with `options.safe` a label that the type lacks becomes NULL.
pub fn recode_with_options<F, T: Width>(
    array: &impl EnumColumn<Width = F>,
    to: &EnumType<T>,
    options: &CastOptions,
) -> Result<EnumArray<T>> {
    with_width!(View, array.view(), array => recode_rows(array, to, options.into()))
}

pub(super) fn recode_rows<F: Width, T: Width>(
    array: &EnumArray<F>,
    to: &EnumType<T>,
    on_miss: OnMiss,
) -> Result<EnumArray<T>> {
    let converted = array.enum_type().tables().recoder(to).recode(Level::new(), array.values());
    finish(converted, array.nulls(), to, on_miss, |row| match array.label(row) {
        Ok(label) => to.unknown_label(label.unwrap_or_default(), Some(row)),
        Err(unknown_code) => unknown_code,
    })
}

/// Integers that sort as the enum does, for code that knows no enums, such as arrow-row.
///
/// The result is an `Int8Array` or an `Int16Array`, as wide as the enum, with the same NULLs. Ranks
/// compare only within one type. A code that is not a member is an error.
///
/// ```
/// use arrow_enum::{Enum16, Enum16Array, compute};
///
/// let size = Enum16::named("size", ["small", "large"])?;
/// let ranks = compute::ranks(&Enum16Array::from_labels(["large", "small"], &size)?)?;
/// assert_eq!(arrow::compute::sort_to_indices(&ranks, None, None)?.values(), &[1, 0]);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub fn ranks<W>(array: &impl EnumColumn<Width = W>) -> Result<ArrayRef> {
    with_width!(View, array.view(), array => Ok(Arc::new(rank_codes(array)?)))
}

pub(super) fn rank_codes<W: Width>(array: &EnumArray<W>) -> Result<PrimitiveArray<W>> {
    let converted = array.enum_type().tables().ranks().recode(Level::new(), array.values());
    let ranks = finish(converted, array.nulls(), array.enum_type(), OnMiss::Fail, |row| {
        array.unknown_code_at(row)
    })?;
    Ok(ranks.into_parts().0)
}
