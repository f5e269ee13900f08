//! An array of codes that knows its enum type.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, RecordBatch};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{Field, Int8Type, Int16Type};
use arrow_enum_kernels::Validity;

use crate::error::{Error, Result};
use crate::types::{EnumType, Width};

/// An array of [`Enum8`](crate::Enum8) values.
pub type Enum8Array = EnumArray<Int8Type>;
/// An array of [`Enum16`](crate::Enum16) values.
pub type Enum16Array = EnumArray<Int16Type>;

/// An array of codes with the type that gives them their labels.
///
/// It may hold codes that are no member. Reading such a code as a label is an error, and
/// [`compute::validate`](crate::compute::validate) finds it on request.
///
/// It does not implement arrow's `Array`, since any kernel could then take its codes for numbers.
///
/// ```
/// use arrow_enum::{Enum8, Enum8Array};
///
/// let status: Enum8 = "Enum8('new', 'paid')".parse()?;
/// let array = Enum8Array::from_labels([Some("paid"), None], &status)?;
/// assert_eq!(array.label(0)?, Some("paid"));
///
/// let (codes, field) = array.clone().into_column("status");
/// assert_eq!(Enum8Array::try_from((codes.as_ref(), &field))?, array);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub struct EnumArray<W: Width> {
    codes: PrimitiveArray<W>,
    enum_type: EnumType<W>,
}

impl<W: Width> EnumArray<W> {
    /// Wraps codes without reading them.
    pub fn new(codes: PrimitiveArray<W>, enum_type: EnumType<W>) -> Self {
        Self { codes, enum_type }
    }

    /// The enum column of a batch that has this name.
    pub fn from_batch(batch: &RecordBatch, column: &str) -> Result<Self> {
        column_of(batch, column)
    }

    pub(crate) fn wrap(codes: &dyn Array, enum_type: &EnumType<W>) -> Result<Self> {
        let typed = codes
            .as_primitive_opt()
            .ok_or_else(|| Error::mismatch(W::DATA_TYPE, codes.data_type()))?;
        Ok(Self::new(typed.clone(), enum_type.clone()))
    }

    /// The codes, without a copy.
    pub fn codes(&self) -> &PrimitiveArray<W> {
        &self.codes
    }

    /// The type of the values.
    pub fn enum_type(&self) -> &EnumType<W> {
        &self.enum_type
    }

    /// The codes and the type.
    pub fn into_parts(self) -> (PrimitiveArray<W>, EnumType<W>) {
        (self.codes, self.enum_type)
    }

    /// The codes and a nullable field that describes them, ready for a `RecordBatch`.
    pub fn into_column(self, name: impl Into<String>) -> (ArrayRef, Field) {
        (Arc::new(self.codes), self.enum_type.field(name, true))
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.codes.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.codes.is_empty()
    }

    /// Which rows are NULL, if any may be.
    pub fn nulls(&self) -> Option<&NullBuffer> {
        self.codes.nulls()
    }

    /// The number of NULL rows.
    pub fn null_count(&self) -> usize {
        self.codes.null_count()
    }

    /// The label in a row, or `None` for NULL.
    ///
    /// It is an error if the row is out of bounds or its code is no member.
    #[inline]
    pub fn label(&self, row: usize) -> Result<Option<&str>> {
        if row >= self.len() {
            return Err(Error::LengthMismatch {
                expected: row.saturating_add(1),
                found: self.len(),
            });
        }
        self.label_by(row, self.values()[row], self.nulls(), self.enum_type.tables().labels())
    }

    /// The [`label`](Self::label) of each row.
    #[inline]
    pub fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = Result<Option<&str>>> + ExactSizeIterator {
        let (labels, nulls) = (self.enum_type.tables().labels(), self.nulls());
        self.values()
            .iter()
            .enumerate()
            .map(move |(row, &code)| self.label_by(row, code, nulls, labels))
    }

    #[inline(always)]
    fn label_by<'a>(
        &self,
        row: usize,
        code: W::Native,
        nulls: Option<&NullBuffer>,
        labels: impl Fn(W::Native) -> Option<&'a str>,
    ) -> Result<Option<&'a str>> {
        // An error that a call wrote in place would keep every row's result out of registers.
        #[cold]
        #[inline(never)]
        fn unknown<W: Width>(array: &EnumArray<W>, row: usize) -> Box<Error> {
            array.unknown_code_at(row).into()
        }
        if nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return Ok(None);
        }
        labels(code).map(Some).ok_or_else(|| *unknown(self, row))
    }

    /// `len` rows from `offset`, without a copy.
    ///
    /// # Panics
    ///
    /// If the rows are out of bounds, as arrow's `slice` does.
    pub fn slice(&self, offset: usize, len: usize) -> Self {
        self.with_codes(self.codes.slice(offset, len))
    }

    pub(crate) fn with_codes(&self, codes: PrimitiveArray<W>) -> Self {
        Self::new(codes, self.enum_type.clone())
    }

    pub(crate) fn values(&self) -> &[W::Native] {
        self.codes.values()
    }

    pub(crate) fn validity(&self) -> Validity<'_> {
        validity_of(self.nulls())
    }

    #[cold]
    pub(crate) fn unknown_code_at(&self, row: usize) -> Error {
        self.enum_type.unknown_code(self.codes.value(row), Some(row))
    }
}

pub(crate) fn validity_of(nulls: Option<&NullBuffer>) -> Validity<'_> {
    let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
    nulls.map(|nulls| set_bits(nulls.inner())).unwrap_or_default()
}

/// The set bits, for a kernel that takes a mask.
pub(crate) fn set_bits(bits: &BooleanBuffer) -> Validity<'_> {
    Validity::new(bits.values(), bits.offset())
}

pub(super) fn column_of<T>(batch: &RecordBatch, column: &str) -> Result<T>
where
    T: for<'a> TryFrom<(&'a dyn Array, &'a Field), Error = Error>,
{
    let schema = batch.schema_ref();
    let index = schema.index_of(column)?;
    T::try_from((batch.column(index).as_ref(), schema.field(index)))
        .map_err(|error| error.in_column(column))
}

impl<W: Width> TryFrom<(&dyn Array, &Field)> for EnumArray<W> {
    type Error = Error;

    fn try_from((codes, field): (&dyn Array, &Field)) -> Result<Self> {
        Self::wrap(codes, &field.try_into()?)
    }
}

impl<W: Width> Clone for EnumArray<W> {
    fn clone(&self) -> Self {
        self.with_codes(self.codes.clone())
    }
}

impl<W: Width> PartialEq for EnumArray<W> {
    fn eq(&self, other: &Self) -> bool {
        self.enum_type == other.enum_type && self.codes == other.codes
    }
}

impl<W: Width> fmt::Debug for EnumArray<W> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const SHOWN: usize = 20;
        write!(f, "{:?} ", self.enum_type)?;
        let mut list = f.debug_list();
        for row in 0..self.len().min(SHOWN) {
            match self.label(row) {
                Ok(Some(label)) => list.entry(&label),
                Ok(None) => list.entry(&format_args!("NULL")),
                Err(_) => list.entry(&format_args!("<unknown code {}>", self.codes.value(row))),
            };
        }
        if self.len() > SHOWN { list.finish_non_exhaustive() } else { list.finish() }
    }
}
