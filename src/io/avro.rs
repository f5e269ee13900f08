//! Avro's enums, as arrow-avro reads and writes them: dictionaries that list their symbols.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};

use super::adapter::Adapter;
use crate::error::{Error, Quoted, Result};
use crate::types::AnyEnum;
use crate::types::nested::{as_plain, is_text, map_children, map_enums};

const SYMBOLS_KEY: &str = "avro.enum.symbols";

/// The batch with each Avro enum as an enum, also inside lists, structs and maps.
///
/// The members are the symbols in their order, with implicit codes. Other dictionaries are
/// unchanged, so the schema of the result depends only on the schema of the batch.
pub fn from_avro_enums(batch: &RecordBatch) -> Result<RecordBatch> {
    converted(batch, with_avro_enums)
}

/// The batch with each enum in the form that arrow-avro writes as an Avro enum.
///
/// It is an error if a label is not an Avro symbol: a letter or `_`, and then letters, digits and
/// `_`. Cast such a column to strings instead.
pub fn to_avro_enums(batch: &RecordBatch) -> Result<RecordBatch> {
    converted(batch, |field| map_enums(field, &mut |field, known| with_symbols(field, &known)))
}

fn converted(batch: &RecordBatch, map: fn(&FieldRef) -> Result<FieldRef>) -> Result<RecordBatch> {
    let source = batch.schema_ref();
    let fields = source.fields().iter();
    let fields = fields.map(|field| map(field).map_err(|error| error.in_column(field.name())));
    let schema =
        Schema::new_with_metadata(fields.collect::<Result<Vec<_>>>()?, source.metadata().clone());
    Adapter::by_position(source, Arc::new(schema))?.apply(batch)
}

/// The field with an enum for each field in it that lists Avro symbols.
pub(crate) fn with_avro_enums(field: &FieldRef) -> Result<FieldRef> {
    let symbols = field.metadata().get(SYMBOLS_KEY).filter(|_| is_text(field.data_type()));
    let Some(symbols) = symbols else {
        let data_type = map_children(field.data_type(), with_avro_enums)?;
        return Ok(Arc::new(Field::clone(field).with_data_type(data_type)));
    };
    let labels: Vec<String> = serde_json::from_str(symbols).map_err(|_| {
        Error::InvalidMetadata { reason: format!("{SYMBOLS_KEY} is not a JSON list of strings") }
    })?;
    Ok(match labels.is_empty() {
        // Avro allows an enum without symbols, and we do not.
        true => Arc::clone(field),
        false => AnyEnum::from_labels(labels)?.field(field.name(), field.is_nullable()).into(),
    })
}

fn with_symbols(field: &Field, enum_type: &AnyEnum) -> Result<Field> {
    let is_symbol = |label: &&str| {
        label.starts_with(|first: char| !first.is_ascii_digit())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    if let Some(label) = enum_type.labels().find(|label| !is_symbol(label)) {
        let expected = "an Avro symbol (a letter or _, and then letters, digits and _)";
        return Err(Error::mismatch(expected, format!("the label {}", Quoted(label))));
    }
    let data_type = DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8));
    let mut dictionary = as_plain(field, data_type);
    let symbols = serde_json::Value::from_iter(enum_type.labels());
    dictionary.metadata_mut().insert(SYMBOLS_KEY, symbols.to_string());
    Ok(dictionary)
}
