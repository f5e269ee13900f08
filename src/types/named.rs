//! Named types, and handing out codes to new members.

use arrow_enum_kernels::Code;

use super::definition::Definition;
use super::enum_type::EnumType;
use super::metadata::MAX_MEMBERS;
use super::width::Width;
use crate::error::{Error, Result};

/// The widest gap between the codes of a named type. It takes eight insertions at one spot to use
/// up, and leaves a small type a span that the kernels' tables cover cheaply.
const MAX_STEP: i32 = 256;

/// Where a new member goes in the sort order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement<'a> {
    /// After all others.
    Last,
    /// Just before the member with this label.
    Before(&'a str),
    /// Just after the member with this label.
    After(&'a str),
}

impl<W: Width> EnumType<W> {
    /// A named type, whose members sort as listed. Their codes leave gaps for later members.
    ///
    /// ```
    /// use arrow_enum::{Enum16, Placement};
    ///
    /// let size = Enum16::named("size", ["small", "large"])?;
    /// let wider = size.with_member("medium", Placement::Before("large"))?;
    /// assert!(wider.labels().eq(["small", "medium", "large"]));
    /// assert_eq!(wider.code_of("large"), size.code_of("large"));
    /// # Ok::<(), arrow_enum::Error>(())
    /// ```
    pub fn named<L: AsRef<str>>(name: &str, labels: impl IntoIterator<Item = L>) -> Result<Self> {
        let labels: Vec<_> = labels.into_iter().take(MAX_MEMBERS + 1).collect();
        let (count, codes) = (labels.len() as i32, 1 << W::BITS);
        if count > codes {
            return Err(Error::Full { type_name: name.into(), members: codes as usize });
        }
        // The members take the middle half, which leaves room at both ends.
        let step = (codes / 2 / count.max(1)).clamp(1, MAX_STEP);
        let numbered = (-(count / 2)..).map(|position| i128::from(position * step));
        Self::build(Some(name), labels.into_iter().zip(numbered))
    }

    /// This type with one more member. No existing code changes.
    ///
    /// The member takes a code between its neighbours' if one is free. If none is, a named type
    /// takes any free code and keeps its order by rank, while an inline type refuses.
    pub fn with_member(&self, label: &str, placement: Placement) -> Result<Self> {
        if self.code_of(label).is_some() {
            return Err(Error::DuplicateLabel { label: label.into() });
        }
        let position = match placement {
            Placement::Last => self.member_count(),
            Placement::Before(next) => self.try_position_of(next)?,
            Placement::After(previous) => self.try_position_of(previous)? + 1,
        };
        let code = self.free_code_at(position)?;
        let mut members: Vec<_> =
            self.members().map(|(label, code)| (label, code.into())).collect();
        members.insert(position, (label, code.into()));
        self.with_members(members)
    }

    /// This type with the label `old` replaced by `new`, on the same code.
    pub fn with_label_renamed(&self, old: &str, new: &str) -> Result<Self> {
        self.try_code_of(old)?;
        if self.code_of(new).is_some() {
            return Err(Error::DuplicateLabel { label: new.into() });
        }
        let rename =
            |(label, code): (_, i16)| (if label == old { new } else { label }, code.into());
        self.with_members(self.members().map(rename))
    }

    /// The same members in the same order, as a named type.
    pub fn with_name(&self, name: &str) -> Result<Self> {
        Self::build(Some(name), self.members().map(|(label, code)| (label, code.into())))
    }

    /// Another version of this type, whose codes are implicit if this one's are.
    fn with_members<'a>(&self, members: impl IntoIterator<Item = (&'a str, i128)>) -> Result<Self> {
        let changed = Definition::new(self.name(), members, W::BITS)?;
        Self::from_definition(match self.has_chosen_codes() {
            true => changed,
            false => changed.with_unchosen_codes()?,
        })
    }

    pub(crate) fn try_position_of(&self, label: &str) -> Result<usize> {
        let position = self.code_of(label).and_then(|code| self.position_of(code));
        position.ok_or_else(|| self.unknown_label(label, None))
    }

    fn free_code_at(&self, position: usize) -> Result<i16> {
        let (min, max) = (W::Native::MIN.widen(), W::Native::MAX.widen());
        let code_at = |position: usize| self.codes().get(position).map(|&code| i32::from(code));
        // At an end, taking a small part of the room keeps many more additions in order.
        let step =
            |room: i32| if self.name().is_some() { (room / 128).clamp(1, MAX_STEP) } else { 1 };
        let in_order = match (position.checked_sub(1).and_then(code_at), code_at(position)) {
            (Some(previous), Some(next)) => previous.midpoint(next),
            (Some(previous), None) => previous + step(i32::from(max) - previous),
            (None, next) => next.map_or(0, |next| next - step(next - i32::from(min))),
        };
        let is_free = |code: &i16| (min..=max).contains(code) && self.label_of(*code).is_none();
        if let Some(code) = i16::try_from(in_order).ok().filter(is_free) {
            return Ok(code);
        }
        // Near the others, so that the span of the type grows least.
        let start = self.default_member().1;
        match (start..=max).chain((min..start).rev()).find(is_free) {
            None => Err(Error::Full { type_name: self.short_name(), members: self.member_count() }),
            Some(code) if self.name().is_some() => Ok(code),
            Some(_) => Err(Error::NoCodeInOrder { type_name: self.short_name() }),
        }
    }
}
