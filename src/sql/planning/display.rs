//! Labels in printed results, and type names in `DESCRIBE`.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::Array;
use arrow::datatypes::{DataType, Field, Int8Type, Int16Type, Metadata};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use datafusion::common::types::DFExtensionType;
use datafusion::logical_expr::registry::{ExtensionTypeRegistration, ExtensionTypeRegistrationRef};

use crate::array::AnyEnumArray;
use crate::types::{AnyEnum, EnumType, METADATA_KEY, NAME_KEY, Width};

pub(in crate::sql) fn registrations() -> [ExtensionTypeRegistrationRef; 2] {
    [registration::<Int8Type>(), registration::<Int16Type>()]
}

fn registration<W: Width>() -> ExtensionTypeRegistrationRef {
    ExtensionTypeRegistration::new_arc(W::EXTENSION_NAME, |storage, json| {
        let metadata: Metadata = json
            .map(|json| (METADATA_KEY, json))
            .into_iter()
            .chain([(NAME_KEY, W::EXTENSION_NAME)])
            .collect();
        let field = Field::new("", storage.clone(), true).with_metadata(metadata);
        Ok(Arc::new(Shown(EnumType::<W>::try_from(&field)?.into())))
    })
}

#[derive(Debug)]
struct Shown(AnyEnum);

impl DFExtensionType for Shown {
    fn storage_type(&self) -> DataType {
        self.0.storage_type()
    }

    fn serialize_metadata(&self) -> Option<String> {
        Some(self.0.json().into())
    }

    fn display_name(&self) -> Option<Cow<'_, str>> {
        Some(self.0.to_string().into())
    }

    fn create_array_formatter<'a>(
        &self,
        array: &'a dyn Array,
        options: &FormatOptions<'a>,
    ) -> Result<Option<ArrayFormatter<'a>>> {
        Ok(Some(AnyEnumArray::try_new(array, &self.0)?.formatter(options)))
    }
}
