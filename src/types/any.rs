//! An enum type whose width is known only at run time.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use arrow::datatypes::{DataType, Field, Int8Type, Int16Type};

use super::definition::Definition;
use super::enum_type::{Enum8, Enum16, EnumType};
use super::text;
use super::width::Width;
use crate::error::{Error, Result};

/// An [`Enum8`] or an [`Enum16`].
///
/// ```
/// use arrow::datatypes::{DataType, Field};
/// use arrow_enum::AnyEnum;
///
/// let wide: AnyEnum = "Enum('a' = 1, 'b' = 300)".parse()?;
/// assert_eq!(wide.storage_type(), DataType::Int16);
///
/// assert_eq!(AnyEnum::from_field(&wide.field("e", true))?, Some(wide));
/// assert_eq!(AnyEnum::from_field(&Field::new("n", DataType::Int16, true))?, None);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum AnyEnum {
    /// One byte a row.
    Enum8(Enum8),
    /// Two bytes a row.
    Enum16(Enum16),
}

/// Evaluates `$body` with the typed value inside an `AnyEnum` or `AnyEnumArray`.
macro_rules! with_width {
    ($erased:ident, $value:expr, $typed:ident => $body:expr) => {
        match $value {
            $erased::Enum8($typed) => $body,
            $erased::Enum16($typed) => $body,
        }
    };
}
pub(crate) use with_width;

impl AnyEnum {
    /// The enum type of a field: `None` if it is not an enum, an error if it is a malformed one.
    pub fn from_field(field: &Field) -> Result<Option<Self>> {
        Ok(match field.extension_type_name() {
            Some(Int8Type::EXTENSION_NAME) => Some(Self::Enum8(field.try_into()?)),
            Some(Int16Type::EXTENSION_NAME) => Some(Self::Enum16(field.try_into()?)),
            _ => None,
        })
    }

    /// An inline type as SQL or a type name spells it. Without `bits` it takes the narrowest width.
    pub(crate) fn from_spelling<L: AsRef<str>>(
        bits: Option<u8>,
        members: impl IntoIterator<Item = (L, Option<i128>)>,
    ) -> Result<Self> {
        let definition = Definition::new(None, text::numbered(members), bits.unwrap_or(16))?;
        let fits_a_byte = definition.check_width(8).is_ok();
        Self::with_bits(definition, bits.unwrap_or(if fits_a_byte { 8 } else { 16 }))
    }

    /// A type of the narrowest width with these labels in order, and implicit codes.
    ///
    /// It compares with other enums by label, as a Polars Enum or a pandas Categorical does. Use it
    /// when the codes mean nothing to you. [`EnumType::from_labels`] gives the same codes, but its
    /// type compares by code, as `Enum('a', 'b')` does in SQL.
    pub fn from_labels<L: AsRef<str>>(labels: impl IntoIterator<Item = L>) -> Result<Self> {
        let labels: Vec<_> = labels.into_iter().take(super::MAX_MEMBERS + 1).collect();
        if labels.len() > super::MAX_MEMBERS {
            return Err(Error::Full { type_name: "Enum16".into(), members: super::MAX_MEMBERS });
        }
        // Counting from 1 leaves room for only half the members that Enum16 can have.
        let first = if labels.len() > i16::MAX as usize { i16::MIN.into() } else { 1 };
        let plain = Self::from_spelling(None, labels.iter().zip((first..).map(Some)))?;
        Self::with_bits(plain.definition().clone().with_unchosen_codes()?, plain.bits())
    }

    /// The same labels with codes that compare as the members sort.
    pub(crate) fn ranked(&self) -> Result<Self> {
        if self.is_in_code_order() { Ok(self.clone()) } else { self.ranks() }
    }

    /// The same labels with their [ranks](Definition::first_rank) for codes.
    pub(crate) fn ranks(&self) -> Result<Self> {
        let ranks = (i128::from(self.first_rank())..).map(Some);
        Self::from_spelling(Some(self.bits()), self.labels().zip(ranks))
    }

    pub(crate) fn with_bits(definition: Definition, bits: u8) -> Result<Self> {
        match bits {
            8 => Enum8::from_definition(definition).map(Self::Enum8),
            _ => Enum16::from_definition(definition).map(Self::Enum16),
        }
    }

    /// The members, their order and the name.
    pub fn definition(&self) -> &Definition {
        with_width!(Self, self, typed => typed.definition())
    }

    /// `Int8` or `Int16`.
    pub fn storage_type(&self) -> DataType {
        match self {
            Self::Enum8(_) => DataType::Int8,
            Self::Enum16(_) => DataType::Int16,
        }
    }

    /// An Arrow field of this type.
    pub fn field(&self, name: impl Into<String>, nullable: bool) -> Field {
        with_width!(Self, self, typed => typed.field(name, nullable))
    }

    /// The code of a label, or an error that suggests the nearest member.
    pub fn try_code_of(&self, label: &str) -> Result<i16> {
        match self {
            Self::Enum8(typed) => typed.try_code_of(label).map(i16::from),
            Self::Enum16(typed) => typed.try_code_of(label),
        }
    }

    #[cfg(feature = "datafusion")]
    pub(crate) fn try_position_of(&self, label: &str) -> Result<usize> {
        match self {
            Self::Enum8(typed) => typed.try_position_of(label),
            Self::Enum16(typed) => typed.try_position_of(label),
        }
    }

    pub(crate) fn bits(&self) -> u8 {
        match self {
            Self::Enum8(_) => Int8Type::BITS,
            Self::Enum16(_) => Int16Type::BITS,
        }
    }

    pub(crate) fn short_name(&self) -> String {
        with_width!(Self, self, typed => typed.short_name())
    }
}

impl<W: Width> From<EnumType<W>> for AnyEnum {
    fn from(typed: EnumType<W>) -> Self {
        let typed: &dyn std::any::Any = &typed;
        match (typed.downcast_ref::<Enum8>(), typed.downcast_ref::<Enum16>()) {
            (Some(narrow), _) => Self::Enum8(narrow.clone()),
            (_, Some(wide)) => Self::Enum16(wide.clone()),
            _ => unreachable!("Width is sealed"),
        }
    }
}

impl<W: Width> From<&EnumType<W>> for AnyEnum {
    fn from(typed: &EnumType<W>) -> Self {
        typed.clone().into()
    }
}

impl From<&AnyEnum> for AnyEnum {
    fn from(other: &AnyEnum) -> Self {
        other.clone()
    }
}

impl FromStr for AnyEnum {
    type Err = Error;

    /// Reads ClickHouse's spelling. `Enum(...)` takes the narrowest width.
    fn from_str(text: &str) -> Result<Self> {
        let spelling = text::parse(text)?;
        Self::from_spelling(spelling.bits, spelling.members)
    }
}

impl fmt::Display for AnyEnum {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        with_width!(Self, self, typed => fmt::Display::fmt(typed, f))
    }
}

impl fmt::Debug for AnyEnum {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.short_name())
    }
}

impl Deref for AnyEnum {
    type Target = Definition;

    fn deref(&self) -> &Definition {
        self.definition()
    }
}
