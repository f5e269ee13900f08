//! Where a value comes from, as far as a change of type matters to it.

use std::collections::HashMap;
use std::rc::Rc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, plan_err};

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
    /// Of a column or a cast whose type was `old` and is `new`.
    pub(super) fn of_type(
        old: &FieldRef,
        new: &FieldRef,
        are_versions: &dyn Fn(&AnyEnum, &AnyEnum) -> bool,
    ) -> Result<Self> {
        let (from, to) = (old.data_type(), new.data_type());
        if let Some((old, new)) = list_item(from).zip(list_item(to)) {
            return Self::of_type(old, new, are_versions);
        }
        let parts = |data_type| map_parts(data_type).map_or_else(|| children(data_type), Vec::from);
        if from.is_nested() && to.is_nested() {
            let parts = parts(from)
                .into_iter()
                .zip(parts(to))
                .map(|(old, new)| Ok((old.name().clone(), Self::of_type(old, new, are_versions)?)));
            let is_map = matches!(from, DataType::Map(..));
            return Ok(Self { parts: parts.collect::<Result<_>>()?, is_map, ..Self::default() });
        }
        let new_type = AnyEnum::from_field(new)?;
        let (change, keeps_labels, keeps_numbers) = match (AnyEnum::from_field(old)?, &new_type) {
            (None, None) => return Ok(Self { has_text: is_text(from), ..Self::default() }),
            (Some(old), Some(new)) => {
                let change =
                    are_versions(&old, new).then(|| Change::try_new(old, new.clone()).ok());
                let change = change.flatten();
                let keeps_codes = change.is_some();
                (change, true, keeps_codes)
            }
            (Some(_), None) => (None, is_text(to), !is_text(to)),
            (None, Some(_)) => (None, is_text(from), !is_text(from)),
        };
        let renamed =
            change.iter().flat_map(Change::renamed).map(|(old, new)| (old.into(), new.into()));
        let shift = Shift {
            old: old.clone(),
            new: new.clone(),
            new_type,
            renamed: renamed.collect(),
            keeps_labels,
            keeps_numbers,
        };
        Ok(Self { enums: vec![Rc::new(shift)], ..Self::default() })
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
