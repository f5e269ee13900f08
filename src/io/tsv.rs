//! What sets TSV apart from CSV: backslash escapes in place of quotes.

use std::fmt::Write as _;
use std::io::{self, BufRead, BufReader, Read, Write};

use arrow::array::{Array, RecordBatch, StringArray};
use arrow::csv::reader::Format;
use arrow::datatypes::Schema;
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::delimited::NULL;
use crate::error::{Error, Result};
use crate::escape::{unescape, write_escaped};

const SPECIAL: [char; 4] = ['\\', '\t', '\n', '\r'];

/// Nothing is quoted, so the quote is a byte that UTF-8 never has.
pub(super) fn dialect() -> Format {
    Format::default().with_quote(0xff)
}

pub(super) fn unescape_all(text: &StringArray) -> Result<StringArray> {
    let invalid = |row, text: &str| Error::InvalidValue {
        text: text.into(),
        data_type: "text with backslash escapes".into(),
        row: Some(row),
    };
    let rows = text.iter().enumerate();
    rows.map(|(row, text)| {
        text.map(|text| unescape(text).ok_or_else(|| invalid(row, text))).transpose()
    })
    .collect()
}

pub(super) fn write_header(output: &mut impl Write, schema: &Schema) -> Result<()> {
    let mut line = String::new();
    for (index, field) in schema.fields().iter().enumerate() {
        push_field(&mut line, index, Some(field.name()));
    }
    Ok(writeln!(output, "{line}")?)
}

pub(super) fn write_rows(output: &mut impl Write, batch: &RecordBatch) -> Result<()> {
    let options = FormatOptions::new().with_display_error(false);
    let columns = batch
        .columns()
        .iter()
        .map(|column| Ok((column.logical_nulls(), ArrayFormatter::try_new(column, &options)?)));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let (mut text, mut value) = (String::new(), String::new());
    for row in 0..batch.num_rows() {
        for (index, (nulls, formatter)) in columns.iter().enumerate() {
            value.clear();
            formatter.value(row).write(&mut value)?;
            push_field(
                &mut text,
                index,
                nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then_some(&value),
            );
        }
        text.push('\n');
    }
    Ok(output.write_all(text.as_bytes())?)
}

fn push_field(line: &mut String, index: usize, value: Option<&String>) {
    line.push_str(if index == 0 { "" } else { "\t" });
    let written = match value {
        Some(value) => write_escaped(line, value, &SPECIAL),
        None => line.write_str(NULL),
    };
    written.expect("writing to a String cannot fail");
}

/// Puts an empty field before each line.
///
/// With one column, the empty string is a blank line, and arrow's parser would skip it.
pub(super) struct KeepBlankLines<R> {
    input: BufReader<R>,
    line: io::Cursor<Vec<u8>>,
}

impl<R: Read> KeepBlankLines<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input: BufReader::new(input), line: io::Cursor::default() }
    }
}

impl<R: Read> Read for KeepBlankLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.fill_buf()?.is_empty() {
            self.line.set_position(0);
            let lines = self.line.get_mut();
            lines.clear();
            while lines.len() < buffer.len() && !self.input.fill_buf()?.is_empty() {
                lines.push(b'\t');
                self.input.read_until(b'\n', lines)?;
            }
        }
        self.line.read(buffer)
    }
}
