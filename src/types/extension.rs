//! Enums as Arrow extension types.

use arrow::datatypes::{DataType, Field, Metadata};
use arrow::error::ArrowError;
use arrow_schema::extension::ExtensionType;

use super::definition::Definition;
use super::enum_type::{EnumType, NAME_KEY};
use super::width::Width;
use super::{cache, metadata};
use crate::error::{Error, Result};

impl<W: Width> ExtensionType for EnumType<W> {
    const NAME: &'static str = W::EXTENSION_NAME;

    type Metadata = Definition;

    fn metadata(&self) -> &Definition {
        self.definition()
    }

    fn serialize_metadata(&self) -> Option<String> {
        Some(self.json().into())
    }

    fn deserialize_metadata(json: Option<&str>) -> Result<Definition, ArrowError> {
        let json = json.ok_or_else(metadata::missing)?;
        Ok(Definition::from_json(json, W::BITS)?)
    }

    fn supports_data_type(&self, data_type: &DataType) -> Result<(), ArrowError> {
        Ok(check_storage::<W>(data_type)?)
    }

    fn try_new(data_type: &DataType, definition: Definition) -> Result<Self, ArrowError> {
        check_storage::<W>(data_type)?;
        Ok(Self::from_definition(definition)?)
    }

    fn try_new_from_field_metadata(
        data_type: &DataType,
        metadata: &Metadata,
    ) -> Result<Self, ArrowError> {
        Ok(read(data_type, metadata)?)
    }
}

impl<W: Width> TryFrom<&Field> for EnumType<W> {
    type Error = Error;

    fn try_from(field: &Field) -> Result<Self> {
        read(field.data_type(), field.metadata())
    }
}

fn read<W: Width>(data_type: &DataType, metadata: &Metadata) -> Result<EnumType<W>> {
    match metadata.get(NAME_KEY) {
        Some(name) if name == W::EXTENSION_NAME => check_storage::<W>(data_type)?,
        Some(name) => return Err(Error::mismatch(W::EXTENSION_NAME, name)),
        None => return Err(Error::mismatch(W::EXTENSION_NAME, data_type)),
    }
    cache::read(metadata)
}

fn check_storage<W: Width>(data_type: &DataType) -> Result<()> {
    if *data_type != W::DATA_TYPE {
        let expected = format!("{} as the storage of {}", W::DATA_TYPE, W::EXTENSION_NAME);
        return Err(Error::mismatch(expected, data_type));
    }
    Ok(())
}
