//! Summaries of an enum array.

use arrow::array::{PrimitiveArray, UInt64Array};
use arrow_enum_kernels::{self as kernels, Code, Level};

use super::membership::validate;
use crate::array::{ColumnWidth, EnumArray, EnumColumn, View, as_taken};
use crate::error::Result;
use crate::types::{Width, with_width};

/// The first label in the enum's order that a row holds, or `None` if all are NULL.
pub fn min<W>(array: &impl EnumColumn<Width = W>) -> Result<Option<&str>> {
    with_width!(View, array.view(), array => label_of(array, match array.enum_type().is_in_code_order() {
        true => kernels::min(Level::new(), array.values(), array.validity()),
        false => runs(array)?.first().map(|&(code, _)| code),
    }))
}

/// The last label in the enum's order that a row holds, or `None` if all are NULL.
pub fn max<W>(array: &impl EnumColumn<Width = W>) -> Result<Option<&str>> {
    with_width!(View, array.view(), array => label_of(array, match array.enum_type().is_in_code_order() {
        true => kernels::max(Level::new(), array.values(), array.validity()),
        false => runs(array)?.last().map(|&(code, _)| code),
    }))
}

/// The distinct values in the enum's order, and how many rows hold each. NULLs are left out.
pub fn value_counts<W: ColumnWidth>(
    array: &impl EnumColumn<Width = W>,
) -> Result<(W::Array, UInt64Array)> {
    with_width!(View, array.view(), array => {
        let runs = runs(array)?;
        let values = PrimitiveArray::from_iter_values(runs.iter().map(|&(code, _)| code));
        let counts = UInt64Array::from_iter_values(runs.iter().map(|&(_, rows)| rows as u64));
        Ok((as_taken::<W>(array.with_codes(values)), counts))
    })
}

/// The distinct values in the enum's order. NULLs are left out.
pub fn unique<W: ColumnWidth>(array: &impl EnumColumn<Width = W>) -> Result<W::Array> {
    Ok(value_counts(array)?.0)
}

/// The distinct codes in the enum's order, each with its number of rows.
pub(super) fn runs<W: Width>(array: &EnumArray<W>) -> Result<Vec<(W::Native, usize)>> {
    let (enum_type, tables) = (array.enum_type(), array.enum_type().tables());
    let mut runs =
        kernels::counts(Level::new(), array.values(), array.validity(), tables.sorted_codes());
    if !enum_type.is_in_code_order() {
        let positions = tables.positions();
        let is_member =
            |code: W::Native| enum_type.codes()[usize::from(positions.get(code))] == code.widen();
        if !runs.iter().all(|&(code, _)| is_member(code)) {
            validate(array)?;
        }
        runs.sort_unstable_by_key(|&(code, _)| positions.get(code));
    }
    Ok(runs)
}

/// `code` is held by some valid row.
fn label_of<W: Width>(array: &EnumArray<W>, code: Option<W::Native>) -> Result<Option<&str>> {
    let Some(code) = code else { return Ok(None) };
    let label = array.enum_type().label_of(code.widen()).ok_or_else(|| {
        array.enum_type().unknown_code(code, array.codes().iter().position(|row| row == Some(code)))
    })?;
    Ok(Some(label))
}
