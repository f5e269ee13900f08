//! CSV, TSV and JSON.
//!
//! A file's form is worked out once, from its start. Every route then reads by that result: a
//! declared table, one whose columns are inferred, and each part of a split file.

// Each module imports only those above it.
mod charset;

mod split;

mod head;

mod clickhouse_types;

mod spelling;

mod times;

mod column;

mod header;

mod quotes;

mod types_row;

mod form;

#[cfg(feature = "datafusion")]
mod boundary;

mod delimited;

mod json_rows;

mod json_keys;

mod json;

#[cfg(feature = "datafusion")]
mod infer;

#[cfg(feature = "datafusion")]
mod part;

mod write_fields;

mod write;

use arrow::datatypes::Schema;
pub(crate) use write::TextWriter;
#[cfg(feature = "datafusion")]
pub(crate) use {boundary::QuoteStates, infer::Sample};

use crate::error::{Error, Result};

/// NULL, in TSV always and in CSV beside the empty field.
const NULL: &str = "\\N";

const MAX_ROW_BYTES: usize = 512 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum TextKind {
    Csv,
    Tsv,
    Json,
}

/// CSV and TSV have no spelling for lists and structs.
fn check_flat(schema: &Schema) -> Result<()> {
    match schema.fields().iter().find(|field| field.data_type().is_nested()) {
        Some(field) => Err(Error::mismatch("a type that CSV and TSV can hold", "a nested one")
            .in_column(field.name())),
        None => Ok(()),
    }
}
