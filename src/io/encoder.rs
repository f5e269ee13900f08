//! Turning the enums of a batch into what a file holds.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::adapter::Adapter;
use super::labelled::labelled_field;
use super::options::{Encoding, Stated};
use crate::error::{Error, Result};
use crate::types::AnyEnum;
use crate::types::nested::{
    as_enum, enums_as, enums_as_codes, has_enum, map_enums, short_type_name,
};

/// The kind of place that a column is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Text,
    /// The name of a folder.
    #[cfg(feature = "datafusion")]
    Partition,
    Ipc,
    #[cfg(feature = "parquet")]
    Parquet,
}

/// Checks every code, and gives batches that arrow's writers write as they are.
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    source: SchemaRef,
    /// Runs first, where the stored type would let a code that is no member through.
    check: Adapter,
    adapter: Adapter,
}

impl Encoder {
    pub(crate) fn new(
        source: SchemaRef,
        stated: &Stated,
        target_of: impl Fn(&Field) -> Target,
    ) -> Result<Self> {
        let mut fields = Vec::new();
        for field in source.fields() {
            let stored = stored_field(field, target_of(field), stated.encoding);
            fields.push(stored.map_err(|error| error.in_column(field.name()))?);
        }
        let stored = Arc::new(Schema::new_with_metadata(fields, source.metadata().clone()));
        let check = Adapter::by_position(&source, Arc::clone(&source))?;
        Ok(Self { adapter: Adapter::by_position(&source, stored)?, source, check })
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        self.adapter.schema()
    }

    /// Refuses a batch whose codes would be given the labels of another type.
    pub(super) fn check_schema(&self, batch: &RecordBatch) -> Result<()> {
        let (expected, found) = (self.source.fields(), batch.schema_ref().fields());
        if expected.len() != found.len() {
            return Err(Error::mismatch(format!("{} columns", expected.len()), found.len()));
        }
        for (expected, found) in
            expected.iter().zip(found).filter(|(expected, found)| !Arc::ptr_eq(expected, found))
        {
            if expected.data_type() != found.data_type()
                || AnyEnum::from_field(expected)? != AnyEnum::from_field(found)?
            {
                return Err(Error::mismatch(short_type_name(expected), short_type_name(found))
                    .in_column(expected.name()));
            }
        }
        Ok(())
    }

    pub(crate) fn encode(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        self.adapter.apply(&self.check.apply(batch)?)
    }
}

fn stored_field(field: &FieldRef, target: Target, encoding: Option<Encoding>) -> Result<FieldRef> {
    match (target, encoding) {
        _ if !has_enum(field) => Ok(Arc::clone(field)),
        #[cfg(feature = "datafusion")]
        (Target::Partition, _) => enums_as(field, &DataType::LargeUtf8),
        (Target::Text, Some(Encoding::Codes)) => enums_as_codes(field),
        (Target::Text, _) => enums_as(field, &DataType::LargeUtf8),
        // Parquet's writer keeps only the values that it meets, and in the order that it meets them.
        (_, Some(Encoding::Labels)) => map_enums(field, &mut |field, enum_type| {
            Ok(labelled_field(field, &enum_type).with_dict_is_ordered(target == Target::Ipc))
        }),
        // The canonical spelling, whatever the field came with.
        _ => map_enums(field, &mut |field, enum_type| Ok(as_enum(field, &enum_type))),
    }
}
