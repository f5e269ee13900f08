//! What two enum types have in common.

use super::any::AnyEnum;
use super::definition::Definition;
use crate::error::{Error, Quoted, Result};

impl AnyEnum {
    /// The type that has the members of both, at the wider width. No code changes.
    ///
    /// It is an error if a label has two codes or a code two labels. A named type merges only
    /// with a version of itself that has more or fewer members in the same order.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        if self == other {
            return Ok(self.clone());
        }
        let conflict =
            |reason| Error::Conflict { left: self.short_name(), right: other.short_name(), reason };
        if self.name() != other.name() {
            return Err(conflict("a named type mixes with no other enum".into()));
        }
        let mut added = Vec::new();
        for (label, code) in other.members() {
            match (self.code_of(label), self.label_of(code)) {
                (None, None) => added.push((label, code)),
                (Some(own), _) if own == code => {}
                (Some(own), _) => {
                    return Err(conflict(format!(
                        "{} has the codes {own} and {code}",
                        Quoted(label)
                    )));
                }
                (None, Some(own)) => {
                    return Err(conflict(format!(
                        "code {code} is both {} and {}",
                        Quoted(own),
                        Quoted(label)
                    )));
                }
            }
        }
        let bits = self.bits().max(other.bits());
        if self.name().is_none() {
            let members = self.members().chain(added).map(|(label, code)| (label, code.into()));
            return Self::with_bits(Definition::new(None, members, bits)?, bits);
        }
        let (fewer, more) = if added.is_empty() { (other, self) } else { (self, other) };
        let mut in_order = more.members();
        if !fewer.members().all(|member| in_order.any(|known| known == member)) {
            return Err(conflict("neither is an earlier version of the other".into()));
        }
        Self::with_bits(more.definition().clone(), bits)
    }

    /// Inline types compare by code. A named type compares only with itself.
    pub(crate) fn check_comparable(&self, other: &Self) -> Result<()> {
        let reason = match (self.name(), other.name()) {
            (None, None) => return Ok(()),
            _ if self.definition() == other.definition() => return Ok(()),
            (left, right) if left == right => {
                "they are different versions of the type; cast one to the other"
            }
            _ => "a named enum type compares only with itself",
        };
        Err(Error::Incomparable { left: self.short_name(), right: other.short_name(), reason })
    }
}
