//! What two enum types have in common.

use super::any::AnyEnum;
use super::definition::Definition;
use crate::error::{Error, Quoted, Result};

impl AnyEnum {
    /// The type that has the members of both, at the wider width. No code changes.
    ///
    /// It is an error if a label has two codes or a code two labels. A named type merges only
    /// with a version of itself that has more or fewer members in the same order.
    ///
    /// A type from a Polars Enum or a dictionary has implicit codes. It merges by label, unless the
    /// two orders disagree, and the members of the result may get new codes.
    pub fn merge(&self, other: &Self) -> Result<Self> {
        let bits = self.bits().max(other.bits());
        if self.definition() == other.definition() {
            let kept = if other.has_chosen_codes() { self } else { other };
            return match kept.bits() == bits {
                true => Ok(kept.clone()),
                false => Self::with_bits(kept.definition().clone(), bits),
            };
        }
        let conflict =
            |reason| Error::Conflict { left: self.short_name(), right: other.short_name(), reason };
        if self.name() != other.name() {
            return Err(conflict("a named type mixes with no other enum".into()));
        }
        if self.meets_by_label(other) {
            let (labels, _) = interleaved(self, other)
                .ok_or_else(|| conflict("their labels are in different orders".into()))?;
            return self.with_all(other, &labels);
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
        if self.name().is_none() {
            let members = self.members().chain(added).map(|(label, code)| (label, code.into()));
            return Self::with_bits(Definition::new(None, members, bits)?, bits);
        }
        let (fewer, more) = if added.is_empty() { (other, self) } else { (self, other) };
        if !fewer.labels_are_within(more) {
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

    /// Whether two inline types differ, and the codes of one were never chosen.
    pub(crate) fn meets_by_label(&self, other: &Self) -> bool {
        self.name().or(other.name()).is_none()
            && !(self.has_chosen_codes() && other.has_chosen_codes())
            && self.definition() != other.definition()
    }

    /// The type in which two that [meet by label](Self::meets_by_label) compare by code.
    pub(crate) fn compared_as(&self, other: &Self, is_ordered: bool) -> Result<Self> {
        match interleaved(self, other) {
            Some((labels, is_certain)) if is_certain || !is_ordered => {
                self.with_all(other, &labels)
            }
            _ if is_ordered => Err(Error::Incomparable {
                left: self.short_name(),
                right: other.short_name(),
                reason: "their orders could disagree; cast one to the other",
            }),
            _ => {
                let theirs = other.labels().filter(|label| self.code_of(label).is_none());
                self.with_all(other, &self.labels().chain(theirs).collect::<Vec<_>>())
            }
        }
    }

    /// A type of these labels: one of the two if it has them all, by preference with chosen codes.
    fn with_all(&self, other: &Self, labels: &[&str]) -> Result<Self> {
        let whole = [other, self].into_iter().filter(|one| one.member_count() == labels.len());
        match whole.max_by_key(|one| one.has_chosen_codes()) {
            Some(whole) => Ok(whole.clone()),
            None => Self::from_labels(labels),
        }
    }
}

/// All labels in an order that keeps both, if there is one, and whether it is the only one.
fn interleaved<'a>(left: &'a Definition, right: &'a Definition) -> Option<(Vec<&'a str>, bool)> {
    let are_sorted = left.labels().is_sorted() && right.labels().is_sorted();
    let (mut lefts, mut rights) = (left.labels().peekable(), right.labels().peekable());
    let (mut labels, mut is_certain) = (Vec::new(), true);
    while let (Some(&ours), Some(&theirs)) = (lefts.peek(), rights.peek()) {
        labels.push(match (right.code_of(ours).is_none(), left.code_of(theirs).is_none()) {
            _ if ours == theirs => lefts.next().and(rights.next()),
            (true, true) => {
                is_certain = false;
                if are_sorted && theirs < ours { rights.next() } else { lefts.next() }
            }
            (true, false) => lefts.next(),
            (false, true) => rights.next(),
            (false, false) => None,
        }?);
    }
    labels.extend(lefts.chain(rights));
    Some((labels, is_certain))
}
