//! What it means for a change that values are used together.

use std::rc::Rc;

use datafusion::common::{Result, plan_err};

use super::origin::{Origin, Shift};
use crate::error::Quoted;

/// The text of each suspect, and what its uses so far want it to be.
pub(super) struct Uses(Vec<(String, Option<String>)>);

impl Uses {
    pub(super) fn new(suspects: Vec<String>) -> Self {
        Self(suspects.into_iter().map(|text| (text, None)).collect())
    }

    pub(super) fn into_texts(self) -> Vec<String> {
        self.0.into_iter().map(|(old, new)| new.unwrap_or(old)).collect()
    }

    /// Values that are compared with each other.
    pub(super) fn compare(&mut self, operands: Vec<Origin>) -> Result<Origin> {
        let merged = self.merge(operands)?;
        for origin in merged.flattened() {
            origin.suspects.iter().try_for_each(|&suspect| self.decide(suspect, None))?;
        }
        Ok(Origin::default())
    }

    pub(super) fn merge_rows(&mut self, rows: Vec<Vec<Origin>>) -> Result<Vec<Origin>> {
        let width = rows.first().map_or(0, Vec::len);
        let column = |index: usize| rows.iter().filter_map(|row| row.get(index).cloned()).collect();
        (0..width).map(|index| self.merge(column(index))).collect()
    }

    /// Values that take one type. A constant among them is a label if an enum is there too.
    pub(super) fn merge(&mut self, values: Vec<Origin>) -> Result<Origin> {
        let mut all = Origin::default();
        for (index, (name, _)) in values
            .iter()
            .map(|value| &value.parts)
            .max_by_key(|parts| parts.len())
            .into_iter()
            .flatten()
            .enumerate()
        {
            let parts = values.iter().filter_map(|value| {
                let by_name =
                    value.parts.iter().find(|(other, _)| other == name && !name.is_empty());
                by_name.or(value.parts.get(index)).map(|(_, part)| part.clone())
            });
            all.parts.push((name.clone(), self.merge(parts.collect())?));
        }
        for value in values {
            all.suspects.extend(value.suspects);
            all.enums.extend(value.enums);
            all.has_constants |= value.has_constants;
            all.has_text |= value.has_text;
            all.is_map |= value.is_map;
        }
        all.enums.sort_by_key(Rc::as_ptr);
        all.enums.dedup_by_key(|shift| Rc::as_ptr(shift));
        for shift in &all.enums {
            let has_labels = all.has_constants
                || all.has_text
                || all.enums.iter().any(|other| other.keeps_labels);
            if !shift.keeps_labels && has_labels {
                return shift.refuse("its use beside labels");
            }
            // Two inline types compare by code.
            let disagrees = |other: &Rc<Shift>| match (&shift.new_type, &other.new_type) {
                (Some(ours), Some(theirs)) => ours.merge(theirs).is_err(),
                _ => false,
            };
            if !shift.keeps_numbers && all.enums.iter().any(disagrees) {
                return shift.refuse("its use beside an enum with other codes");
            }
            all.suspects.iter().try_for_each(|&suspect| self.decide(suspect, Some(shift)))?;
        }
        if !all.enums.is_empty() {
            (all.suspects, all.has_constants) = (Vec::new(), false);
            all.enums.retain(|_| !all.has_text);
        }
        Ok(all)
    }

    /// The operands of something that takes no enums, and so takes a string for itself.
    pub(super) fn as_text(&mut self, operands: Vec<Origin>) -> Result<Origin> {
        let mut has_text = false;
        for origin in operands.iter().flat_map(Origin::flattened) {
            origin.suspects.iter().try_for_each(|&suspect| self.decide(suspect, None))?;
            has_text |= origin.has_text || origin.has_constants;
        }
        Ok(Origin { has_text, ..Origin::default() })
    }

    /// Notes a use of a constant: as a label of an enum, or else as text.
    fn decide(&mut self, suspect: usize, label_of: Option<&Shift>) -> Result<()> {
        let (old, decided) = &mut self.0[suspect];
        let wanted = label_of.and_then(|shift| shift.renamed.get(old)).unwrap_or(old);
        if decided.get_or_insert_with(|| wanted.clone()) != wanted {
            return plan_err!(
                "the enum label {} was renamed, and this constant is used both as that label and as \
                 something else; create the view again",
                Quoted(old)
            );
        }
        Ok(())
    }
}
