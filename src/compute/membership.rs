//! Which rows hold one of a set of members.

use arrow::array::BooleanArray;
use arrow_enum_kernels::{Code, CodeSet, Level};

use super::bits::mask;
use crate::array::{EnumArray, EnumColumn, View};
use crate::error::{Error, Result};
use crate::types::{EnumType, Width, with_width};

/// Whether each row is one of `labels`, which must all be members. NULL gives NULL.
pub fn is_in<W>(
    array: &impl EnumColumn<Width = W>,
    labels: &[impl AsRef<str>],
) -> Result<BooleanArray> {
    with_width!(View, array.view(), array => MemberSet::try_new(array.enum_type(), labels)?.test(array))
}

/// Whether each row's label satisfies `predicate`, which runs once a member. NULL gives NULL.
pub fn matches<W>(
    array: &impl EnumColumn<Width = W>,
    predicate: impl FnMut(&str) -> bool,
) -> Result<BooleanArray> {
    with_width!(View, array.view(), array => MemberSet::matching(array.enum_type(), predicate).test(array))
}

/// Checks that every row is NULL or a member. The error names the first code and row that is not.
pub fn validate<W>(array: &impl EnumColumn<Width = W>) -> Result<()> {
    with_width!(View, array.view(), array => {
        let members = array.enum_type().tables().members();
        match members.first_outside(Level::new(), array.values(), array.validity()) {
            Some(row) => Err(array.unknown_code_at(row)),
            None => Ok(()),
        }
    })
}

/// Some members of a type, prepared once for [`is_in`] or [`matches()`] over many arrays.
#[derive(Clone, Debug)]
pub struct MemberSet<W: Width> {
    enum_type: EnumType<W>,
    codes: CodeSet<W::Native>,
}

impl<W: Width> MemberSet<W> {
    /// The members with these labels. A label that is no member is an error.
    pub fn try_new(enum_type: &EnumType<W>, labels: &[impl AsRef<str>]) -> Result<Self> {
        let codes = labels.iter().map(|label| enum_type.try_code_of(label.as_ref()));
        Ok(Self { codes: codes.collect::<Result<_>>()?, enum_type: enum_type.clone() })
    }

    /// The members whose label satisfies `predicate`, which sees them in sort order.
    pub fn matching(enum_type: &EnumType<W>, mut predicate: impl FnMut(&str) -> bool) -> Self {
        let members = enum_type.members().filter(|(label, _)| predicate(label));
        Self {
            codes: members.map(|(_, code)| W::Native::truncate(code)).collect(),
            enum_type: enum_type.clone(),
        }
    }

    /// Whether each row is in the set. NULL gives NULL. The array must be of the set's type.
    pub fn test(&self, array: &EnumArray<W>) -> Result<BooleanArray> {
        if *array.enum_type() != self.enum_type {
            return Err(Error::mismatch(
                self.enum_type.short_name(),
                array.enum_type().short_name(),
            ));
        }
        Ok(mask(self.codes.test(Level::new(), array.values()), array.len(), array.nulls()))
    }
}
