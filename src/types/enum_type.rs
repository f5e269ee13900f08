//! An enum type of a known width.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{Field, Int8Type, Int16Type, Metadata};
use arrow_enum_kernels::Code;

use super::definition::Definition;
use super::nearest::nearest;
use super::tables::Tables;
use super::text;
use super::width::Width;
use crate::error::{Error, Result};

/// The keys that mark an Arrow field as an extension type.
pub(crate) use arrow_schema::extension::{
    EXTENSION_TYPE_METADATA_KEY as METADATA_KEY, EXTENSION_TYPE_NAME_KEY as NAME_KEY,
};

/// An enum stored as one byte a row.
pub type Enum8 = EnumType<Int8Type>;
/// An enum stored as two bytes a row.
pub type Enum16 = EnumType<Int16Type>;

/// A [`Definition`] with its storage width: [`Enum8`] or [`Enum16`].
///
/// It is an Arrow extension type. Clones are cheap and share the kernels' lookup tables.
///
/// ```
/// use arrow_enum::Enum8;
///
/// let level: Enum8 = "Enum8('high' = 7, 'low' = -5)".parse()?;
/// assert_eq!(level.to_string(), "Enum8('low' = -5, 'high' = 7)");
/// assert_eq!(level.code_of("high"), Some(7));
///
/// let field = level.field("level", true);
/// assert_eq!(field.try_extension_type::<Enum8>()?, level);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub struct EnumType<W: Width>(Arc<Shared<W>>);

struct Shared<W: Width> {
    tables: Tables<W::Native>,
    metadata: OnceLock<Metadata>,
}

impl<W: Width> EnumType<W> {
    /// An inline type from `(label, code)` pairs, in any order.
    pub fn from_members<L: AsRef<str>>(
        members: impl IntoIterator<Item = (L, W::Native)>,
    ) -> Result<Self> {
        Self::build(None, members.into_iter().map(|(label, code)| (label, code.widen().into())))
    }

    /// An inline type whose labels take the codes 1, 2, 3 and so on, as `Enum('a', 'b')` in SQL.
    ///
    /// Two inline types compare by code, so the `S` of `["S", "M"]` equals the `M` of `["M", "L"]`.
    /// For a type that compares by label, use [`AnyEnum::from_labels`](crate::AnyEnum::from_labels).
    pub fn from_labels<L: AsRef<str>>(labels: impl IntoIterator<Item = L>) -> Result<Self> {
        Self::build(None, labels.into_iter().zip(1..))
    }

    /// The type that stores `definition` at this width, if its codes fit.
    pub fn from_definition(definition: Definition) -> Result<Self> {
        definition.check_width(W::BITS)?;
        Ok(Self(Arc::new(Shared { tables: Tables::new(definition), metadata: OnceLock::new() })))
    }

    pub(crate) fn build<L: AsRef<str>>(
        name: Option<&str>,
        members: impl IntoIterator<Item = (L, i128)>,
    ) -> Result<Self> {
        Self::from_definition(Definition::new(name, members, W::BITS)?)
    }

    /// The members, their order and the name.
    pub fn definition(&self) -> &Definition {
        self.0.tables.definition()
    }

    /// The code of a label, or an error that suggests the nearest member.
    pub fn try_code_of(&self, label: &str) -> Result<W::Native> {
        let code = self.code_of(label).ok_or_else(|| self.unknown_label(label, None))?;
        Ok(W::Native::truncate(code))
    }

    /// An Arrow field of this type.
    pub fn field(&self, name: impl Into<String>, nullable: bool) -> Field {
        let metadata = self.0.metadata.get_or_init(|| {
            Metadata::from([(NAME_KEY, W::EXTENSION_NAME), (METADATA_KEY, self.json())])
        });
        Field::new(name, W::DATA_TYPE, nullable).with_metadata(metadata.clone())
    }

    #[inline]
    pub(crate) fn tables(&self) -> &Tables<W::Native> {
        &self.0.tables
    }

    pub(crate) fn short_name(&self) -> String {
        text::shortened(self, W::BITS)
    }

    #[cold]
    pub(crate) fn unknown_label(&self, label: &str, row: Option<usize>) -> Error {
        let nearest = nearest(self.labels(), label).unwrap_or_default().into();
        Error::UnknownLabel { label: label.into(), type_name: self.short_name(), row, nearest }
    }

    pub(crate) fn unknown_code(&self, code: impl ToString, row: Option<usize>) -> Error {
        Error::UnknownCode { code: code.to_string(), type_name: self.short_name(), row }
    }
}

impl<W: Width> FromStr for EnumType<W> {
    type Err = Error;

    /// Reads ClickHouse's spelling. `Enum(...)` is taken at this width.
    fn from_str(text: &str) -> Result<Self> {
        let spelling = text::parse(text)?;
        match spelling.bits {
            Some(bits) if bits != W::BITS => {
                Err(Error::mismatch(format!("Enum{}", W::BITS), format!("Enum{bits}")))
            }
            _ => Self::build(None, text::numbered(spelling.members)),
        }
    }
}

impl<W: Width> fmt::Display for EnumType<W> {
    /// Writes ClickHouse's spelling, or the name of a named type.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        text::write(f, self, W::BITS)
    }
}

impl<W: Width> fmt::Debug for EnumType<W> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.short_name())
    }
}

impl<W: Width> Deref for EnumType<W> {
    type Target = Definition;

    fn deref(&self) -> &Definition {
        self.definition()
    }
}

impl<W: Width> Clone for EnumType<W> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<W: Width> PartialEq for EnumType<W> {
    fn eq(&self, other: &Self) -> bool {
        self.definition() == other.definition()
    }
}

impl<W: Width> Eq for EnumType<W> {}

impl<W: Width> Hash for EnumType<W> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.definition().hash(state);
    }
}
