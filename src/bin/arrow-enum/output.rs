//! Printing results as they arrive.

use std::io::{self, BufWriter, Write, stdout};
use std::sync::Arc;

use arrow::array::{RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow_enum::Result;
use arrow_enum::io::{Options, Writer};

use crate::arguments::{Format, Settings};
use crate::cells::{display, rows_of};
use crate::excerpt::Excerpt;
use crate::interrupts::Cancel;
use crate::table::Table;

/// Standard output, which fails once the statement is cancelled.
pub(crate) struct Output(Cancel);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.is_set() {
            true => Err(io::Error::other("cancelled")),
            // A slow terminal takes a while over more.
            false => stdout().write(&bytes[..bytes.len().min(BUFFER_BYTES)]),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        stdout().flush()
    }
}

const BUFFER_BYTES: usize = 64 << 10;

pub(crate) enum Printer {
    Table(Table<BufWriter<Output>>),
    Excerpt(Excerpt, BufWriter<Output>),
    Rows {
        writer: Box<Writer<BufWriter<Output>>>,
        /// With nested columns as text, for a format that cannot nest.
        printed: SchemaRef,
        /// CSV of one text column prints `""` for the empty string as for NULL, which a file refuses.
        has_empty_as_null: bool,
    },
}

fn holds_strings(data_type: &DataType) -> bool {
    data_type.is_string()
        || matches!(data_type, DataType::Dictionary(_, values) if values.is_string())
}

impl Printer {
    pub(crate) fn new(schema: SchemaRef, settings: Settings, cancel: &Cancel) -> Result<Self> {
        let output = BufWriter::with_capacity(BUFFER_BYTES, Output(cancel.clone()));
        let options = Options::new().with_header(!settings.no_header);
        let as_text = |field: &Arc<Field>| match field.data_type().is_nested()
            && settings.format != Format::Ndjson
        {
            true => Arc::new(Field::new(field.name(), DataType::Utf8, true)),
            false => Arc::clone(field),
        };
        let mut fields: Vec<_> = schema.fields().iter().map(as_text).collect();
        let has_empty_as_null = settings.format == Format::Csv
            && matches!(&fields[..], [only] if holds_strings(only.data_type()));
        if has_empty_as_null {
            fields[0] = Arc::new(Field::new(fields[0].name(), DataType::Utf8, true));
        }
        let printed = Arc::new(Schema::new(fields));
        let writer = match settings.format {
            Format::Table => {
                let header = (!settings.no_header)
                    .then(|| schema.fields().iter().map(|field| field.name().clone()).collect());
                let terminal = console::Term::stdout();
                return Ok(match terminal.is_term() {
                    true => Self::Excerpt(
                        Excerpt::new(header, settings.max_rows.get(), terminal.size().1.into()),
                        output,
                    ),
                    false => Self::Table(Table::new(output, header)),
                });
            }
            Format::Csv => Writer::csv(output, Arc::clone(&printed), &options),
            Format::Tsv => Writer::tsv(output, Arc::clone(&printed), &options),
            Format::Ndjson => Writer::json(output, Arc::clone(&printed), &options),
        };
        Ok(Self::Rows { writer: Box::new(writer?), printed, has_empty_as_null })
    }

    pub(crate) fn print(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.columns().iter().zip(batch.schema_ref().fields());
        match self {
            Self::Table(table) => {
                Ok(rows_of(batch)?.into_iter().try_for_each(|row| table.push(row))?)
            }
            Self::Excerpt(excerpt, _) => excerpt.push(batch),
            Self::Rows { writer, printed, has_empty_as_null: true } => {
                let texts = display(batch.column(0), batch.schema_ref().field(0))?.into_iter();
                let texts: StringArray =
                    texts.map(|text| text.filter(|text| !text.is_empty())).collect();
                writer.write(&RecordBatch::try_new(Arc::clone(printed), vec![Arc::new(texts)])?)
            }
            Self::Rows { writer, printed, .. } => {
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
            Self::Excerpt(excerpt, output) => excerpt.print(output),
            Self::Rows { writer, .. } => writer.finish().map(drop),
        }
    }
}
