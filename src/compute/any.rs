//! The kernels that take a type, for one whose width is known only at run time.

use arrow::array::Array;
use arrow::compute::CastOptions;

use super::encode::encode;
use super::recode::recode_rows;
use crate::array::AnyEnumArray;
use crate::error::{Error, Result};
use crate::types::{AnyEnum, Change, with_width};

impl AnyEnumArray {
    /// As [`cast_to_enum_with_options`](super::cast_to_enum_with_options).
    pub fn cast_from(array: &dyn Array, to: &AnyEnum, options: &CastOptions) -> Result<Self> {
        with_width!(AnyEnum, to, to => encode(array, to, options.into()).map(Self::from))
    }

    /// As [`recode_with_options`](super::recode_with_options).
    pub fn recode(&self, to: &AnyEnum, options: &CastOptions) -> Result<Self> {
        with_width!(Self, self, array => {
            with_width!(AnyEnum, to, to => recode_rows(array, to, options.into()).map(Self::from))
        })
    }

    /// As [`alter`](super::alter()).
    pub fn alter(&self, to: &AnyEnum) -> Result<Self> {
        Self::try_new(&self.altered(&Change::try_new(self.enum_type(), to.clone())?)?, to)
    }

    /// The rows of one or more arrays whose types [merge](AnyEnum::merge), one after another.
    pub fn concat(arrays: &[&Self]) -> Result<Self> {
        let mut types = arrays.iter().map(|array| array.enum_type());
        let first = types.next().ok_or_else(|| Error::mismatch("at least one array", "none"))?;
        let merged = types.try_fold(first, |merged, other| merged.merge(&other))?;
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let parts = arrays.iter().map(|&array| match array.enum_type() == merged {
            true => Ok(array.clone()),
            false => array.recode(&merged, &strict),
        });
        let parts = parts.collect::<Result<Vec<_>>>()?;
        Self::try_new(
            &arrow::compute::concat(&parts.iter().map(Self::codes).collect::<Vec<_>>())?,
            &merged,
        )
    }
}
