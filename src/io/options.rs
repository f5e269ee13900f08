//! The options of readers and writers.

use std::str::FromStr;

use arrow::csv::reader::Format;
use arrow::datatypes::SchemaRef;

use crate::error::Error;

/// How a file holds enum values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
/// that do not apply to it.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) path: Option<String>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) header: bool,
    pub(crate) delimiter: u8,
    pub(crate) batch_size: usize,
    pub(crate) projection: Option<Vec<usize>>,
    pub(crate) dialect: Format,
    /// Whether the dialect has a pattern of its own for NULL.
    pub(crate) custom_nulls: bool,
    /// Whether JSON rows are the items of one array.
    pub(crate) json_array: bool,
}

impl Options {
    /// The defaults: a header, commas, batches of 8,192 rows, and each format's own encoding.
    pub fn new() -> Self {
        Self {
            path: None,
            encoding: None,
            header: true,
            delimiter: b',',
            batch_size: 8192,
            projection: None,
            dialect: Format::default(),
            custom_nulls: false,
            json_array: false,
        }
    }

    /// What errors call the file.
    pub fn with_path(self, path: impl Into<String>) -> Self {
        Self { path: Some(path.into()), ..self }
    }

    /// How enums are written, and how they are read from text. Binary files say so themselves.
    pub fn with_encoding(self, encoding: Encoding) -> Self {
        Self { encoding: Some(encoding), ..self }
    }

    /// Whether a CSV or TSV file begins with the names of its columns.
    pub fn with_header(self, header: bool) -> Self {
        Self { header, ..self }
    }

    /// The separator between the fields of a CSV file.
    pub fn with_delimiter(self, delimiter: u8) -> Self {
        Self { delimiter, ..self }
    }

    /// The most rows in a batch that is read, and at least one. Arrow IPC keeps its own batches.
    pub fn with_batch_size(self, rows: usize) -> Self {
        Self { batch_size: rows.max(1), ..self }
    }

    /// Reads only the columns at these positions in the schema.
    pub fn with_projection(self, columns: Vec<usize>) -> Self {
        Self { projection: Some(columns), ..self }
    }

    pub(super) fn reads_codes(&self) -> bool {
        self.encoding == Some(Encoding::Codes)
    }

    pub(super) fn project(&self, schema: SchemaRef) -> crate::Result<SchemaRef> {
        Ok(match &self.projection {
            Some(columns) => schema.project(columns)?.into(),
            None => schema,
        })
    }

    /// Adds the file's name to an error.
    pub(super) fn locate(&self, error: Error) -> Error {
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
