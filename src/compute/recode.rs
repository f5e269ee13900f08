//! From one enum type to another.

use arrow::array::PrimitiveArray;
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

/// Numbers that compare as the rows sort.
pub(super) fn ranks<W: Width>(array: &EnumArray<W>) -> Result<PrimitiveArray<W>> {
    let converted = array.enum_type().tables().ranks().recode(Level::new(), array.values());
    let ranks = finish(converted, array.nulls(), array.enum_type(), OnMiss::Fail, |row| {
        array.unknown_code_at(row)
    })?;
    Ok(ranks.into_parts().0)
}
