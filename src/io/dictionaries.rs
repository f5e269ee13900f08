//! Enums to and from dictionaries in memory, which is how other Arrow libraries hold them.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayData, AsArray, RecordBatch, make_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::adapter::Adapter;
use super::encoder::{Encoder, Target};
use super::labelled::recognize_enums;
use super::merged::merge_fields;
use super::options::{Encoding, Stated};
use crate::array::AnyEnumArray;
use crate::compute::cast_to_enum;
use crate::error::{Error, Result};
use crate::types::nested::{has_enum, is_text, map_children};
use crate::types::{AnyEnum, with_width};

/// The batch with each enum as an ordered dictionary of all its labels, also inside nested columns.
///
/// This is [`Encoding::Labels`]: pandas takes it for a Categorical, and Polars for an Enum.
pub fn to_dictionaries(batch: &RecordBatch) -> Result<RecordBatch> {
    let labels = Stated { encoding: Some(Encoding::Labels), ..Stated::default() };
    Encoder::new(batch.schema(), &labels, |_| Target::Ipc)?.encode(batch)
}

/// The batches with an enum for each ordered dictionary of strings, and for whatever
/// [`recognize_enums`] finds. It undoes [`to_dictionaries`], and checks every code.
///
/// A column has the members of all its batches, and it is an error if their orders disagree.
pub fn from_dictionaries(
    schema: &Schema,
    batches: &[RecordBatch],
) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    if let Some(other) = batches.iter().find(|batch| batch.schema_ref().fields() != schema.fields())
    {
        return Err(Error::mismatch(format!("batches of {schema}"), other.schema()));
    }
    let recognized = recognize_enums(schema)?;
    let fields = recognized.fields().iter().enumerate().map(|(index, field)| {
        let merged = batches.iter().try_fold(Arc::clone(field), |known, batch| {
            let is_ordered = |field: &Field| field.dict_is_ordered() == Some(true);
            let own = typed_by_values(field, &batch.column(index).to_data(), is_ordered)?;
            if has_enum(&own) && own != known { merge_fields(&known, &own) } else { Ok(known) }
        });
        merged.map_err(|error| error.in_column(field.name()))
    });
    let typed =
        Schema::new_with_metadata(fields.collect::<Result<Vec<_>>>()?, schema.metadata().clone());
    let mut adapter = Adapter::by_position(schema, Arc::new(typed))?;
    let batches = batches.iter().map(|batch| adapter.apply(batch)).collect::<Result<_>>()?;
    Ok((Arc::clone(adapter.schema()), batches))
}

/// Converts a dictionary of strings to an enum whose members are its values, in their order.
///
/// They get implicit codes from 1. Repeated and NULL values make no member. The
/// values of an Avro enum, as arrow-avro reads it, are its symbols.
pub fn from_dictionary(array: &dyn Array) -> Result<AnyEnumArray> {
    let is_text = |values: &DataType| values.is_string() || values.is_binary();
    let dictionary =
        array.as_any_dictionary_opt().filter(|dictionary| is_text(dictionary.values().data_type()));
    let dictionary =
        dictionary.ok_or_else(|| Error::mismatch("a dictionary of strings", array.data_type()))?;
    let enum_type = type_of_values(dictionary.values())?;
    with_width!(AnyEnum, enum_type, typed => cast_to_enum(array, &typed).map(AnyEnumArray::from))
}

/// The enum whose members are the distinct values of an array of strings, in their order.
pub(crate) fn type_of_values(values: &dyn Array) -> Result<AnyEnum> {
    let values = cast(values, &DataType::LargeUtf8)?;
    let mut seen = HashSet::new();
    let labels = values.as_string::<i64>().iter().flatten().filter(|label| seen.insert(*label));
    AnyEnum::from_labels(labels)
}

pub(crate) fn is_dictionary_of_text(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Dictionary(..)) && is_text(data_type)
}

/// The field with an enum for each wanted dictionary of strings that has values in `data`.
pub(crate) fn typed_by_values(
    field: &FieldRef,
    data: &ArrayData,
    is_wanted: fn(&Field) -> bool,
) -> Result<FieldRef> {
    let mut children = data.child_data().iter();
    if is_dictionary_of_text(field.data_type()) {
        return Ok(
            match children
                .next()
                .filter(|values| is_wanted(field) && values.len() > values.null_count())
            {
                Some(values) => type_of_values(&make_array(values.clone()))?
                    .field(field.name(), field.is_nullable())
                    .into(),
                None => Arc::clone(field),
            },
        );
    }
    let data_type = map_children(field.data_type(), |child| {
        children
            .next()
            .map_or(Ok(Arc::clone(child)), |data| typed_by_values(child, data, is_wanted))
    })?;
    Ok(Arc::new(Field::clone(field).with_data_type(data_type)))
}
