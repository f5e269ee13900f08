//! Reading JSON, one object a row.

use std::io::{BufReader, Read};
use std::sync::Arc;

use arrow::array::RecordBatchIterator;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::json::ReaderBuilder;

use super::options::Options;
use super::reader::{Reader, adapted};
use super::text;
use crate::error::Result;
use crate::types::nested::enums_as;

impl<'a> Reader<'a> {
    /// Reads newline-delimited JSON with the columns of `schema`.
    ///
    /// A label is a JSON string. A number in its place is an error, unless the options ask for
    /// codes.
    pub fn json(
        input: impl Read + Send + 'a,
        schema: SchemaRef,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || {
            let schema = options.project(schema)?;
            // Floats, since arrow would cut 1.5 to 1. Nullable, so that a NULL is met with its row.
            let written_as = if options.reads_codes() { DataType::Float64 } else { DataType::Utf8 };
            let as_written = |field: &FieldRef| {
                Ok(Field::clone(&*enums_as(field, &written_as)?).with_nullable(true))
            };
            let source = Arc::new(Schema::new(
                schema.fields().iter().map(as_written).collect::<Result<Vec<_>>>()?,
            ));
            let rows = ReaderBuilder::new(Arc::clone(&source))
                .with_batch_size(options.batch_size)
                .with_flatten(options.json_array)
                .build(BufReader::with_capacity(64 << 10, text::utf8(input)?))?;
            let explained = rows.map(|batch| batch.map_err(|error| text::explain(error).into()));
            adapted(RecordBatchIterator::new(explained, source), schema)
        })
    }
}
