//! A cast between two fields, which sees the enums that a cast between data types cannot.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, GenericListArray, MapArray, OffsetSizeTrait,
    StructArray, UInt64Array, make_array, new_null_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, can_cast_types, cast_with_options, take};
use arrow::datatypes::{DataType, Field, FieldRef, Fields};

use super::bits::OnMiss;
use super::cast::{can_decode, decode};
use super::encode::{can_encode, encode};
use super::recode::recode_rows;
use crate::array::AnyEnumArray;
use crate::error::{Error, Result};
use crate::types::nested::{has_enum, list_item, short_type_name};
use crate::types::{AnyEnum, with_width};

/// A cast from one field's type to another's, prepared once for many arrays.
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
    on_miss: OnMiss,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Step {
    Plain(DataType),
    Encode(AnyEnum),
    Decode(AnyEnum, DataType),
    Recode(AnyEnum, AnyEnum),
    /// Any list to any list, or a map to a map.
    Items {
        step: Box<Step>,
        item: FieldRef,
        to: DataType,
    },
    /// For each target field, the source field and its conversion.
    Struct(Fields, Vec<Option<(usize, Step)>>),
}

impl Conversion {
    /// A conversion in which a value that has no counterpart is an error.
    pub fn try_new(from: &Field, to: &Field) -> Result<Self> {
        Ok(Self { step: Step::new(from, to, false)?, on_miss: OnMiss::Fail })
    }

    /// As [`try_new`](Self::try_new), but codes are checked also where the type stays the same.
    pub(crate) fn validating(from: &Field, to: &Field) -> Result<Self> {
        Ok(Self { step: Step::new(from, to, true)?, on_miss: OnMiss::Fail })
    }

    /// With `safe`, a value that has no counterpart becomes NULL, as in arrow's `CastOptions`.
    pub fn with_safe(self, safe: bool) -> Self {
        Self { on_miss: if safe { OnMiss::Null } else { OnMiss::Fail }, ..self }
    }

    /// Converts an array of the source field's type.
    pub fn apply(&self, array: &ArrayRef) -> Result<ArrayRef> {
        self.step.apply(array, self.on_miss)
    }
}

impl Step {
    fn new(from: &Field, to: &Field, validate: bool) -> Result<Self> {
        let (source, target) = (from.data_type(), to.data_type());
        let step = match (AnyEnum::from_field(from)?, AnyEnum::from_field(to)?) {
            (Some(from), Some(to)) if from == to && validate => Some(Self::Encode(to)),
            (Some(from), Some(to)) if from == to => Some(Self::Plain(target.clone())),
            (Some(from), Some(to)) => Some(Self::Recode(from, to)),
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

    fn apply(&self, array: &ArrayRef, on_miss: OnMiss) -> Result<ArrayRef> {
        let options = CastOptions { safe: on_miss == OnMiss::Null, ..CastOptions::default() };
        match self {
            Self::Plain(to) if array.data_type() == to => Ok(Arc::clone(array)),
            Self::Plain(to) => Ok(cast_with_options(array, to, &options)?),
            Self::Encode(to) => {
                with_width!(AnyEnum, to, to => Ok(AnyEnumArray::from(encode(array, to, on_miss)?).into_codes()))
            }
            Self::Decode(from, to) => {
                let array = AnyEnumArray::try_new(array, from)?;
                with_width!(AnyEnumArray, array, array => decode(&array, to, on_miss))
            }
            Self::Recode(from, to) => {
                with_width!(AnyEnumArray, AnyEnumArray::try_new(array, from)?, array => {
                    with_width!(AnyEnum, to, to => {
                        Ok(AnyEnumArray::from(recode_rows(&array, to, on_miss)?).into_codes())
                    })
                })
            }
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
                        step.apply(&under_nulls(column, source.nulls())?, on_miss)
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
                let converted = map_items(array, item, &|items| step.apply(items, on_miss))?;
                Self::Plain(to.clone()).apply(&converted, on_miss)
            }
        }
    }
}

/// What lies under a NULL parent is garbage, so it is made NULL too.
fn under_nulls(child: &ArrayRef, parent: Option<&NullBuffer>) -> Result<ArrayRef> {
    match parent.filter(|parent| parent.null_count() > 0) {
        Some(parent) => Ok(arrow::compute::nullif(
            child,
            &arrow::array::BooleanArray::new(!parent.inner(), None),
        )?),
        None => Ok(Arc::clone(child)),
    }
}

type MapItems<'a> = &'a dyn Fn(&ArrayRef) -> Result<ArrayRef>;

/// Replaces the items of a list or the entries of a map. `map` sees only those that a row holds.
fn map_items(array: &ArrayRef, item: &FieldRef, map: MapItems) -> Result<ArrayRef> {
    let nulls = array.nulls().cloned();
    let item = Arc::clone(item);
    Ok(match array.data_type() {
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            let (offsets, items) = map_ranges(list.offsets(), list.values(), array.nulls(), map)?;
            Arc::new(GenericListArray::try_new(item, offsets, items, nulls)?)
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            let (offsets, items) = map_ranges(list.offsets(), list.values(), array.nulls(), map)?;
            Arc::new(GenericListArray::try_new(item, offsets, items, nulls)?)
        }
        DataType::Map(_, sorted) => {
            let entries = make_array(array.as_map().entries().to_data());
            let (offsets, entries) =
                map_ranges(array.as_map().offsets(), &entries, array.nulls(), map)?;
            Arc::new(MapArray::try_new(item, offsets, entries.as_struct().clone(), nulls, *sorted)?)
        }
        DataType::FixedSizeList(_, size) => {
            let width = usize::try_from(*size).unwrap_or_default();
            let parents = nulls.as_ref().map(|nulls| nulls.expand(width));
            let items = map(&under_nulls(array.as_fixed_size_list().values(), parents.as_ref())?);
            let items = items.map_err(|error| error.map_row(|item| item.checked_div(width)))?;
            Arc::new(FixedSizeListArray::try_new_with_length(
                item,
                *size,
                items,
                nulls,
                array.len(),
            )?)
        }
        DataType::ListView(own) | DataType::LargeListView(own) => map_items(
            &arrow::compute::cast(array, &DataType::LargeList(Arc::clone(own)))?,
            &item,
            map,
        )?,
        other => return Err(Error::mismatch("a list", other)),
    })
}

fn map_ranges<O: OffsetSizeTrait>(
    offsets: &OffsetBuffer<O>,
    items: &ArrayRef,
    nulls: Option<&NullBuffer>,
    map: MapItems,
) -> Result<(OffsetBuffer<O>, ArrayRef)> {
    let ranges = offsets.windows(2).enumerate().map(|(row, bounds)| match nulls {
        Some(nulls) if nulls.is_null(row) => 0..0,
        _ => bounds[0].as_usize()..bounds[1].as_usize(),
    });
    let packed = OffsetBuffer::<O>::from_lengths(ranges.clone().map(|range| range.len()));
    let (start, held) = (offsets[0].as_usize(), packed[packed.len() - 1].as_usize());
    let items = match offsets[offsets.len() - 1].as_usize() - start == held {
        true => items.slice(start, held),
        false => {
            take(items, &ranges.flatten().map(|item| item as u64).collect::<UInt64Array>(), None)?
        }
    };
    let row_of = |item| packed.partition_point(|offset| offset.as_usize() <= item).checked_sub(1);
    let items = map(&items).map_err(|error| error.map_row(row_of))?;
    Ok((packed, items))
}
