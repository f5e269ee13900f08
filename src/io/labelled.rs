//! Enums that are stored as dictionaries of labels: Polars', and ours for other engines to read.

use std::fmt::Write;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Int16Type, Metadata, Schema};

use crate::error::{Error, Result};
use crate::types::nested::{as_plain, map_children};
use crate::types::{AnyEnum, METADATA_KEY, NAME_KEY, Width};

/// Each label as its length in bytes, a semicolon, and the label. The second key is the older.
const POLARS_KEYS: [&str; 2] = ["_PL_ENUM_VALUES2", "_PL_ENUM_VALUES"];
/// The extension's name and metadata, under keys that no other reader acts on.
const LABELLED_KEYS: [(&str, &str); 2] =
    [("arrow_enum:name", NAME_KEY), ("arrow_enum:metadata", METADATA_KEY)];

/// The schema with enums for the columns that describe one without having the extension type.
///
/// Those are Polars' Enum, which gets implicit codes, and what [`Encoding::Labels`] wrote,
/// also inside lists and structs. [`Conversion`](crate::compute::Conversion) converts the data.
///
/// [`Encoding::Labels`]: super::Encoding::Labels
pub fn recognize_enums(schema: &Schema) -> Result<Schema> {
    let fields = schema
        .fields()
        .iter()
        .map(|field| recognize(field).map_err(|error| error.in_column(field.name())));
    Ok(Schema::new_with_metadata(fields.collect::<Result<Vec<_>>>()?, schema.metadata().clone()))
}

fn recognize(field: &FieldRef) -> Result<FieldRef> {
    let enum_type = match (AnyEnum::from_field(field)?, labelled_type(field)?) {
        (Some(_), _) => return Ok(Arc::clone(field)),
        (None, Some(ours)) => Some(ours),
        (None, None) => POLARS_KEYS
            .iter()
            .find_map(|key| field.metadata().get(key))
            .map(|labels| polars_type(labels))
            .transpose()?
            .flatten(),
    };
    Ok(Arc::new(match enum_type {
        Some(enum_type) => enum_type.field(field.name(), field.is_nullable()),
        None => Field::clone(field).with_data_type(map_children(field.data_type(), recognize)?),
    }))
}

fn labelled_type(field: &Field) -> Result<Option<AnyEnum>> {
    let restored = LABELLED_KEYS
        .iter()
        .filter_map(|(ours, standard)| Some((*standard, field.metadata().get(ours)?)));
    let restored =
        Field::new("", DataType::Int8, true).with_metadata(restored.collect::<Metadata>());
    let is_wide = restored.extension_type_name() == Some(Int16Type::EXTENSION_NAME);
    AnyEnum::from_field(&if is_wide { restored.with_data_type(DataType::Int16) } else { restored })
}

/// `None` for Polars' Enum without categories, which no enum of ours can stand for.
fn polars_type(mut text: &str) -> Result<Option<AnyEnum>> {
    let mut is_whole = true;
    let labels = std::iter::from_fn(|| {
        let label =
            text.split_once(';').and_then(|(len, rest)| rest.split_at_checked(len.parse().ok()?));
        is_whole = label.is_some() || text.is_empty();
        let (label, rest) = label?;
        text = rest;
        Some(label)
    });
    let labels: Vec<_> = labels.collect();
    if !is_whole {
        return Err(Error::InvalidMetadata {
            reason: "Polars' list of labels is cut off or malformed".into(),
        });
    }
    (!labels.is_empty()).then(|| AnyEnum::from_labels(&labels)).transpose()
}

/// The schema of a Parquet file with text for its ENUM annotation, which arrow reads as binary.
#[cfg(feature = "parquet")]
pub(crate) fn with_enum_annotations(
    schema: &Schema,
    parquet: &parquet::schema::types::SchemaDescriptor,
) -> Schema {
    fn as_text(field: &FieldRef, is_next_enum: &mut dyn FnMut() -> bool) -> Result<FieldRef> {
        let data_type = match field.data_type() {
            nested if nested.is_nested() => {
                map_children(nested, |child| as_text(child, is_next_enum))?
            }
            leaf => match (is_next_enum(), leaf) {
                (true, DataType::Binary) => DataType::Utf8,
                (true, DataType::BinaryView) => DataType::Utf8View,
                _ => leaf.clone(),
            },
        };
        Ok(Arc::new(Field::clone(field).with_data_type(data_type)))
    }
    let mut leaves = parquet.columns().iter();
    let mut is_next_enum = || {
        leaves
            .next()
            .is_some_and(|leaf| leaf.converted_type() == parquet::basic::ConvertedType::ENUM)
    };
    let fields = schema
        .fields()
        .iter()
        .map(|field| as_text(field, &mut is_next_enum).unwrap_or(Arc::clone(field)));
    Schema::new_with_metadata(fields.collect::<Vec<_>>(), schema.metadata().clone())
}

/// The schema of a Parquet file with `Null` for each dictionary of nulls, if it has any. pandas
/// writes one for a Categorical without categories, and the `parquet` crate panics on it.
#[cfg(feature = "parquet")]
pub(crate) fn without_null_dictionaries(schema: &Schema) -> Option<Schema> {
    fn plain(field: &FieldRef) -> Result<FieldRef> {
        let data_type = match field.data_type() {
            DataType::Dictionary(_, values) if values.is_null() => DataType::Null,
            other => map_children(other, plain)?,
        };
        Ok(Arc::new(Field::clone(field).with_data_type(data_type)))
    }
    let fields = schema.fields().iter().map(plain).collect::<Result<Vec<_>>>().ok()?;
    Some(Schema::new_with_metadata(fields, schema.metadata().clone())).filter(|own| own != schema)
}

/// The field that stores an enum as a dictionary of labels.
pub(crate) fn labelled_field(field: &Field, enum_type: &AnyEnum) -> Field {
    // The narrowest keys that Polars would take.
    let keys = match enum_type.member_count() {
        ..=0xff => DataType::UInt8,
        0x100..=0xffff => DataType::UInt16,
        _ => DataType::UInt32,
    };
    let mut labelled =
        as_plain(field, DataType::Dictionary(Box::new(keys), Box::new(DataType::Utf8)));
    let mut labels = String::new();
    for label in enum_type.labels() {
        write!(labels, "{};{label}", label.len()).expect("writing to a String cannot fail");
    }
    labelled.metadata_mut().insert(POLARS_KEYS[0], labels);
    let typed = enum_type.field("", true);
    labelled
        .metadata_mut()
        .extend(LABELLED_KEYS.map(|(ours, standard)| (ours, &typed.metadata()[standard])));
    labelled
}
