//! Turning the enums of a batch into what a file holds.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::adapter::{Adapter, assemble};
use super::delimited::NULL;
use super::foreign::labelled_field;
use super::options::Encoding;
use crate::error::{Error, Result};
use crate::types::AnyEnum;
use crate::types::nested::{
    as_enum, enums_as, enums_as_codes, has_enum, map_enums, short_type_name,
};

/// The kind of place that a column is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Csv,
    /// Text that has a NULL of its own: TSV, JSON, or the name of a folder.
    Text,
    Binary,
}

/// Checks every code, and gives batches that arrow's writers write as they are.
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    source: SchemaRef,
    /// Runs first, where the stored type would let a code that is no member through.
    check: Adapter,
    adapter: Adapter,
    /// For each CSV column where the empty field is a label, whether `\N` is one too.
    empty_is_label: Vec<Option<bool>>,
    rows: usize,
}

impl Encoder {
    pub(crate) fn new(
        source: SchemaRef,
        target_of: impl Fn(&Field) -> (Target, Option<Encoding>),
    ) -> Result<Self> {
        let (mut fields, mut empty_is_label) = (Vec::new(), Vec::new());
        for field in source.fields() {
            let (target, encoding) = target_of(field);
            fields.push(
                stored_field(field, target, encoding)
                    .map_err(|error| error.in_column(field.name()))?,
            );
            let labelled = AnyEnum::from_field(field)?
                .filter(|_| target == Target::Csv && encoding != Some(Encoding::Codes));
            empty_is_label.push(
                labelled
                    .filter(|known| known.code_of("").is_some())
                    .map(|known| known.code_of(NULL).is_some()),
            );
        }
        let stored = Arc::new(Schema::new_with_metadata(fields, source.metadata().clone()));
        let check = Adapter::by_position(&source, Arc::clone(&source))?;
        Ok(Self {
            adapter: Adapter::by_position(&source, stored)?,
            source,
            check,
            empty_is_label,
            rows: 0,
        })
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
        let batch = self.adapter.apply(&self.check.apply(batch)?)?;
        let columns =
            batch.columns().iter().zip(&self.empty_is_label).map(|(column, empty_is_label)| {
                match empty_is_label {
                    Some(null_is_label) if column.null_count() > 0 => {
                        spell_nulls(column, *null_is_label)
                    }
                    _ => Ok(Arc::clone(column)),
                }
            });
        assemble(batch.schema_ref(), columns, batch.num_rows(), &mut self.rows)
    }
}

fn stored_field(field: &FieldRef, target: Target, encoding: Option<Encoding>) -> Result<FieldRef> {
    match (target, encoding) {
        _ if !has_enum(field) => Ok(Arc::clone(field)),
        (Target::Binary, Some(Encoding::Labels)) => {
            map_enums(field, &mut |field, enum_type| Ok(labelled_field(field, &enum_type)))
        }
        // The canonical spelling, whatever the field came with.
        (Target::Binary, _) => {
            map_enums(field, &mut |field, enum_type| Ok(as_enum(field, &enum_type)))
        }
        (_, Some(Encoding::Codes)) => enums_as_codes(field),
        _ => enums_as(field, &DataType::LargeUtf8),
    }
}

fn spell_nulls(labels: &ArrayRef, null_is_label: bool) -> Result<ArrayRef> {
    if null_is_label {
        return Err(Error::invalid_file(
            "CSV has no way to write NULL when both '' and '\\N' are labels; use TSV or JSON",
        ));
    }
    Ok(Arc::new(LargeStringArray::from_iter_values(
        labels.as_string::<i64>().iter().map(|label| label.unwrap_or(NULL)),
    )))
}
