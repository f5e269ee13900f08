//! Printing results as they arrive.

use std::io::{BufWriter, Stdout, Write, stdout};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::util::display::{ArrayFormatter, ArrayFormatterFactory, FormatOptions};
use arrow_enum::io::{Options, Writer};
use arrow_enum::{LabelFormatter, Result};

use crate::arguments::{Format, Settings};
use crate::table::Table;

pub(crate) enum Printer {
    Table(Table<BufWriter<Stdout>>),
    /// With the schema in which nested columns are text, for a format that cannot nest.
    Rows(Box<Writer<BufWriter<Stdout>>>, SchemaRef),
}

impl Printer {
    pub(crate) fn new(schema: SchemaRef, settings: Settings) -> Result<Self> {
        let output = BufWriter::with_capacity(64 << 10, stdout());
        let options = Options::new().with_header(!settings.no_header);
        let as_text = |field: &Arc<Field>| match field.data_type().is_nested()
            && settings.format != Format::Ndjson
        {
            true => Arc::new(Field::new(field.name(), DataType::Utf8, true)),
            false => Arc::clone(field),
        };
        let printed =
            Arc::new(Schema::new(schema.fields().iter().map(as_text).collect::<Vec<_>>()));
        let writer = match settings.format {
            Format::Table => {
                let names = schema.fields().iter().map(|field| field.name().clone()).collect();
                return Ok(Self::Table(Table::new(output, names, !settings.no_header)));
            }
            Format::Csv => Writer::csv(output, Arc::clone(&printed), &options),
            Format::Tsv => Writer::tsv(output, Arc::clone(&printed), &options),
            Format::Ndjson => Writer::json(output, Arc::clone(&printed), &options),
        };
        Ok(Self::Rows(Box::new(writer?), printed))
    }

    pub(crate) fn print(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.columns().iter().zip(batch.schema_ref().fields());
        match self {
            Self::Table(table) => {
                let columns = columns
                    .map(|(column, field)| display(column, field))
                    .collect::<Result<Vec<_>>>()?;
                (0..batch.num_rows()).try_for_each(|row| {
                    table.push(
                        columns
                            .iter()
                            .map(|column| column[row].clone().unwrap_or_else(|| NULL.into()))
                            .collect(),
                    )
                })?;
                Ok(())
            }
            Self::Rows(writer, printed) => {
                let columns = columns.zip(printed.fields()).map(|((column, field), printed)| {
                    match column.data_type() == printed.data_type() {
                        true => Ok(Arc::clone(column)),
                        false => Ok(Arc::new(StringArray::from(display(column, field)?)) as _),
                    }
                });
                writer.write(&RecordBatch::try_new(
                    Arc::clone(printed),
                    columns.collect::<Result<_>>()?,
                )?)
            }
        }
    }

    pub(crate) fn finish(self) -> Result<()> {
        match self {
            Self::Table(table) => Ok(table.finish()?.flush()?),
            Self::Rows(writer, _) => writer.finish().map(drop),
        }
    }
}

const NULL: &str = "NULL";

/// Each value as text, with labels for enums.
fn display(column: &ArrayRef, field: &Field) -> Result<Vec<Option<String>>> {
    let options = FormatOptions::new()
        .with_null(NULL)
        .with_display_error(false)
        .with_formatter_factory(Some(&LabelFormatter));
    let formatter = match LabelFormatter.create_array_formatter(column, &options, Some(field))? {
        Some(labels) => labels,
        None => ArrayFormatter::try_new(column, &options)?,
    };
    let nulls = column.logical_nulls();
    let text = |row| {
        nulls
            .as_ref()
            .is_none_or(|nulls| nulls.is_valid(row))
            .then(|| formatter.value(row).try_to_string())
            .transpose()
    };
    Ok((0..column.len()).map(text).collect::<Result<_, _>>()?)
}
