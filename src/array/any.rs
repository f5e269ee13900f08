//! An enum array whose width is known only at run time.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::Field;

use super::enum_array::{Enum8Array, Enum16Array, EnumArray, column_of};
use crate::error::{Error, Result};
use crate::types::{AnyEnum, with_width};

/// An [`Enum8Array`] or an [`Enum16Array`]. The kernels take it as it is.
#[derive(Clone, Debug, PartialEq)]
pub enum AnyEnumArray {
    /// One byte a row.
    Enum8(Enum8Array),
    /// Two bytes a row.
    Enum16(Enum16Array),
}

impl AnyEnumArray {
    /// Wraps codes without reading them. They must be of the type's storage type.
    pub fn try_new(codes: &dyn Array, enum_type: &AnyEnum) -> Result<Self> {
        with_width!(AnyEnum, enum_type, typed => EnumArray::wrap(codes, typed).map(Self::from))
    }

    /// The enum column of a batch that has this name.
    pub fn from_batch(batch: &RecordBatch, column: &str) -> Result<Self> {
        column_of(batch, column)
    }

    /// The codes, without a copy.
    pub fn codes(&self) -> &dyn Array {
        with_width!(Self, self, array => array.codes())
    }

    /// The type of the values.
    pub fn enum_type(&self) -> AnyEnum {
        with_width!(Self, self, array => array.enum_type().clone().into())
    }

    /// The label in a row, as [`EnumArray::label`].
    pub fn label(&self, row: usize) -> Result<Option<&str>> {
        with_width!(Self, self, array => array.label(row))
    }

    /// The [`label`](Self::label) of each row.
    pub fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = Result<Option<&str>>> + ExactSizeIterator {
        (0..self.len()).map(|row| self.label(row))
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.codes().len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.codes().is_empty()
    }

    /// The number of NULL rows.
    pub fn null_count(&self) -> usize {
        self.codes().null_count()
    }

    /// `len` rows from `offset`, as [`EnumArray::slice`].
    ///
    /// # Panics
    ///
    /// If the rows are out of bounds.
    pub fn slice(&self, offset: usize, len: usize) -> Self {
        with_width!(Self, self, array => array.slice(offset, len).into())
    }

    /// The codes and a nullable field that describes them, ready for a `RecordBatch`.
    pub fn into_column(self, name: impl Into<String>) -> (ArrayRef, Field) {
        with_width!(Self, self, array => array.into_column(name))
    }

    pub(crate) fn into_codes(self) -> ArrayRef {
        with_width!(Self, self, array => Arc::new(array.into_parts().0))
    }
}

impl From<Enum8Array> for AnyEnumArray {
    fn from(array: Enum8Array) -> Self {
        Self::Enum8(array)
    }
}

impl From<Enum16Array> for AnyEnumArray {
    fn from(array: Enum16Array) -> Self {
        Self::Enum16(array)
    }
}

impl TryFrom<(&dyn Array, &Field)> for AnyEnumArray {
    type Error = Error;

    fn try_from((codes, field): (&dyn Array, &Field)) -> Result<Self> {
        let enum_type = AnyEnum::from_field(field)?;
        Self::try_new(
            codes,
            &enum_type.ok_or_else(|| Error::mismatch("an enum", field.data_type()))?,
        )
    }
}
