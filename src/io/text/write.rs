//! Writing CSV, TSV and JSON.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use arrow::json::writer::LineDelimited;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use arrow::{csv, json};

use super::{NULL, TextKind, charset, check_flat, clickhouse_types};
use crate::error::{Error, Quoted, Result};
use crate::escape::write_escaped;
use crate::io::options::Stated;
use crate::types::nested::enums_as_codes;

const SPECIAL: [char; 4] = ['\\', '\t', '\n', '\r'];
const CLICKHOUSE_TIME: &str = "%Y-%m-%d %H:%M:%S%.f";

/// Turns batches whose enums are encoded into the bytes of a file.
#[derive(Clone, Debug)]
pub(crate) struct TextWriter {
    kind: TextKind,
    stated: Stated,
    csv: csv::WriterBuilder,
    start: Vec<u8>,
}

impl TextWriter {
    /// `schema` has the enums, and `csv` the options for CSV without a row of types.
    pub(crate) fn new(
        kind: TextKind,
        schema: &Schema,
        stated: &Stated,
        csv: csv::WriterBuilder,
    ) -> Result<Self> {
        let csv = csv.with_header(false).with_delimiter(stated.delimiter.unwrap_or(b','));
        let mut writer = Self { kind, stated: stated.clone(), csv, start: Vec::new() };
        if kind != TextKind::Json {
            check_flat(schema)?;
            writer.start = writer.header(&Arc::new(schema.clone()))?;
        }
        writer.start = charset::encoded(writer.start, stated.charset()?, true)?;
        Ok(writer)
    }

    /// What comes before the rows.
    pub(crate) fn start(&self) -> &[u8] {
        &self.start
    }

    pub(crate) fn rows(&self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        match self.kind {
            TextKind::Json => {
                let builder = json::WriterBuilder::new().with_explicit_nulls(true);
                builder.build::<_, LineDelimited>(&mut text).write(batch)?;
            }
            TextKind::Csv if !self.has_types() => self.csv.clone().build(&mut text).write(batch)?,
            _ => text = self.fields(batch)?.into(),
        }
        charset::encoded(text, self.stated.charset()?, false)
    }

    fn has_types(&self) -> bool {
        self.stated.types_row == Some(true)
    }

    fn header(&self, schema: &SchemaRef) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        match (self.stated.has_header(), self.has_types()) {
            (false, false) => {}
            (false, true) => return Err(Error::invalid_file("a row of types needs a header")),
            (true, false) if self.kind == TextKind::Csv => {
                let empty = RecordBatch::new_empty(Arc::clone(schema));
                self.csv.clone().with_header(true).build(&mut text).write(&empty)?;
            }
            (true, has_types) => {
                let (mut names, mut types) = (String::new(), String::new());
                for (index, field) in schema.fields().iter().enumerate() {
                    self.push(&mut names, index, Some(field.name()), true)?;
                    let stored =
                        if self.stated.has_codes() { &enums_as_codes(field)? } else { field };
                    if has_types {
                        self.push(
                            &mut types,
                            index,
                            Some(&clickhouse_types::name_of(stored)?),
                            true,
                        )?;
                    }
                }
                text = if has_types { format!("{names}\n{types}\n") } else { names + "\n" }.into();
            }
        }
        Ok(text)
    }

    /// As ClickHouse writes them.
    fn fields(&self, batch: &RecordBatch) -> Result<String> {
        let time = self.has_types().then_some(CLICKHOUSE_TIME);
        let options = FormatOptions::new()
            .with_display_error(false)
            .with_timestamp_format(time)
            .with_timestamp_tz_format(time);
        let in_utc = |column: &ArrayRef| match column.data_type() {
            DataType::Timestamp(unit, Some(_)) if self.has_types() => {
                cast(column, &DataType::Timestamp(*unit, Some("+00:00".into())))
            }
            _ => Ok(Arc::clone(column)),
        };
        let columns = batch.columns().iter().map(in_utc).collect::<Result<Vec<_>, _>>()?;
        let columns = columns.iter().map(|column| {
            let is_text = !column.data_type().is_numeric();
            Ok((column.logical_nulls(), ArrayFormatter::try_new(column, &options)?, is_text))
        });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let (mut text, mut value) = (String::new(), String::new());
        for row in 0..batch.num_rows() {
            for (index, (nulls, formatter, is_text)) in columns.iter().enumerate() {
                value.clear();
                formatter.value(row).write(&mut value)?;
                let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
                self.push(&mut text, index, is_valid.then_some(&value), *is_text)?;
            }
            text.push('\n');
        }
        Ok(text)
    }

    fn push(
        &self,
        line: &mut String,
        index: usize,
        value: Option<&String>,
        is_text: bool,
    ) -> Result<()> {
        let is_csv = self.kind == TextKind::Csv;
        if index > 0 {
            line.push(if is_csv { self.csv.delimiter().into() } else { '\t' });
        }
        let written = match value {
            None => line.write_str(NULL),
            Some(value) if is_csv && is_text => write!(line, "\"{}\"", value.replace('"', "\"\"")),
            Some(value) if self.stated.escapes == Some(false) => {
                if value.contains(&SPECIAL[1..]) || value == NULL {
                    let value = Quoted(value);
                    return Err(Error::invalid_file(format!(
                        "TSV without escapes cannot hold {value}"
                    )));
                }
                line.write_str(value)
            }
            Some(value) if self.has_types() => {
                write_escaped(line, value, &['\\', '\t', '\n', '\r', '\''])
            }
            Some(value) => write_escaped(line, value, &SPECIAL),
        };
        written.expect("writing to a String cannot fail");
        Ok(())
    }
}
