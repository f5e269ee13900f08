//! Writing CSV, TSV and JSON.

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::json::writer::LineDelimited;
use arrow::{csv, json};
use encoding_rs::{Encoding, UTF_8};

use super::write_fields::RecordWriter;
use super::{TextKind, charset, check_flat};
use crate::error::Result;
use crate::io::options::Stated;

/// Turns batches whose enums are encoded into the bytes of a file.
#[derive(Clone, Debug)]
pub(crate) struct TextWriter {
    /// Absent for JSON.
    records: Option<RecordWriter>,
    charset: &'static Encoding,
    start: Vec<u8>,
}

impl TextWriter {
    /// `schema` has the enums, and `style` the options that only a writer of CSV has.
    pub(crate) fn new(
        kind: TextKind,
        schema: &Schema,
        stated: &Stated,
        style: csv::WriterBuilder,
    ) -> Result<Self> {
        let mut writer = Self { records: None, charset: stated.charset()?, start: Vec::new() };
        if kind != TextKind::Json {
            check_flat(schema)?;
            let records = RecordWriter::new(schema, kind == TextKind::Tsv, stated, style)?;
            (writer.start, writer.records) = (records.start(schema)?, Some(records));
        }
        writer.start = writer.marked(charset::encoded(writer.start.clone(), writer.charset, true)?);
        Ok(writer)
    }

    /// What comes before the rows.
    pub(crate) fn start(&self) -> &[u8] {
        &self.start
    }

    /// `is_first` says that no row has been written.
    pub(crate) fn rows(&self, batch: &RecordBatch, is_first: bool) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        match &self.records {
            Some(records) => text = records.rows(batch)?,
            None => {
                let builder = json::WriterBuilder::new().with_explicit_nulls(true);
                builder.build::<_, LineDelimited>(&mut text).write(batch)?;
            }
        }
        let text = charset::encoded(text, self.charset, false)?;
        Ok(if is_first && self.start.is_empty() { self.marked(text) } else { text })
    }

    fn marked(&self, start: Vec<u8>) -> Vec<u8> {
        match self.charset == UTF_8 && charset::needs_mark(&start) {
            true => ["\u{feff}".as_bytes(), &start].concat(),
            false => start,
        }
    }
}
