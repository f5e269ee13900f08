//! The members of a type, from data.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::compute::{concat, take};
use arrow::datatypes::{DataType, Field};
use foldhash::HashSet;

use super::conversion::Conversion;
use super::lexsort::{SortKey, lexsort_to_indices};
use crate::error::{Error, Result};
use crate::types::nested::short_type_name;
use crate::types::{AnyEnum, MAX_MEMBERS};

/// Rows between two checks of the number of members.
const STEP: usize = 8192;

/// The distinct values of a column that are not NULL.
pub(crate) struct Distinct {
    field: Field,
    to_text: Conversion,
    seen: HashSet<String>,
    /// The first row of each.
    firsts: Vec<ArrayRef>,
}

impl Distinct {
    pub(crate) fn try_new(field: &Field) -> Result<Self> {
        if field.data_type().is_nested() {
            return Err(Error::mismatch("a column of single values", short_type_name(field)));
        }
        // The values of several dictionaries may be more than their keys can count.
        let field = &match field.data_type() {
            DataType::Dictionary(_, values) => field
                .clone()
                .with_data_type(DataType::Dictionary(DataType::Int32.into(), values.clone())),
            _ => field.clone(),
        };
        let to_text = Conversion::try_new(field, &Field::new("", DataType::Utf8View, true))?;
        Ok(Self { field: field.clone(), to_text, seen: HashSet::default(), firsts: Vec::new() })
    }

    /// Fails as soon as there are more than a type can have.
    pub(crate) fn add(&mut self, values: &dyn Array) -> Result<()> {
        for start in (0..values.len()).step_by(STEP) {
            let mut values = values.slice(start, STEP.min(values.len() - start));
            if matches!(values.data_type(), DataType::Dictionary(..)) {
                values = arrow::compute::cast(&values, self.field.data_type())?;
            }
            let labels = self.to_text.apply(&values)?;
            let mut is_new =
                |label: &str| !self.seen.contains(label) && self.seen.insert(label.into());
            let rows = labels
                .as_string_view()
                .iter()
                .zip(0..)
                .filter(|(label, _)| label.is_some_and(&mut is_new));
            let rows = UInt32Array::from_iter_values(rows.map(|(_, row)| row));
            if self.seen.len() > MAX_MEMBERS {
                return Err(Error::mismatch(
                    format!("at most {MAX_MEMBERS} distinct values for an enum"),
                    "more",
                ));
            }
            if !rows.is_empty() {
                self.firsts.push(take(&values, &rows, None)?);
            }
        }
        Ok(())
    }

    /// The values as text: in the column's own order if `sorted`, and else as they came.
    pub(crate) fn labels(self, sorted: bool) -> Result<Vec<String>> {
        if self.firsts.is_empty() {
            return Err(Error::NoMembers);
        }
        let mut values = concat(&self.firsts.iter().map(Arc::as_ref).collect::<Vec<_>>())?;
        if sorted {
            let order =
                lexsort_to_indices(&[SortKey::of_column(&values, &self.field, None)?], None)?;
            values = take(&values, &order, None)?;
        }
        Ok(self.to_text.apply(&values)?.as_string_view().iter().flatten().map(Into::into).collect())
    }
}

impl AnyEnum {
    /// The type whose labels are the distinct values of an array that are not NULL, in ascending
    /// order. It is an error if there are none, or more than 65,536.
    ///
    /// Its codes are implicit, so it
    /// compares with other enums by label.
    ///
    /// ```
    /// use arrow::array::StringArray;
    /// use arrow_enum::AnyEnum;
    ///
    /// let fruit = AnyEnum::from_values(&StringArray::from(vec![Some("pear"), None, Some("fig")]))?;
    /// assert_eq!(fruit.to_string(), "Enum8('fig' = 1, 'pear' = 2)");
    /// # Ok::<(), arrow_enum::Error>(())
    /// ```
    pub fn from_values(values: &dyn Array) -> Result<Self> {
        let mut distinct = Distinct::try_new(&Field::new("", values.data_type().clone(), true))?;
        distinct.add(values)?;
        Self::from_labels(distinct.labels(true)?)
    }
}
