//! Building an enum array row by row.

use arrow::array::{ArrayBuilder, NullBufferBuilder, PrimitiveArray, PrimitiveBuilder};
use arrow::datatypes::{Int8Type, Int16Type};

use super::enum_array::EnumArray;
use crate::error::Result;
use crate::types::{EnumType, Width};

/// Builds an [`Enum8Array`](crate::Enum8Array).
pub type Enum8Builder = EnumBuilder<Int8Type>;
/// Builds an [`Enum16Array`](crate::Enum16Array).
pub type Enum16Builder = EnumBuilder<Int16Type>;

/// Builds an enum array from labels. A refused label leaves the builder as it was.
///
/// ```
/// use arrow_enum::Enum8Builder;
///
/// let mut builder = Enum8Builder::new("Enum8('new', 'paid')".parse()?);
/// builder.append_value("paid")?;
/// builder.append_null();
/// assert!(builder.append_value("lost").is_err());
/// assert_eq!(builder.finish().len(), 2);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub struct EnumBuilder<W: Width> {
    codes: PrimitiveBuilder<W>,
    enum_type: EnumType<W>,
}

impl<W: Width> EnumBuilder<W> {
    /// An empty builder.
    pub fn new(enum_type: EnumType<W>) -> Self {
        Self::with_capacity(enum_type, 0)
    }

    /// An empty builder with room for `rows`.
    pub fn with_capacity(enum_type: EnumType<W>, rows: usize) -> Self {
        Self { codes: PrimitiveBuilder::with_capacity(rows), enum_type }
    }

    /// Appends a label, which must be a member.
    #[inline]
    pub fn append_value(&mut self, label: &str) -> Result<()> {
        let code = self.enum_type.tables().finder().find(label.as_bytes());
        let code = code.ok_or_else(|| self.enum_type.unknown_label(label, Some(self.len())))?;
        self.codes.append_value(code);
        Ok(())
    }

    /// Appends a NULL.
    pub fn append_null(&mut self) {
        self.codes.append_null();
    }

    /// Appends a label, which must be a member, or a NULL.
    #[inline]
    pub fn append_option(&mut self, label: Option<&str>) -> Result<()> {
        match label {
            Some(label) => self.append_value(label)?,
            None => self.append_null(),
        }
        Ok(())
    }

    /// The number of rows so far.
    pub fn len(&self) -> usize {
        self.codes.len()
    }

    /// Whether there are no rows so far.
    pub fn is_empty(&self) -> bool {
        self.codes.is_empty()
    }

    /// Takes the rows so far, and leaves the builder empty.
    pub fn finish(&mut self) -> EnumArray<W> {
        EnumArray::new(self.codes.finish(), self.enum_type.clone())
    }
}

impl<W: Width> std::fmt::Debug for EnumBuilder<W> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("EnumBuilder")
            .field("enum_type", &self.enum_type)
            .field("len", &self.len())
            .finish()
    }
}

impl<W: Width> EnumArray<W> {
    /// An array of labels, or of optional labels with `None` for NULL.
    pub fn from_labels<'a>(
        labels: impl IntoIterator<Item = impl Into<Option<&'a str>>>,
        enum_type: &EnumType<W>,
    ) -> Result<Self> {
        let labels = labels.into_iter();
        // An endless iterator may yet end in an error.
        let rows = labels.size_hint().0.min(1 << 26);
        let (mut codes, mut nulls) = (Vec::with_capacity(rows), NullBufferBuilder::new(rows));
        // The builder would look for the table, and note that the row is valid, once for each row.
        let finder = enum_type.tables().finder();
        for label in labels {
            let code = match label.into() {
                Some(label) => finder
                    .find(label.as_bytes())
                    .ok_or_else(|| enum_type.unknown_label(label, Some(codes.len())))?,
                None => {
                    nulls.append_n_non_nulls(codes.len() - nulls.len());
                    nulls.append_null();
                    Default::default()
                }
            };
            codes.push(code);
        }
        nulls.append_n_non_nulls(codes.len() - nulls.len());
        Ok(Self::new(PrimitiveArray::try_new(codes.into(), nulls.finish())?, enum_type.clone()))
    }
}
