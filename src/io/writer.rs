//! The writer of every format.

use std::io::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::ipc::writer::{FileWriter, StreamWriter};

use super::encoder::{Encoder, Target};
use super::options::{Encoding, Options};
use super::raw;
use super::text::{TextKind, TextWriter};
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
    Text {
        output: W,
        text: Box<TextWriter>,
        has_rows: bool,
    },
    Ipc(FileWriter<W>),
    IpcStream(StreamWriter<W>),
    #[cfg(feature = "parquet")]
    Parquet(Box<parquet::arrow::ArrowWriter<W>>),
    Raw(W),
}

impl<W: Write + Send> Writer<W> {
    /// Writes CSV. NULL is the empty field, or `\N` in an enum that has the empty label. The
    /// empty string is `""`.
    pub fn csv(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::text(TextKind::Csv, output, schema, options)
    }

    /// Writes tab-separated text with backslash escapes and `\N` for NULL.
    pub fn tsv(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::text(TextKind::Tsv, output, schema, options)
    }

    /// Writes newline-delimited JSON, with `null` for NULL.
    pub fn json(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::text(TextKind::Json, output, schema, options)
    }

    fn text(kind: TextKind, mut output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(Arc::clone(&schema), Target::Text, options, |_| {
            let text = TextWriter::new(kind, &schema, &options.stated, Default::default())?;
            output.write_all(text.start())?;
            Ok(Format::Text { output, text: Box::new(text), has_rows: false })
        })
    }

    /// Writes an Arrow IPC file.
    pub fn ipc(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Ipc, options, |stored| {
            Ok(Format::Ipc(FileWriter::try_new(output, stored)?))
        })
    }

    /// Writes an Arrow IPC stream.
    pub fn ipc_stream(output: W, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::new(schema, Target::Ipc, options, |stored| {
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
        Self::new(schema, Target::Parquet, options, |stored| {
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
        let codes = options.clone().with_encoding(Encoding::Codes);
        Self::new(Arc::new(required), Target::Ipc, &codes, |_| Ok(Format::Raw(output)))
    }

    fn new(
        schema: SchemaRef,
        target: Target,
        options: &Options,
        start: impl FnOnce(&SchemaRef) -> Result<Format<W>>,
    ) -> Result<Self> {
        let encoder = Encoder::new(schema, &options.stated, |_| target)?;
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
            Format::Text { output, text, has_rows } => {
                output.write_all(&text.rows(batch, !*has_rows)?)?;
                *has_rows |= batch.num_rows() > 0;
            }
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
                Format::Text { output, .. } | Format::Raw(output) => output,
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
