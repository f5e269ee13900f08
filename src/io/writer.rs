//! The writer of every format.

use std::io::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::ipc::writer::{FileWriter, StreamWriter};
use arrow::json::writer::LineDelimited;
use arrow::{csv, json};

use super::encoder::{Encoder, Target};
use super::options::Options;
use super::text::check_flat;
use super::{raw, tsv};
use crate::error::Result;

/// Writes batches of one schema to a file. Call [`finish`](Self::finish) after the last.
///
/// A code that is no member is an error with its column and row, and nothing of that batch is
/// written.
pub struct Writer<W: Write + Send> {
    encoder: Encoder,
    format: Format<W>,
    options: Options,
}

enum Format<W: Write + Send> {
    Csv(W),
    Tsv(W),
    Json(json::Writer<W, LineDelimited>),
    Ipc(FileWriter<W>),
    IpcStream(StreamWriter<W>),
    #[cfg(feature = "parquet")]
    Parquet(Box<parquet::arrow::ArrowWriter<W>>),
    Raw(W),
}

impl<W: Write + Send> Writer<W> {
    /// Writes CSV. NULL is the empty field, or `\N` in an enum that has the empty label.
    pub fn csv(mut output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Csv, options, |stored| {
            check_flat(stored)?;
            write_csv(
                &mut output,
                &RecordBatch::new_empty(Arc::clone(stored)),
                options,
                options.header,
            )?;
            Ok(Format::Csv(output))
        })
    }

    /// Writes tab-separated text with backslash escapes and `\N` for NULL.
    pub fn tsv(mut output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Text, options, |stored| {
            check_flat(stored)?;
            if options.header {
                tsv::write_header(&mut output, stored)?;
            }
            Ok(Format::Tsv(output))
        })
    }

    /// Writes newline-delimited JSON, with `null` for NULL.
    pub fn json(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Text, options, |_| {
            Ok(Format::Json(json::WriterBuilder::new().with_explicit_nulls(true).build(output)))
        })
    }

    /// Writes an Arrow IPC file.
    pub fn ipc(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Binary, options, |stored| {
            Ok(Format::Ipc(FileWriter::try_new(output, stored)?))
        })
    }

    /// Writes an Arrow IPC stream.
    pub fn ipc_stream(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Binary, options, |stored| {
            Ok(Format::IpcStream(StreamWriter::try_new(output, stored)?))
        })
    }

    /// Writes a Parquet file.
    #[cfg(feature = "parquet")]
    pub fn parquet(
        output: W,
        schema: SchemaRef,
        options: &Options,
        properties: Option<parquet::file::properties::WriterProperties>,
    ) -> Result<Self> {
        Self::new(schema, Target::Binary, options, |stored| {
            let writer =
                parquet::arrow::ArrowWriter::try_new(output, Arc::clone(stored), properties);
            Ok(Format::Parquet(Box::new(writer.map_err(arrow::error::ArrowError::from)?)))
        })
    }

    /// Writes one or two little-endian bytes a row. `schema` has one column, an enum, and a NULL
    /// in it is an error.
    pub fn raw(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        raw::only_enum(&schema)?;
        let required = Schema::new(vec![Field::clone(schema.field(0)).with_nullable(false)]);
        let codes = Options { encoding: None, ..options.clone() };
        Self::new(Arc::new(required), Target::Binary, &codes, |_| Ok(Format::Raw(output)))
    }

    fn new(
        schema: SchemaRef,
        target: Target,
        options: &Options,
        start: impl FnOnce(&SchemaRef) -> Result<Format<W>>,
    ) -> Result<Self> {
        let encoder = Encoder::new(schema, |_| (target, options.encoding))?;
        let format = start(encoder.schema()).map_err(|error| options.locate(error))?;
        Ok(Self { encoder, format, options: options.clone() })
    }

    /// Writes a batch, whose columns must be of the writer's types.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.write_encoded(batch).map_err(|error| self.options.locate(error))
    }

    fn write_encoded(&mut self, batch: &RecordBatch) -> Result<()> {
        self.encoder.check_schema(batch)?;
        let batch = &self.encoder.encode(batch)?;
        match &mut self.format {
            Format::Csv(output) => write_csv(output, batch, &self.options, false)?,
            Format::Tsv(output) => tsv::write_rows(output, batch)?,
            Format::Json(writer) => writer.write(batch)?,
            Format::Ipc(writer) => writer.write(batch)?,
            Format::IpcStream(writer) => writer.write(batch)?,
            #[cfg(feature = "parquet")]
            Format::Parquet(writer) => {
                writer.write(batch).map_err(arrow::error::ArrowError::from)?
            }
            Format::Raw(output) => raw::write(output, batch)?,
        }
        Ok(())
    }

    /// Ends the file, flushes it, and gives the output back.
    pub fn finish(self) -> Result<W> {
        let finish = || {
            let mut output = match self.format {
                Format::Csv(output) | Format::Tsv(output) | Format::Raw(output) => output,
                Format::Json(writer) => writer.into_inner(),
                Format::Ipc(writer) => writer.into_inner()?,
                Format::IpcStream(writer) => writer.into_inner()?,
                #[cfg(feature = "parquet")]
                Format::Parquet(writer) => {
                    writer.into_inner().map_err(arrow::error::ArrowError::from)?
                }
            };
            output.flush()?;
            Ok(output)
        };
        finish().map_err(|error| self.options.locate(error))
    }
}

impl<W: Write + Send> std::fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Writer").field("options", &self.options).finish_non_exhaustive()
    }
}

/// Through a buffer, since arrow's writer loses the kind of an I/O error and panics on a late one.
fn write_csv(
    output: &mut impl Write,
    batch: &RecordBatch,
    options: &Options,
    header: bool,
) -> Result<()> {
    let mut text = Vec::new();
    csv::WriterBuilder::new()
        .with_header(header)
        .with_delimiter(options.delimiter)
        .build(&mut text)
        .write(batch)?;
    Ok(output.write_all(&text)?)
}
