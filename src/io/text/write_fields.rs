//! Writing the records of CSV and TSV so that the reader takes each field for what it was.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::csv::{QuoteStyle, WriterBuilder};
use arrow::datatypes::{DataType, Field, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::quotes::looks_quoted;
use super::spelling::{Nulls, Spelling};
use super::split::Syntax;
use super::{NULL, clickhouse_types};
use crate::error::{Error, Quoted, Result};
use crate::escape::write_escaped;
use crate::io::options::Stated;
use crate::types::nested::enums_as_codes;

const CLICKHOUSE_TIME: &str = "%Y-%m-%d %H:%M:%S%.f";
/// Those that the reader tries where the format's own is in no line.
const GUESSED_DELIMITERS: &[u8] = b",;\t|";

#[derive(Clone, Debug)]
pub(super) struct RecordWriter {
    spelling: Spelling,
    stated: Stated,
    /// DataFusion's options that only a writer has.
    style: WriterBuilder,
    /// The bytes that a field can hold only in quotes or escaped.
    is_special: [bool; 256],
    columns: Vec<ColumnWriter>,
}

#[derive(Clone, Debug)]
struct ColumnWriter {
    nulls: Nulls,
    /// The field for NULL, if there is one that is no label.
    null: Option<Vec<u8>>,
    /// Whether the options on white space apply. A label without its spaces may be another.
    is_trimmed: bool,
}

fn cannot_hold(what: &str, value: &str, advice: &str) -> Error {
    Error::invalid_file(format!("{what} cannot hold {}; {advice}", Quoted(value)))
}

impl RecordWriter {
    pub(super) fn new(
        schema: &Schema,
        is_tsv: bool,
        stated: &Stated,
        style: WriterBuilder,
    ) -> Result<Self> {
        let delimiter = if is_tsv { b'\t' } else { stated.delimiter.unwrap_or(b',') };
        let spelling = Spelling {
            has_types_row: stated.types_row == Some(true),
            has_one_column: schema.fields().len() == 1,
            ..Spelling::new(delimiter, stated.quotes.unwrap_or(!is_tsv), is_tsv, stated)
        };
        let Syntax { quote, quote_escape, terminator, comment, .. } = spelling.syntax;
        let mut special = vec![delimiter, b'\n', b'\r'];
        special.extend(terminator);
        if quote.is_some() {
            special.extend([quote, quote_escape, comment].into_iter().flatten());
            special.extend(GUESSED_DELIMITERS.iter().filter(|_| spelling.has_one_column));
        }
        let is_special = std::array::from_fn(|byte| special.contains(&(byte as u8)));
        let mut writer =
            Self { spelling, stated: stated.clone(), style, is_special, columns: Vec::new() };
        let columns = schema
            .fields()
            .iter()
            .enumerate()
            .map(|(place, field)| writer.column(field, place == 0));
        writer.columns = columns.collect::<Result<_>>()?;
        Ok(writer)
    }

    fn column(&self, field: &Field, is_first: bool) -> Result<ColumnWriter> {
        let nulls = Nulls::new(field, self.spelling, &self.stated)?;
        let spellings = match self.stated.null_value.as_deref() {
            Some("") => vec!["", NULL],
            Some(own) => vec![own],
            None if self.spelling.is_datafusions(&self.stated) => vec![""],
            None if self.spelling.has_backslash_null() => vec![NULL],
            None => vec!["", NULL],
        };
        let written = |text: &str| {
            // Without quotes, the last two could make a line that is skipped.
            let has_special = text.bytes().any(|byte| self.is_special[usize::from(byte)])
                || is_first
                    && text
                        .bytes()
                        .next()
                        .is_some_and(|first| self.spelling.syntax.comment == Some(first))
                || self.spelling.has_one_column && !text.is_empty() && text.trim_ascii().is_empty();
            let wants_quotes = !self.spelling.has_backslash_null()
                && (self.is_always_quoted(text) || text.is_empty() && self.spelling.has_one_column);
            let quote = self.spelling.syntax.quote.filter(|_| has_special || wants_quotes);
            let is_null = nulls.contain(text.as_bytes(), quote.is_some())
                || self.spelling.is_datafusions(&self.stated);
            let mut field = Vec::new();
            self.push_quoted(&mut field, text, quote);
            let is_skipped = field.is_empty()
                && self.spelling.has_one_column
                && self.stated.skip_blank_lines == Some(true);
            (is_null && !is_skipped && (quote.is_some() || !has_special)).then_some(field)
        };
        Ok(ColumnWriter {
            null: spellings.into_iter().find_map(written),
            nulls,
            is_trimmed: field.data_type().is_string(),
        })
    }

    /// What comes before the rows.
    pub(super) fn start(&self, schema: &Schema) -> Result<Vec<u8>> {
        let mut text = vec![self.line_end(); self.stated.skip_lines.unwrap_or(0).into()];
        let names = schema.fields().iter().map(|field| Ok(field.name().clone()));
        let types = schema.fields().iter().map(|field| match self.stated.has_codes() {
            true => clickhouse_types::name_of(&*enums_as_codes(field)?),
            false => clickhouse_types::name_of(field),
        });
        let lines: Vec<Vec<_>> = match (self.stated.has_header(), self.spelling.has_types_row) {
            (false, false) => Vec::new(),
            (false, true) => return Err(Error::invalid_file("a row of types needs a header")),
            (true, false) => vec![names.collect::<Result<_>>()?],
            (true, true) => vec![names.collect::<Result<_>>()?, types.collect::<Result<_>>()?],
        };
        for line in lines {
            for (place, name) in line.iter().enumerate() {
                self.push(&mut text, place, name, true, None)?;
            }
            text.push(self.line_end());
        }
        Ok(text)
    }

    /// `batch` has labels or codes for its enums.
    pub(super) fn rows(&self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let (has_types, times) = (self.spelling.has_types_row, &self.stated.times);
        let time = has_types.then_some(CLICKHOUSE_TIME);
        let options = FormatOptions::new()
            .with_display_error(false)
            .with_date_format(times.date.as_deref())
            .with_datetime_format(times.datetime.as_deref())
            .with_time_format(times.time.as_deref())
            .with_timestamp_format(times.timestamp.as_deref().or(time))
            .with_timestamp_tz_format(times.timestamp_tz.as_deref().or(time));
        let in_utc = |column: &ArrayRef| match column.data_type() {
            DataType::Timestamp(unit, Some(_)) if has_types => {
                cast(column, &DataType::Timestamp(*unit, Some("+00:00".into())))
            }
            _ => Ok(Arc::clone(column)),
        };
        let arrays = batch.columns().iter().map(in_utc).collect::<Result<Vec<_>, _>>()?;
        let columns = arrays.iter().map(|array| {
            Ok((
                array.data_type(),
                array.logical_nulls(),
                ArrayFormatter::try_new(array, &options)?,
            ))
        });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let (mut text, mut value) = (Vec::new(), String::new());
        for row in 0..batch.num_rows() {
            for (place, (data_type, nulls, formatter)) in columns.iter().enumerate() {
                let pushed = if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    self.push_null(&mut text, place)
                } else {
                    value.clear();
                    formatter.value(row).write(&mut value)?;
                    let ColumnWriter { nulls, is_trimmed, .. } = &self.columns[place];
                    let value = if *is_trimmed { self.trimmed(&value) } else { &value };
                    self.push(&mut text, place, value, !data_type.is_numeric(), Some(nulls))
                };
                pushed.map_err(|error| error.in_column(batch.schema_ref().field(place).name()))?;
            }
            text.push(self.line_end());
        }
        Ok(text)
    }

    fn line_end(&self) -> u8 {
        self.spelling.syntax.terminator.unwrap_or(b'\n')
    }

    fn trimmed<'a>(&self, text: &'a str) -> &'a str {
        let text = if self.style.ignore_leading_whitespace() { text.trim_start() } else { text };
        if self.style.ignore_trailing_whitespace() { text.trim_end() } else { text }
    }

    fn is_always_quoted(&self, text: &str) -> bool {
        match self.style.quote_style() {
            QuoteStyle::Always => true,
            QuoteStyle::NonNumeric => text.parse::<f64>().is_err(),
            _ => false,
        }
    }

    fn push_null(&self, line: &mut Vec<u8>, place: usize) -> Result<()> {
        line.extend((place > 0).then_some(self.spelling.syntax.delimiter));
        line.extend(self.columns[place].null.as_ref().ok_or_else(|| {
            Error::invalid_file(match self.stated.null_value.as_deref() {
                None if self.stated.null_pattern.is_some() => {
                    "a null_regex does not say how NULL is written; set the option 'format.null_value' too".into()
                }
                None | Some("") => {
                    "CSV has no way to write NULL when both '' and '\\N' are labels; \
                                    use TSV or JSON, or set the option 'format.null_value'"
                        .into()
                }
                Some(own) => format!(
                    "NULL would be written as {}, which would be read as a value; choose another \
                     null_value",
                    Quoted(own)
                ),
            })
        })?);
        Ok(())
    }

    /// `nulls` is absent for a header.
    fn push(
        &self,
        line: &mut Vec<u8>,
        place: usize,
        value: &str,
        is_text: bool,
        nulls: Option<&Nulls>,
    ) -> Result<()> {
        let Spelling { syntax, has_one_column, has_types_row, .. } = self.spelling;
        line.extend((place > 0).then_some(syntax.delimiter));
        let escaped = self.spelling.has_escapes().then(|| self.escaped(value)).flatten();
        let text = escaped.as_deref().unwrap_or(value);
        let is_header = nulls.is_none();
        let nulls = nulls.filter(|_| !self.spelling.is_datafusions(&self.stated));
        let is_null =
            |is_quoted| nulls.is_some_and(|nulls| nulls.contain(text.as_bytes(), is_quoted));
        let has_special = text.bytes().any(|byte| self.is_special[usize::from(byte)]);
        let is_blank = has_one_column && text.trim_ascii().is_empty();
        let needs_quotes = has_special
            || is_blank
            || is_null(false)
            // `id, level` is read as having a space after each comma.
            || is_header && place > 0 && text.starts_with(' ')
            || self.is_always_quoted(text)
            || has_types_row && is_text
            || place == 0 && text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("sep="));
        let quote = syntax.quote.filter(|_| needs_quotes);
        if is_null(quote.is_some()) {
            let advice = "it would be read as NULL, unless the option 'format.null_value' spells NULL otherwise";
            return Err(cannot_hold("the file", value, advice));
        }
        if quote.is_none() {
            let as_quoted = Syntax { quote: Some(self.stated.quote.unwrap_or(b'"')), ..syntax };
            let is_lost = has_special
                || place == 0
                    && text.bytes().next().is_some_and(|first| syntax.comment == Some(first))
                || is_blank && is_header
                || is_blank && text.is_empty() && self.stated.skip_blank_lines == Some(true)
                || self.stated.quotes.is_none() && looks_quoted(text.as_bytes(), &as_quoted);
            if is_lost {
                let what = if self.spelling.has_escapes() {
                    "text without quotes"
                } else {
                    "text without escapes or quotes"
                };
                return Err(cannot_hold(what, value, "set the option 'enum.quotes' 'true'"));
            }
        }
        self.push_quoted(line, text, quote);
        Ok(())
    }

    /// `None` if it needs no escape. A first quote has one, so that it opens no quoted field.
    fn escaped(&self, value: &str) -> Option<String> {
        let special: &[char] = match self.spelling.has_types_row {
            true => &['\\', '\t', '\n', '\r', '\''],
            false => &['\\', '\t', '\n', '\r'],
        };
        let opens = value.starts_with('"') && self.spelling.syntax.quote.is_none();
        (opens || value.contains(special)).then(|| {
            let mut text = String::from(if opens { "\\" } else { "" });
            write_escaped(&mut text, value, special).expect("writing to a String cannot fail");
            text
        })
    }

    fn push_quoted(&self, line: &mut Vec<u8>, text: &str, quote: Option<u8>) {
        let Some(quote) = quote else { return line.extend_from_slice(text.as_bytes()) };
        let escape = self.spelling.syntax.quote_escape;
        line.push(quote);
        for byte in text.bytes() {
            match escape {
                Some(escape) if byte == escape || byte == quote && !self.style.double_quote() => {
                    line.push(escape)
                }
                _ if byte == quote => line.push(quote),
                _ => {}
            }
            line.push(byte);
        }
        line.push(quote);
    }
}
