//! The options of readers and writers.

use std::str::FromStr;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

use super::names::Headers;
use crate::compute::{CodeRequest, Conversion};
use crate::error::{Error, Quoted, Result};

/// How a file holds enum values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Encoding {
    /// As text, which is the default in CSV, TSV and JSON. In Arrow IPC and Parquet it is a
    /// dictionary of strings that any engine reads, and that comes back here as the same enum.
    Labels,
    /// As integers, which is the default in Arrow IPC and Parquet.
    Codes,
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.to_ascii_lowercase().as_str() {
            "labels" => Ok(Self::Labels),
            "codes" => Ok(Self::Codes),
            _ => Err(Error::mismatch("the enum encoding labels or codes", text)),
        }
    }
}

/// The options of a [`Reader`](super::Reader) or [`Writer`](super::Writer). A format ignores those
/// that do not apply to it, and a reader works out from the file what is not set.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) path: Option<String>,
    pub(crate) batch_size: usize,
    pub(crate) projection: Option<Vec<usize>>,
    pub(crate) stated: Stated,
    /// Shared by the files of one scan.
    pub(crate) headers: Option<Arc<Headers>>,
}

/// What has been said of a file's content. `None` leaves it to detection or the default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stated {
    pub(crate) encoding: Option<Encoding>,
    pub(crate) header: Option<bool>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) charset: Option<String>,
    pub(crate) ignore_case: bool,
    pub(crate) escapes: Option<bool>,
    pub(crate) types_row: Option<bool>,
    pub(crate) quotes: Option<bool>,
    pub(crate) skip_lines: Option<u16>,
    pub(crate) skip_blank_lines: Option<bool>,
    pub(crate) by_name: Option<bool>,
    pub(crate) null_value: Option<String>,
    // The rest are DataFusion's options for CSV.
    pub(crate) quote: Option<u8>,
    pub(crate) quote_escape: Option<u8>,
    /// Whether text is in quotes also where it needs none.
    pub(crate) quotes_all_text: bool,
    pub(crate) terminator: Option<u8>,
    pub(crate) comment: Option<u8>,
    pub(crate) short_rows: bool,
    pub(crate) null_pattern: Option<String>,
    pub(crate) times: TimeFormats,
    pub(crate) enums: EnumsIn,
}

/// Where a table has enums. CSV without any has DataFusion's spelling of NULL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum EnumsIn {
    #[default]
    Files,
    FolderNames,
    Nowhere,
}

/// The `strftime` patterns of CSV and TSV, in the place of ISO 8601.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TimeFormats {
    pub(crate) date: Option<String>,
    pub(crate) datetime: Option<String>,
    pub(crate) timestamp: Option<String>,
    pub(crate) timestamp_tz: Option<String>,
    pub(crate) time: Option<String>,
}

impl Options {
    /// The defaults: a header, batches of 8,192 rows, and each format's own encoding.
    pub fn new() -> Self {
        Self {
            path: None,
            batch_size: 8192,
            projection: None,
            stated: Stated::default(),
            headers: None,
        }
    }

    /// What errors call the file.
    pub fn with_path(self, path: impl Into<String>) -> Self {
        Self { path: Some(path.into()), ..self }
    }

    /// How enums are written, and how they are read from text. Binary files say so themselves,
    /// but only with [`Encoding::Codes`] is a bare number that spells a label read as a code.
    pub fn with_encoding(mut self, encoding: Encoding) -> Self {
        self.stated.encoding = Some(encoding);
        self
    }

    /// Whether a CSV or TSV file begins with the names of its columns.
    pub fn with_header(mut self, header: bool) -> Self {
        self.stated.header = Some(header);
        self
    }

    /// The separator between the fields of a CSV file. Without it, commas are written, and `,`,
    /// `;`, tab or `|` is read.
    pub fn with_delimiter(mut self, delimiter: u8) -> Self {
        self.stated.delimiter = Some(delimiter);
        self
    }

    /// The character set of a text file, by a name of the WHATWG Encoding Standard such as
    /// `windows-1252`. A byte-order mark overrides it. The default is UTF-8.
    pub fn with_charset(mut self, name: impl Into<String>) -> Self {
        self.stated.charset = Some(name.into());
        self
    }

    /// Whether text that is no label is read as the member that it spells in another letter case.
    pub fn with_ignore_case(mut self, ignore_case: bool) -> Self {
        self.stated.ignore_case = ignore_case;
        self
    }

    /// Whether a backslash in TSV begins an escape. By default it does, unless fields are quoted.
    pub fn with_escapes(mut self, escapes: bool) -> Self {
        self.stated.escapes = Some(escapes);
        self
    }

    /// Whether a row of ClickHouse's type names follows the header of a CSV or TSV file.
    pub fn with_types_row(mut self, types_row: bool) -> Self {
        self.stated.types_row = Some(types_row);
        self
    }

    /// Whether a field of CSV or TSV may be in quotes. In CSV it may by default, and in TSV only if
    /// the file shows it.
    pub fn with_quotes(mut self, quotes: bool) -> Self {
        self.stated.quotes = Some(quotes);
        self
    }

    /// How NULL is spelled in CSV and TSV, such as `NA`. A label of the same spelling stays a label.
    pub fn with_null_value(mut self, spelling: impl Into<String>) -> Self {
        self.stated.null_value = Some(spelling.into());
        self
    }

    /// How many lines come before the header of a CSV or TSV file. No title is then looked for.
    pub fn with_skip_lines(mut self, lines: u16) -> Self {
        self.stated.skip_lines = Some(lines);
        self
    }

    /// Whether blank lines of CSV and TSV are skipped. By default they are, unless the file has
    /// one column, where they are values.
    pub fn with_skip_blank_lines(mut self, skip: bool) -> Self {
        self.stated.skip_blank_lines = Some(skip);
        self
    }

    /// With `true`, a column that the header of a CSV or TSV file lacks is NULL. With `false`,
    /// columns are taken in order, whatever the header calls them.
    pub fn with_by_name(mut self, by_name: bool) -> Self {
        self.stated.by_name = Some(by_name);
        self
    }

    /// The most rows in a batch that is read, and at least one. Arrow IPC keeps its own batches.
    pub fn with_batch_size(self, rows: usize) -> Self {
        Self { batch_size: rows.max(1), ..self }
    }

    /// Reads only the columns at these positions in the schema.
    pub fn with_projection(self, columns: Vec<usize>) -> Self {
        Self { projection: Some(columns), ..self }
    }

    pub(super) fn project(&self, schema: SchemaRef) -> Result<SchemaRef> {
        Ok(match &self.projection {
            Some(columns) => schema.project(columns)?.into(),
            None => schema,
        })
    }

    /// Adds the file's name to an error.
    pub(crate) fn locate(&self, error: Error) -> Error {
        match &self.path {
            Some(path) => Error::InFile { path: path.clone(), source: Box::new(error) },
            None => error,
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Stated {
    pub(crate) fn has_codes(&self) -> bool {
        self.encoding == Some(Encoding::Codes)
    }

    pub(crate) fn has_header(&self) -> bool {
        self.header.unwrap_or(true)
    }

    pub(crate) fn code_request(&self) -> CodeRequest {
        if self.has_codes() { CodeRequest::Explicit } else { CodeRequest::Absent }
    }

    /// A conversion of what a file holds.
    pub(super) fn applied_to(&self, conversion: Conversion) -> Conversion {
        conversion.with_request(self.code_request()).with_ignore_case(self.ignore_case)
    }

    pub(crate) fn charset(&self) -> Result<&'static encoding_rs::Encoding> {
        let Some(name) = &self.charset else { return Ok(encoding_rs::UTF_8) };
        encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
            Error::mismatch("a charset such as windows-1252, shift_jis or utf-16le", Quoted(name))
        })
    }
}
