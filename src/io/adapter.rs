//! Bringing the batches of a file to the schema that is wanted.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::{Field, Schema, SchemaRef};

use super::names::stored_places;
use super::options::Stated;
use crate::compute::Conversion;
use crate::error::{Error, Result};

/// Converts columns, checks every code, and says where a value is refused.
#[derive(Clone, Debug)]
pub(crate) struct Adapter {
    schema: SchemaRef,
    /// For each column, its place in the source and its conversion. One without is all NULL.
    sources: Vec<Option<(usize, Conversion)>>,
    rows: usize,
}

impl Adapter {
    /// Finds each column of a file by name.
    pub(super) fn by_name(source: &Schema, schema: SchemaRef, stated: &Stated) -> Result<Self> {
        let places = stored_places(source, &schema)?;
        Self::new(source, schema, &places, stated)
    }

    pub(crate) fn by_position(source: &Schema, schema: SchemaRef) -> Result<Self> {
        let places: Vec<_> = (0..schema.fields().len()).map(Some).collect();
        Self::new(source, schema, &places, &Stated::default())
    }

    /// `places` has the position in `source` of each column of `schema`.
    pub(super) fn new(
        source: &Schema,
        schema: SchemaRef,
        places: &[Option<usize>],
        stated: &Stated,
    ) -> Result<Self> {
        let sources = schema.fields().iter().zip(places);
        let sources = sources.map(|(field, &place)| source_of(source, place, field, stated));
        Ok(Self { sources: sources.collect::<Result<_>>()?, schema, rows: 0 })
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub(crate) fn apply(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let columns =
            self.sources.iter().zip(self.schema.fields()).map(|(source, field)| match source {
                Some((index, conversion)) => conversion.apply(batch.column(*index)),
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            });
        assemble(&self.schema, columns, batch.num_rows(), &mut self.rows)
    }
}

/// The place in `source` that a column is read from, and its conversion. `None` makes it NULL.
pub(super) fn source_of(
    source: &Schema,
    place: Option<usize>,
    field: &Field,
    stated: &Stated,
) -> Result<Option<(usize, Conversion)>> {
    let found = match place {
        Some(index) => Conversion::validating(source.field(index), field)
            .map(|conversion| Some((index, stated.applied_to(conversion)))),
        None if field.is_nullable() => Ok(None),
        None => Err(Error::invalid_file("it is NOT NULL, but the file has no such column")),
    };
    found.map_err(|error| error.in_column(field.name()))
}

/// Makes a batch of the next `rows` rows of a file, of which `rows_before` have been seen.
pub(super) fn assemble(
    schema: &SchemaRef,
    columns: impl Iterator<Item = Result<ArrayRef>>,
    rows: usize,
    rows_before: &mut usize,
) -> Result<RecordBatch> {
    let first_row = *rows_before + 1;
    *rows_before += rows;
    let checked = columns.zip(schema.fields()).map(|(column, field)| {
        let column = column.and_then(|column| {
            match column.nulls().filter(|nulls| !field.is_nullable() && nulls.null_count() > 0) {
                Some(nulls) => {
                    Err(Error::UnexpectedNull { row: nulls.iter().position(|valid| !valid) })
                }
                None => Ok(column),
            }
        });
        column.map_err(|error| error.map_row(|row| Some(first_row + row)).in_column(field.name()))
    });
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        checked.collect::<Result<_>>()?,
        &options,
    )?)
}
