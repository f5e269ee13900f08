//! Choosing each row from one of two sources.

use arrow::array::{Array, BooleanArray, PrimitiveArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow_enum_kernels::{Level, Side, select};

use super::lanes::{select_nulls, true_rows};
use crate::array::{AnyEnumArray, ColumnWidth, EnumArray, EnumColumn, View, as_taken, set_bits};
use crate::error::{Error, Result};
use crate::types::{Width, with_width};

/// The rows of `truthy` where `mask` is true, and else `falsy`. A NULL in the mask counts as false.
///
/// ```
/// use arrow::array::BooleanArray;
/// use arrow_enum::{Enum8Array, compute};
///
/// let status = "Enum8('new', 'paid', 'lost')".parse()?;
/// let orders = Enum8Array::from_labels([Some("new"), None, Some("paid")], &status)?;
///
/// let known = compute::fill_null(&orders, "new")?;
/// let found = compute::zip(&BooleanArray::from(vec![true, true, false]), &known, "lost")?;
/// assert_eq!(found, Enum8Array::from_labels(["new", "new", "lost"], &status)?);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub fn zip<W: ColumnWidth>(
    mask: &BooleanArray,
    truthy: &impl EnumColumn<Width = W>,
    falsy: impl Alternative,
) -> Result<W::Array> {
    with_width!(View, truthy.view(), truthy => {
        Error::check_length(truthy.len(), mask.len())?;
        chosen(&true_rows(mask), truthy, truthy.nulls(), &falsy).map(as_taken::<W>)
    })
}

/// The rows of `array`, with `fill` in the place of each NULL.
pub fn fill_null<W: ColumnWidth>(
    array: &impl EnumColumn<Width = W>,
    fill: impl Alternative,
) -> Result<W::Array> {
    with_width!(View, array.view(), array => match array.nulls() {
        Some(nulls) => chosen(nulls.inner(), array, None, &fill).map(as_taken::<W>),
        None => fill.source(array).map(|_| as_taken::<W>(array.clone())),
    })
}

fn chosen<W: Width>(
    mask: &BooleanBuffer,
    truthy: &EnumArray<W>,
    nulls: Option<&NullBuffer>,
    falsy: &impl Alternative,
) -> Result<EnumArray<W>> {
    let falsy = falsy.source(truthy)?;
    let (falsy, nulls) = match &falsy {
        Source::One(code) => (Side::All(*code), select_nulls(mask, nulls, None)),
        Source::Rows(rows) => (Side::Rows(rows.values()), select_nulls(mask, nulls, rows.nulls())),
    };
    let codes =
        select(Level::new(), truthy.len(), set_bits(mask), Side::Rows(truthy.values()), falsy);
    Ok(truthy.with_codes(PrimitiveArray::try_new(codes.into(), nulls)?))
}

/// What [`zip`] and [`fill_null`] put in: a label (`&str`) or a variant of a Rust enum, which must
/// be a member, or an enum array of the same type and length.
pub trait Alternative: sealed::Sealed {}

impl<T: sealed::Sealed> Alternative for T {}

use sealed::Source;

pub(super) mod sealed {
    use super::*;

    pub enum Source<W: Width> {
        One(W::Native),
        Rows(PrimitiveArray<W>),
    }

    pub trait Sealed {
        fn source<W: Width>(&self, like: &EnumArray<W>) -> Result<Source<W>>;
    }
}

impl sealed::Sealed for &str {
    fn source<W: Width>(&self, like: &EnumArray<W>) -> Result<Source<W>> {
        like.enum_type().try_code_of(self).map(Source::One)
    }
}

impl sealed::Sealed for &String {
    fn source<W: Width>(&self, like: &EnumArray<W>) -> Result<Source<W>> {
        self.as_str().source(like)
    }
}

impl<R: Width> sealed::Sealed for &EnumArray<R> {
    fn source<W: Width>(&self, like: &EnumArray<W>) -> Result<Source<W>> {
        if R::BITS != W::BITS || self.enum_type().definition() != like.enum_type().definition() {
            return Err(Error::mismatch(
                like.enum_type().short_name(),
                self.enum_type().short_name(),
            ));
        }
        Error::check_length(like.len(), self.len())?;
        Ok(Source::Rows(EnumArray::wrap(self.codes(), like.enum_type())?.into_parts().0))
    }
}

impl sealed::Sealed for &AnyEnumArray {
    fn source<W: Width>(&self, like: &EnumArray<W>) -> Result<Source<W>> {
        with_width!(AnyEnumArray, self, rows => rows.source(like))
    }
}
