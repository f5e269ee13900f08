//! The members of an enum, apart from the width that stores them.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::fast::FixedState;
use foldhash::{HashMap, HashMapExt};

use super::metadata;
use crate::error::{Error, Result};

const MAX_LABEL_BYTES: usize = 65_535;

/// A non-empty set of members in sort order, each a unique label with a unique code.
///
/// Every enum type dereferences to its definition. It is cheap to clone, and two are equal when
/// they have the same members, order and name.
#[derive(Clone)]
pub struct Definition(Arc<Members>);

#[derive(Clone)]
struct Members {
    name: Option<Box<str>>,
    labels: Vec<Arc<str>>,
    codes: Vec<i16>,
    position_of_label: HashMap<Arc<str>, u16>,
    position_of_code: HashMap<i16, u16>,
    in_code_order: bool,
    /// Canonical, so equal text means an equal definition.
    has_chosen_codes: bool,
    json: String,
    /// How much of `json` counts when types are compared.
    identity_len: usize,
    fingerprint: u64,
}

impl Definition {
    /// Checks the members against a width of `bits`. Without a name they are sorted by code.
    pub(super) fn new<L: AsRef<str>>(
        name: Option<&str>,
        members: impl IntoIterator<Item = (L, i128)>,
        bits: u8,
    ) -> Result<Self> {
        let mut checked: Vec<(Arc<str>, i16)> = Vec::new();
        let mut bytes = 0;
        // One more than fit is enough to meet a duplicate code below.
        for (label, code) in members.into_iter().take(metadata::MAX_MEMBERS + 1) {
            let label = label.as_ref();
            if label.len() > MAX_LABEL_BYTES {
                return Err(Error::LabelTooLong { bytes: label.len() });
            }
            bytes += label.len();
            metadata::check_size(bytes)?;
            checked.push((label.into(), fit(label, code, bits)?));
        }
        if checked.is_empty() {
            return Err(Error::NoMembers);
        }
        if name.is_none() {
            checked.sort_by_key(|&(_, code)| code);
        }
        let (labels, codes): (Vec<_>, Vec<_>) = checked.into_iter().unzip();

        let mut position_of_label = HashMap::with_capacity(labels.len());
        let mut position_of_code = HashMap::with_capacity(labels.len());
        for (position, (label, &code)) in labels.iter().zip(&codes).enumerate() {
            if position_of_label.insert(Arc::clone(label), position as u16).is_some() {
                return Err(Error::DuplicateLabel { label: label.to_string() });
            }
            if let Some(first) = position_of_code.insert(code, position as u16) {
                let (first, second) = (labels[usize::from(first)].to_string(), label.to_string());
                return Err(Error::DuplicateCode { code, first, second });
            }
        }
        let json = metadata::write(&labels, &codes, name)?;
        Ok(Self(Arc::new(Members {
            name: name.map(Into::into),
            in_code_order: codes.is_sorted(),
            fingerprint: FixedState::default().hash_one(&json),
            labels,
            codes,
            position_of_label,
            position_of_code,
            has_chosen_codes: true,
            identity_len: json.len() - 1,
            json,
        })))
    }

    /// The same inline type, whose codes were made up for a list of labels.
    pub(super) fn with_unchosen_codes(self) -> Result<Self> {
        if !self.has_chosen_codes() || self.name().is_some() {
            return Ok(self);
        }
        let members = Arc::unwrap_or_clone(self.0);
        let json = metadata::with_unchosen_codes(&members.json)?;
        Ok(Self(Arc::new(Members { has_chosen_codes: false, json, ..members })))
    }

    /// False for an inline type that was made from a Polars Enum or a dictionary.
    pub(crate) fn has_chosen_codes(&self) -> bool {
        self.0.has_chosen_codes
    }

    /// Whether `other` has all these labels, in this order.
    pub(crate) fn labels_are_within(&self, other: &Self) -> bool {
        let mut theirs = other.labels();
        self.labels().all(|label| theirs.any(|known| known == label))
    }

    fn identity(&self) -> &str {
        &self.0.json[..self.0.identity_len]
    }

    /// Reads the stored format.
    pub(crate) fn from_json(json: &str, bits: u8) -> Result<Self> {
        let stored = metadata::read(json)?;
        let codes = stored.codes.into_iter().map(i128::from);
        let read = Self::new(stored.name.as_deref(), stored.labels.into_iter().zip(codes), bits)?;
        if stored.automatic_codes == true { read.with_unchosen_codes() } else { Ok(read) }
    }

    /// The stored format, in its canonical spelling.
    pub(crate) fn json(&self) -> &str {
        &self.0.json
    }

    /// The name of a named type.
    pub fn name(&self) -> Option<&str> {
        self.0.name.as_deref()
    }

    /// The number of members, which is at least one.
    pub fn member_count(&self) -> usize {
        self.0.codes.len()
    }

    /// The labels in sort order.
    pub fn labels(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator + Clone {
        self.0.labels.iter().map(|label| &**label)
    }

    /// The codes in sort order.
    pub fn codes(&self) -> &[i16] {
        &self.0.codes
    }

    /// The `(label, code)` pairs in sort order.
    pub fn members(
        &self,
    ) -> impl DoubleEndedIterator<Item = (&str, i16)> + ExactSizeIterator + Clone {
        self.labels().zip(self.codes().iter().copied())
    }

    /// The code of a label, which is matched exactly.
    pub fn code_of(&self, label: &str) -> Option<i16> {
        let &position = self.0.position_of_label.get(label)?;
        Some(self.0.codes[usize::from(position)])
    }

    /// The label of a code.
    pub fn label_of(&self, code: i16) -> Option<&str> {
        Some(&self.0.labels[self.position_of(code)?])
    }

    /// Where a code comes in the sort order, from zero.
    pub fn position_of(&self, code: i16) -> Option<usize> {
        self.0.position_of_code.get(&code).map(|&position| position.into())
    }

    /// The default value: the member with the smallest code.
    pub fn default_member(&self) -> (&str, i16) {
        self.members().min_by_key(|&(_, code)| code).expect("a definition has a member")
    }

    /// Whether the members sort as their codes do. Only a named type can differ.
    pub fn is_in_code_order(&self) -> bool {
        self.0.in_code_order
    }

    /// A member's rank is its position plus this. Ranks compare as the members sort, and fit any
    /// width that the codes fit.
    pub(crate) fn first_rank(&self) -> i16 {
        -((self.member_count() / 2) as i32) as i16
    }

    /// The label and the code of each member whose label spells a number, and that number.
    pub(super) fn numeric_labels(&self) -> impl Iterator<Item = (&str, i16, f64)> {
        self.members().filter_map(|(label, code)| {
            let number = label.trim().parse().ok().filter(|number: &f64| number.is_finite())?;
            Some((label, code, number))
        })
    }

    pub(crate) fn has_numeric_labels(&self) -> bool {
        self.numeric_labels().next().is_some()
    }

    /// Each number that is one member's code, with the label of another member that spells it.
    pub(crate) fn ambiguous_numbers(&self) -> impl Iterator<Item = (i16, &str)> {
        self.numeric_labels().filter_map(|(label, own, number)| {
            let code = number as i16;
            (f64::from(code) == number && code != own && self.label_of(code).is_some())
                .then_some((code, label))
        })
    }

    pub(super) fn check_width(&self, bits: u8) -> Result<()> {
        self.members().try_for_each(|(label, code)| fit(label, code.into(), bits).map(drop))
    }
}

fn fit(label: &str, code: i128, bits: u8) -> Result<i16> {
    let bound = 1 << (bits - 1);
    if !(-bound..bound).contains(&code) {
        return Err(Error::CodeOutOfRange { label: label.into(), code, bits });
    }
    Ok(code as i16)
}

impl PartialEq for Definition {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            || (self.0.fingerprint == other.0.fingerprint && self.identity() == other.identity())
    }
}

impl Eq for Definition {}

impl Hash for Definition {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.fingerprint.hash(state);
    }
}

impl fmt::Debug for Definition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.json())
    }
}
