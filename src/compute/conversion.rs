//! A cast between two fields, which sees the enums that a cast between data types cannot.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray, make_array, new_null_array};
use arrow::compute::{can_cast_types, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Fields};

use super::array_text::parse_lists;
use super::bits::OnMiss;
use super::cast::{can_decode, decode};
use super::encode::{can_encode, encode, holds_labels, value_type};
use super::letter_case::encode_in_any_case;
use super::nested::{expand_runs, map_items, under_nulls};
use super::numbers::{CodeRequest, check_from_numbers, check_to_numbers};
use crate::array::AnyEnumArray;
use crate::error::{Error, Result};
use crate::types::nested::{has_enum, list_item, short_type_name};
use crate::types::{AnyEnum, with_width};

/// A cast from one field's type to another's, prepared once for many arrays.
///
/// Use it when the types are known only at run time or are nested, and else the functions below.
///
/// Enums convert as in [`cast_to_enum`](super::cast_to_enum), [`cast`](super::cast()) and
/// [`recode`](super::recode()), at either width and also inside lists, structs and maps. The fields
/// of structs are matched by name, and one that the source lacks is NULL. Arrow casts all else.
///
/// ```
/// use std::sync::Arc;
/// use arrow::array::{ArrayRef, Int8Array, StringArray};
/// use arrow::datatypes::{DataType, Field};
/// use arrow_enum::{AnyEnum, compute::Conversion};
///
/// let status: AnyEnum = "Enum('new', 'paid')".parse()?;
/// let conversion = Conversion::try_new(&Field::new("s", DataType::Utf8, true), &status.field("s", true))?;
/// let strings: ArrayRef = Arc::new(StringArray::from(vec!["paid"]));
/// assert_eq!(*conversion.apply(&strings)?, Int8Array::from(vec![2]));
/// # Ok::<(), arrow_enum::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Conversion {
    step: Step,
    rules: Rules,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Rules {
    on_miss: OnMiss,
    request: CodeRequest,
    ignores_case: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Step {
    Plain(DataType),
    Encode(AnyEnum),
    Validate(AnyEnum),
    Decode(AnyEnum, DataType),
    Recode(AnyEnum, AnyEnum),
    /// Any list to any list, or a map to a map.
    Items {
        step: Box<Step>,
        item: FieldRef,
        to: DataType,
    },
    /// Runs or a dictionary with enums inside, and the conversion of their values.
    Expand(Box<Step>),
    /// The conversion to the values of runs, and the type of the runs.
    IntoRuns(Box<Step>, DataType),
    /// Text such as `{a,b}` or `[a, b]`, and the conversion of the list of strings that it is.
    Parse(Box<Step>, AnyEnum),
    /// For each target field, the source field and its conversion.
    Struct(Fields, Vec<Option<(usize, Step)>>),
}

impl Conversion {
    /// A conversion in which a value that has no counterpart is an error.
    pub fn try_new(from: &Field, to: &Field) -> Result<Self> {
        Ok(Self::of(Step::new(from, to, false)?))
    }

    /// As [`try_new`](Self::try_new), but codes are checked also where the type stays the same.
    pub(crate) fn validating(from: &Field, to: &Field) -> Result<Self> {
        Ok(Self::of(Step::new(from, to, true)?))
    }

    fn of(step: Step) -> Self {
        let rules =
            Rules { on_miss: OnMiss::Fail, request: CodeRequest::Explicit, ignores_case: false };
        Self { step, rules }
    }

    /// Without an explicit request, a number that could be a label is an error.
    pub(crate) fn with_request(self, request: CodeRequest) -> Self {
        Self { rules: Rules { request, ..self.rules }, ..self }
    }

    /// Whether the caller has said that numbers are codes, which is the default.
    ///
    /// If not, numbers follow the rule of SQL's `INSERT`: one that could also be a label, as 1 in
    /// `Enum('0', '1')`, is an error, and so is any number for a named type.
    pub fn with_explicit_codes(self, explicit: bool) -> Self {
        self.with_request(if explicit { CodeRequest::Explicit } else { CodeRequest::Absent })
    }

    /// Takes text that is no label for the one member that it spells in another letter case.
    pub(crate) fn with_ignore_case(self, ignores_case: bool) -> Self {
        Self { rules: Rules { ignores_case, ..self.rules }, ..self }
    }

    /// Whether some member, label or number has no counterpart.
    #[cfg(feature = "datafusion")]
    pub(crate) fn can_fail(&self) -> bool {
        self.rules.on_miss == OnMiss::Fail && self.step.can_miss()
    }

    /// With `safe`, a value that has no counterpart becomes NULL, as in arrow's `CastOptions`.
    pub fn with_safe(self, safe: bool) -> Self {
        let on_miss = if safe { OnMiss::Null } else { OnMiss::Fail };
        Self { rules: Rules { on_miss, ..self.rules }, ..self }
    }

    /// Converts an array of the source field's type.
    pub fn apply(&self, array: &ArrayRef) -> Result<ArrayRef> {
        self.step.apply(array, self.rules)
    }
}

impl Step {
    fn new(from: &Field, to: &Field, validate: bool) -> Result<Self> {
        let (source, target) = (from.data_type(), to.data_type());
        let step = match (AnyEnum::from_field(from)?, AnyEnum::from_field(to)?) {
            (Some(from), Some(to)) if from == to && validate => Some(Self::Validate(to)),
            (Some(from), Some(to)) if from == to => Some(Self::Plain(target.clone())),
            (Some(from), Some(to)) => Some(Self::Recode(from, to)),
            (None, _)
                if (source != target || validate)
                    && let Some(values) = packed_enums(from) =>
            {
                Some(Self::Expand(Box::new(Self::new(&values, to, validate)?)))
            }
            (_, None)
                if source != target
                    && let DataType::RunEndEncoded(_, values) = target
                    && (has_enum(from) || has_enum(values)) =>
            {
                Some(Self::IntoRuns(Box::new(Self::new(from, values, validate)?), target.clone()))
            }
            (Some(from), None) => can_decode(target).then(|| Self::Decode(from, target.clone())),
            (None, Some(to)) => can_encode(source).then_some(Self::Encode(to)),
            (None, None) if source == target && !(validate && has_enum(to)) || source.is_null() => {
                Some(Self::Plain(target.clone()))
            }
            (None, None) if has_enum(from) || has_enum(to) => {
                Self::nested(source, target, validate)?
            }
            (None, None) => can_cast_types(source, target).then(|| Self::Plain(target.clone())),
        };
        step.ok_or_else(|| Error::UnsupportedCast {
            from: short_type_name(from),
            to: short_type_name(to),
        })
    }

    fn nested(source: &DataType, target: &DataType, validate: bool) -> Result<Option<Self>> {
        let items = |step, item: &FieldRef| Self::Items {
            step: Box::new(step),
            item: Arc::clone(item),
            to: target.clone(),
        };
        Ok(match (source, target) {
            (DataType::Struct(from), DataType::Struct(to)) => {
                let shares_a_name = to.iter().any(|field| from.find(field.name()).is_some());
                let source_of = |field: &Field| from.find(field.name()).map(|(index, _)| index);
                shares_a_name
                    .then(|| Self::fields(from, to, validate, |_, field| source_of(field)))
                    .transpose()?
            }
            // Writers disagree on what to call a map's keys and values.
            (DataType::Map(from, _), DataType::Map(to, _)) => {
                match (from.data_type(), to.data_type()) {
                    (DataType::Struct(from_fields), DataType::Struct(to_fields))
                        if from_fields.len() == to_fields.len() =>
                    {
                        Some(items(
                            Self::fields(from_fields, to_fields, validate, |index, _| Some(index))?,
                            to,
                        ))
                    }
                    _ => None,
                }
            }
            _ if source.is_string()
                && let Some(item) = list_item(target)
                && let Some(members) = AnyEnum::from_field(item)? =>
            {
                let strings = DataType::new_list(DataType::Utf8View, true);
                Self::nested(&strings, target, validate)?
                    .map(|step| Self::Parse(Box::new(step), members))
            }
            _ => match list_item(source).zip(list_item(target)) {
                Some((from, to)) => Some(items(Self::new(from, to, validate)?, to)),
                None => None,
            },
        })
    }

    fn fields(
        from: &Fields,
        to: &Fields,
        validate: bool,
        source_of: impl Fn(usize, &Field) -> Option<usize>,
    ) -> Result<Self> {
        let steps = to.iter().enumerate().map(|(index, field)| {
            source_of(index, field)
                .map(|source| Ok((source, Self::new(&from[source], field, validate)?)))
                .transpose()
        });
        Ok(Self::Struct(to.clone(), steps.collect::<Result<_>>()?))
    }

    #[cfg(feature = "datafusion")]
    fn can_miss(&self) -> bool {
        match self {
            Self::Plain(_) | Self::Validate(_) => false,
            Self::Encode(_) | Self::Parse(..) => true,
            Self::Decode(_, to) => value_type(to).is_numeric(),
            Self::Recode(from, to) => from.labels().any(|label| to.code_of(label).is_none()),
            Self::Items { step, .. } | Self::Expand(step) | Self::IntoRuns(step, _) => {
                step.can_miss()
            }
            Self::Struct(_, steps) => steps.iter().flatten().any(|(_, step)| step.can_miss()),
        }
    }

    fn apply(&self, array: &ArrayRef, rules: Rules) -> Result<ArrayRef> {
        let Rules { on_miss, request, ignores_case } = rules;
        let options = on_miss.cast_options();
        match self {
            Self::Plain(to) if array.data_type() == to => Ok(Arc::clone(array)),
            Self::Plain(to) => Ok(cast_with_options(array, to, &options)?),
            Self::Encode(to) => with_width!(AnyEnum, to, to => {
                let encoded = match ignores_case && holds_labels(array.data_type()) {
                    true => encode_in_any_case(array, to, on_miss)?,
                    false => encode(array, to, on_miss)?,
                };
                if value_type(array.data_type()).is_numeric() {
                    check_from_numbers(&encoded, request)?;
                }
                Ok(AnyEnumArray::from(encoded).into_codes())
            }),
            Self::Validate(to) => Self::Encode(to.clone())
                .apply(array, Rules { request: CodeRequest::Explicit, ..rules }),
            Self::Decode(from, to) => {
                with_width!(AnyEnumArray, AnyEnumArray::try_new(array, from)?, array => {
                    if value_type(to).is_numeric() {
                        check_to_numbers(&array, request)?;
                    }
                    decode(&array, to, on_miss)
                })
            }
            Self::Recode(from, to) if ignores_case => {
                let labels = Self::Decode(from.clone(), DataType::Utf8View).apply(array, rules)?;
                Self::Encode(to.clone()).apply(&labels, rules)
            }
            Self::Recode(from, to) => {
                Ok(AnyEnumArray::try_new(array, from)?.recode(to, &options)?.into_codes())
            }
            Self::Expand(step) => step.apply(&expand_runs(array)?, rules),
            Self::IntoRuns(step, to) => {
                // Arrow's cast leaves the metadata off the field of the values.
                let runs = cast_with_options(&step.apply(array, rules)?, to, &options)?;
                Ok(make_array(runs.into_data().into_builder().data_type(to.clone()).build()?))
            }
            Self::Parse(step, members) => step.apply(&parse_lists(array, members, on_miss)?, rules),
            Self::Struct(fields, steps) => {
                let source = array
                    .as_struct_opt()
                    .ok_or_else(|| Error::mismatch("a struct", array.data_type()))?;
                let columns = fields.iter().zip(steps).map(|(field, step)| match step {
                    None => Ok(new_null_array(field.data_type(), source.len())),
                    Some((index, step)) => {
                        let column = source
                            .columns()
                            .get(*index)
                            .ok_or_else(|| Error::mismatch(field.name(), "no such field"))?;
                        step.apply(&under_nulls(column, source.nulls())?, rules)
                    }
                });
                let (columns, nulls) = (columns.collect::<Result<_>>()?, source.nulls().cloned());
                Ok(Arc::new(StructArray::try_new_with_length(
                    fields.clone(),
                    columns,
                    nulls,
                    source.len(),
                )?))
            }
            Self::Items { step, item, to } => {
                let converted = map_items(array, item, &|items| step.apply(items, rules))?;
                Self::Plain(to.clone()).apply(&converted, rules)
            }
        }
    }
}

/// The values of runs or of a dictionary, if they have enums. Only a field says so.
fn packed_enums(field: &Field) -> Option<Field> {
    let values = match field.data_type() {
        DataType::RunEndEncoded(_, values) => Field::clone(values),
        DataType::Dictionary(_, values) => Field::new("", DataType::clone(values), true),
        _ => return None,
    };
    has_enum(&values).then_some(values)
}
