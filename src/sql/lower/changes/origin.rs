//! Where a value comes from, as far as a change of type matters to it.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, plan_err};

use crate::sql::catalog::NamedTypes;
use crate::types::nested::{children, is_text, list_item, map_parts, short_type_name};
use crate::types::{AnyEnum, Change};

/// A list has the origin of its items.
#[derive(Clone, Default)]
pub(super) struct Origin {
    /// The constants that it may be, among those that spell a renamed label.
    pub(super) suspects: Vec<usize>,
    /// The enums that it may be a value of, before or after the change.
    pub(super) enums: Vec<Rc<Shift>>,
    pub(super) has_constants: bool,
    /// Whether it may be a string that is no constant.
    pub(super) has_text: bool,
    /// The fields of a struct, or the key and the value of a map.
    pub(super) parts: Vec<(String, Origin)>,
    pub(super) is_map: bool,
}

/// What a change did to a type that is or was an enum.
pub(super) struct Shift {
    old: FieldRef,
    new: FieldRef,
    pub(super) new_type: Option<AnyEnum>,
    pub(super) renamed: HashMap<String, String>,
    /// Whether each row gives the text that it gave, renames aside.
    pub(super) keeps_labels: bool,
    /// Whether each row gives the number that it gave.
    pub(super) keeps_numbers: bool,
    /// Whether the rows sort as they did.
    pub(super) keeps_order: bool,
}

impl Shift {
    pub(super) fn refuse<T>(&self, usage: &str) -> Result<T> {
        plan_err!(
            "{} has changed from {} to {}, and {usage} has another meaning for an enum; create the \
             view or prepare the statement again",
            self.old.name(),
            short_type_name(&self.old),
            short_type_name(&self.new)
        )
    }
}

impl Origin {
    /// Of a column or a cast that has had these types, of which there is at least one.
    pub(super) fn of_type(versions: &[FieldRef], types: &NamedTypes) -> Result<Self> {
        let (old, new) = (&versions[0], &versions[versions.len() - 1]);
        let (from, to) = (old.data_type(), new.data_type());
        let parts = |data_type| map_parts(data_type).map_or_else(|| children(data_type), Vec::from);
        let inside = |index: usize| {
            let versions =
                versions.iter().filter_map(|own| parts(own.data_type()).get(index).copied());
            Self::of_type(&versions.cloned().collect::<Vec<_>>(), types)
        };
        if list_item(from).zip(list_item(to)).is_some() {
            return inside(0);
        } else if from.is_nested() && to.is_nested() {
            let parts = parts(from).into_iter().zip(0..parts(to).len());
            let parts = parts.map(|(old, index)| Ok((old.name().clone(), inside(index)?)));
            let is_map = matches!(from, DataType::Map(..));
            return Ok(Self { parts: parts.collect::<Result<_>>()?, is_map, ..Self::default() });
        }
        let enums = versions.iter().map(|own| AnyEnum::from_field(own));
        let enums = enums.collect::<crate::Result<Vec<_>>>()?;
        let step = |old: &Option<AnyEnum>, new: &Option<AnyEnum>| {
            renames(old.as_ref()?, new.as_ref()?, types)
        };
        let steps: Vec<_> = enums.windows(2).map(|pair| step(&pair[0], &pair[1])).collect();
        // Step by step, since a label that was freed may be given to another member.
        let latest = |label: &String| {
            steps
                .iter()
                .flatten()
                .fold(label, |label, step| step.get(label).unwrap_or(label))
                .clone()
        };
        let labels = steps.iter().flatten().flat_map(HashMap::keys);
        let renamed: HashMap<_, _> = labels.map(|label| (label.clone(), latest(label))).collect();

        let (old_type, new_type) = (&enums[0], enums[enums.len() - 1].clone());
        let as_plain = |known: &AnyEnum, other| match is_text(other) {
            true => (true, false, known.labels().is_sorted()),
            false => (false, true, known.is_in_code_order()),
        };
        let (keeps_labels, keeps_numbers, keeps_order) = match (old_type, &new_type) {
            (None, None) => return Ok(Self { has_text: is_text(from), ..Self::default() }),
            (Some(old), Some(new)) => {
                let places = old.labels().filter_map(|label| {
                    new.position_of(new.code_of(renamed.get(label).map_or(label, String::as_str))?)
                });
                let keeps_codes =
                    steps.iter().all(Option::is_some) || renames(old, new, types).is_some();
                (true, keeps_codes, places.is_sorted())
            }
            (Some(old), None) => as_plain(old, to),
            (None, Some(new)) => as_plain(new, from),
        };
        let (old, new) = (Arc::clone(old), Arc::clone(new));
        let shift = Shift { old, new, new_type, renamed, keeps_labels, keeps_numbers, keeps_order };
        Ok(Self { enums: vec![Rc::new(shift)], ..Self::default() })
    }

    /// Refuses a value whose order is used, if that is not what it was.
    pub(super) fn check_order(&self) -> Result<()> {
        let mut shifts = self.flattened().into_iter().flat_map(|origin| &origin.enums);
        shifts.find(|shift| !shift.keeps_order).map_or(Ok(()), |shift| shift.refuse("its order"))
    }

    pub(super) fn of_parts(parts: Vec<(String, Self)>, is_map: bool) -> Self {
        Self { parts, is_map, ..Self::default() }
    }

    /// This origin and all those inside it.
    pub(super) fn flattened(&self) -> Vec<&Self> {
        let inside = self.parts.iter().flat_map(|(_, part)| part.flattened());
        [self].into_iter().chain(inside).collect()
    }
}

/// The old and new labels of the members that were renamed, if the change has kept their codes.
fn renames(old: &AnyEnum, new: &AnyEnum, types: &NamedTypes) -> Option<HashMap<String, String>> {
    // A named type never gives a code to a second member, however far apart two versions are.
    let is_one_type = types.current(old).is_some_and(|own| Some(own) == types.current(new));
    (is_one_type || old.name() == new.name() && Change::try_new(old.clone(), new.clone()).is_ok())
        .then_some(())?;
    let labels = old.members().filter_map(|(label, code)| Some((label, new.label_of(code)?)));
    Some(
        labels.filter(|(old, new)| old != new).map(|(old, new)| (old.into(), new.into())).collect(),
    )
}
