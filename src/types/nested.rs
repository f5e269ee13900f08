//! Enums inside lists, structs and maps.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Int8Type, Int16Type};

use super::any::AnyEnum;
use super::enum_type::{METADATA_KEY, NAME_KEY};
use super::width::Width;
use crate::error::Result;

/// Whether the field claims to be an enum. Its definition is not looked at.
pub(crate) fn is_enum(field: &Field) -> bool {
    matches!(
        field.extension_type_name(),
        Some(Int8Type::EXTENSION_NAME | Int16Type::EXTENSION_NAME)
    )
}

/// Whether the field is an enum or has one inside, at any depth.
pub(crate) fn has_enum(field: &Field) -> bool {
    is_enum(field) || children(field.data_type()).into_iter().any(|child| has_enum(child))
}

pub(crate) fn any_enum(fields: &arrow::datatypes::Fields) -> bool {
    fields.iter().any(|field| has_enum(field))
}

/// The fields directly inside a type.
pub(crate) fn children(data_type: &DataType) -> Vec<&FieldRef> {
    match data_type {
        DataType::Struct(fields) => fields.iter().collect(),
        DataType::Union(fields, _) => fields.iter().map(|(_, field)| field).collect(),
        DataType::Map(child, _) | DataType::RunEndEncoded(_, child) => vec![child],
        DataType::Dictionary(_, values) => children(values),
        other => list_item(other).into_iter().collect(),
    }
}

/// The item of any kind of list.
pub(crate) fn list_item(data_type: &DataType) -> Option<&FieldRef> {
    use DataType::*;
    match data_type {
        List(item)
        | LargeList(item)
        | FixedSizeList(item, _)
        | ListView(item)
        | LargeListView(item) => Some(item),
        _ => None,
    }
}

/// The key and the value of a map.
#[cfg(feature = "datafusion")]
pub(crate) fn map_parts(data_type: &DataType) -> Option<[&FieldRef; 2]> {
    match data_type {
        DataType::Map(entries, _) => children(entries.data_type()).try_into().ok(),
        _ => None,
    }
}

/// The same kind of type with each of its [`children`] replaced.
pub(crate) fn map_children<E>(
    data_type: &DataType,
    mut map: impl FnMut(&FieldRef) -> Result<FieldRef, E>,
) -> Result<DataType, E> {
    use DataType::*;
    Ok(match data_type {
        List(item) => List(map(item)?),
        LargeList(item) => LargeList(map(item)?),
        ListView(item) => ListView(map(item)?),
        LargeListView(item) => LargeListView(map(item)?),
        FixedSizeList(item, size) => FixedSizeList(map(item)?, *size),
        Map(entries, sorted) => Map(map(entries)?, *sorted),
        RunEndEncoded(ends, values) => RunEndEncoded(Arc::clone(ends), map(values)?),
        Struct(fields) => Struct(fields.iter().map(map).collect::<Result<_, E>>()?),
        Union(fields, mode) => {
            let fields = fields.iter().map(|(id, field)| Ok((id, map(field)?)));
            Union(fields.collect::<Result<_, E>>()?, *mode)
        }
        Dictionary(keys, values) => Dictionary(keys.clone(), Box::new(map_children(values, map)?)),
        other => other.clone(),
    })
}

/// The field with each enum in it, at any depth, replaced by what `map` makes of it.
pub(crate) fn map_enums(
    field: &FieldRef,
    map: &mut dyn FnMut(&Field, AnyEnum) -> Result<Field>,
) -> Result<FieldRef> {
    if let Some(enum_type) = AnyEnum::from_field(field)? {
        return map(field, enum_type).map(Arc::new);
    }
    if !has_enum(field) {
        return Ok(Arc::clone(field));
    }
    let data_type = map_children(field.data_type(), |child| map_enums(child, map))?;
    Ok(Arc::new(Field::clone(field).with_data_type(data_type)))
}

/// The field with each enum in it replaced by a plain `data_type`.
pub(crate) fn enums_as(field: &FieldRef, data_type: &DataType) -> Result<FieldRef> {
    map_enums(field, &mut |field, _| Ok(as_plain(field, data_type.clone())))
}

/// The field with each enum in it replaced by its storage.
pub(crate) fn enums_as_codes(field: &FieldRef) -> Result<FieldRef> {
    map_enums(field, &mut |field, enum_type| Ok(as_plain(field, enum_type.storage_type())))
}

/// The field as a plain `data_type`, with its name, nullability and other metadata.
pub(crate) fn as_plain(field: &Field, data_type: DataType) -> Field {
    // Filtering, as removing keys would first copy the definition.
    let others =
        field.metadata().iter().filter(|(key, _)| *key != NAME_KEY && *key != METADATA_KEY);
    Field::new(field.name(), data_type, field.is_nullable())
        .with_metadata(others.collect::<arrow::datatypes::Metadata>())
}

/// The field as an enum, with its name, nullability and other metadata.
pub(crate) fn as_enum(field: &Field, enum_type: &AnyEnum) -> Field {
    let mut typed = enum_type.field(field.name(), field.is_nullable());
    for (key, value) in as_plain(field, DataType::Null).metadata() {
        typed.metadata_mut().insert(key, value);
    }
    typed
}

/// The field's type for a person: enums by their short name, at any depth.
pub(crate) fn short_type_name(field: &Field) -> String {
    type_name_with(field, &AnyEnum::short_name)
}

pub(crate) fn type_name_with(field: &Field, name_of: &dyn Fn(&AnyEnum) -> String) -> String {
    if is_enum(field) {
        return AnyEnum::from_field(field)
            .ok()
            .flatten()
            .map_or("a malformed enum".into(), |known| name_of(&known));
    }
    if !has_enum(field) {
        return field.data_type().to_string();
    }
    let named = matches!(field.data_type(), DataType::Struct(_) | DataType::Union(..));
    let inner = children(field.data_type()).into_iter().map(|child| match named {
        true => format!("{:?}: {}", child.name(), type_name_with(child, name_of)),
        false => type_name_with(child, name_of),
    });
    let kind = match field.data_type() {
        DataType::Struct(_) => "Struct",
        DataType::Union(..) => "Union",
        DataType::Map(..) => "Map",
        DataType::RunEndEncoded(..) => "RunEndEncoded",
        DataType::Dictionary(..) => "Dictionary",
        _ => "List",
    };
    format!("{kind}({})", inner.collect::<Vec<_>>().join(", "))
}

/// Strings, plain or in a dictionary.
pub(crate) fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => values.is_string(),
        other => other.is_string(),
    }
}
