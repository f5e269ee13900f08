//! Turning the enums of a batch into what a file holds.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::adapter::{Adapter, assemble};
use super::foreign::labelled_field;
use super::options::{Encoding, Stated};
use super::text::{NULL, TextKind};
use crate::error::{Error, Quoted, Result};
use crate::types::AnyEnum;
use crate::types::nested::{
    as_enum, enums_as, enums_as_codes, has_enum, map_enums, short_type_name,
};

/// The kind of place that a column is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Text(TextKind),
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
    nulls: Vec<Nulls>,
    rows: usize,
}

/// What becomes of a column's NULLs.
#[derive(Clone, Debug)]
enum Nulls {
    Kept,
    /// In CSV where the empty field is a label.
    BackslashN,
    Refused(String),
}

impl Nulls {
    fn of(field: &Field, target: Target, stated: &Stated) -> Result<Self> {
        let is_plain_csv = target == Target::Text(TextKind::Csv) && stated.types_row != Some(true);
        let labelled = AnyEnum::from_field(field)?.filter(|_| is_plain_csv && !stated.has_codes());
        let is_label = |text| labelled.as_ref().is_some_and(|known| known.code_of(text).is_some());
        Ok(match stated.written_null.as_deref().unwrap_or_default() {
            "" if is_label("") && is_label(NULL) => Self::Refused(
                "CSV has no way to write NULL when both '' and '\\N' are labels; use TSV or JSON"
                    .into(),
            ),
            "" if is_label("") => Self::BackslashN,
            own if is_label(own) => Self::Refused(format!(
                "NULL would be written as {}, which is a label; choose another null_value",
                Quoted(own)
            )),
            _ => Self::Kept,
        })
    }

    fn apply(&self, column: &ArrayRef) -> Result<ArrayRef> {
        match self {
            Self::BackslashN if column.null_count() > 0 => {
                let labels = column.as_string::<i64>().iter().map(|label| label.unwrap_or(NULL));
                Ok(Arc::new(LargeStringArray::from_iter_values(labels)))
            }
            Self::Refused(reason) if column.null_count() > 0 => Err(Error::invalid_file(reason)),
            _ => Ok(Arc::clone(column)),
        }
    }
}

impl Encoder {
    pub(crate) fn new(
        source: SchemaRef,
        stated: &Stated,
        target_of: impl Fn(&Field) -> Target,
    ) -> Result<Self> {
        let (mut fields, mut nulls) = (Vec::new(), Vec::new());
        for field in source.fields() {
            let stored = stored_field(field, target_of(field), stated.encoding);
            fields.push(stored.map_err(|error| error.in_column(field.name()))?);
            nulls.push(Nulls::of(field, target_of(field), stated)?);
        }
        let stored = Arc::new(Schema::new_with_metadata(fields, source.metadata().clone()));
        let check = Adapter::by_position(&source, Arc::clone(&source))?;
        Ok(Self { adapter: Adapter::by_position(&source, stored)?, source, check, nulls, rows: 0 })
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
            batch.columns().iter().zip(&self.nulls).map(|(column, nulls)| nulls.apply(column));
        assemble(batch.schema_ref(), columns, batch.num_rows(), &mut self.rows)
    }
}

fn stored_field(field: &FieldRef, target: Target, encoding: Option<Encoding>) -> Result<FieldRef> {
    match (target, encoding) {
        _ if !has_enum(field) => Ok(Arc::clone(field)),
        #[cfg(feature = "datafusion")]
        (Target::Partition, _) => enums_as(field, &DataType::LargeUtf8),
        (Target::Text(_), Some(Encoding::Codes)) => enums_as_codes(field),
        (Target::Text(_), _) => enums_as(field, &DataType::LargeUtf8),
        // Parquet's writer keeps only the values that it meets, and in the order that it meets them.
        (_, Some(Encoding::Labels)) => map_enums(field, &mut |field, enum_type| {
            Ok(labelled_field(field, &enum_type).with_dict_is_ordered(target == Target::Ipc))
        }),
        // The canonical spelling, whatever the field came with.
        _ => map_enums(field, &mut |field, enum_type| Ok(as_enum(field, &enum_type))),
    }
}
