//! The rules for changing a column from one enum type to another.

use super::any::AnyEnum;
use crate::error::{Error, Result};

/// A change of type that leaves every stored code as it is.
///
/// Members may be added, removed and given new labels, and the width may change. Apply it to data
/// with [`compute::alter`](crate::compute::alter).
///
/// ```
/// use arrow_enum::{AnyEnum, Change};
///
/// let old: AnyEnum = "Enum8('a' = 1, 'b' = 2)".parse()?;
/// let change = Change::try_new(old.clone(), "Enum8('first' = 1, 'c' = 3)".parse::<AnyEnum>()?)?;
/// assert!(change.renamed().eq([("a", "first")]));
/// assert!(change.removed().eq([("b", 2)]));
///
/// assert!(Change::try_new(old, "Enum8('a' = 5)".parse::<AnyEnum>()?).is_err());
/// # Ok::<(), arrow_enum::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    old: AnyEnum,
    new: AnyEnum,
    removed: Vec<i16>,
}

impl Change {
    /// Checks the change, and refuses one that gives an existing label another code.
    pub fn try_new(old: impl Into<AnyEnum>, new: impl Into<AnyEnum>) -> Result<Self> {
        let (old, new) = (old.into(), new.into());
        for (label, from) in old.members() {
            if let Some(to) = new.code_of(label).filter(|&to| to != from) {
                return Err(Error::CodeChanged { label: label.into(), from, to });
            }
        }
        let removed =
            old.codes().iter().copied().filter(|&code| new.label_of(code).is_none()).collect();
        Ok(Self { old, new, removed })
    }

    /// The type before the change.
    pub fn old_type(&self) -> &AnyEnum {
        &self.old
    }

    /// The type after the change.
    pub fn new_type(&self) -> &AnyEnum {
        &self.new
    }

    /// The members whose code the new type lacks.
    pub fn removed(&self) -> impl Iterator<Item = (&str, i16)> {
        self.removed.iter().filter_map(|&code| Some((self.old.label_of(code)?, code)))
    }

    /// The old and the new label of each code that has been given another.
    pub fn renamed(&self) -> impl Iterator<Item = (&str, &str)> {
        let both_labels = |(old, code)| Some((old, self.new.label_of(code)?));
        self.old.members().filter_map(both_labels).filter(|(old, new)| old != new)
    }
}
