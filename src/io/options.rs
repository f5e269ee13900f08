//! The options of readers and writers.

use std::str::FromStr;

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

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
    // The rest are DataFusion's options for CSV.
    pub(crate) quote: Option<u8>,
    pub(crate) quote_escape: Option<u8>,
    pub(crate) terminator: Option<u8>,
    pub(crate) comment: Option<u8>,
    pub(crate) short_rows: bool,
    pub(crate) null_pattern: Option<String>,
    pub(crate) written_null: Option<String>,
    /// Whether `\N` in CSV is text, as it is in a table without enums.
    pub(crate) backslash_n_is_text: bool,
    /// Whether the names in the header do not count.
    pub(crate) by_position: bool,
}

impl Options {
    /// The defaults: a header, batches of 8,192 rows, and each format's own encoding.
    pub fn new() -> Self {
        Self { path: None, batch_size: 8192, projection: None, stated: Stated::default() }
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
