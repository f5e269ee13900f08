//! What all text formats need before their parser sees a byte.

use std::io::{Cursor, Read};

use arrow::datatypes::Schema;
use arrow::error::ArrowError;

use crate::error::{Error, Result};

/// Skips a UTF-8 byte-order mark, and refuses what is plainly not UTF-8 text.
pub(super) fn utf8<'a>(mut input: impl Read + Send + 'a) -> Result<impl Read + Send + 'a> {
    let mut head = Vec::new();
    input.by_ref().take(6).read_to_end(&mut head)?;
    let refuse = |what: &str, advice: &str| {
        Err(Error::invalid_file(format!("the file is {what}; {advice}")))
    };
    match head[..] {
        [0xef, 0xbb, 0xbf, ..] => drop(head.drain(..3)),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return refuse("UTF-32", "save it as UTF-8");
        }
        [0xff, 0xfe, ..]
        | [0xfe, 0xff, ..]
        | [1..=127, 0, 1..=127, 0, ..]
        | [0, 1..=127, 0, 1..=127, ..] => {
            return refuse("UTF-16", "save it as UTF-8");
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            return refuse("compressed", "name its compression, or unpack it");
        }
        [b'P', b'K', 3, 4, ..] => {
            return refuse("a zip archive or a spreadsheet", "save it as text");
        }
        _ => {}
    }
    Ok(Cursor::new(head).chain(input))
}

/// CSV and TSV have no spelling for lists and structs.
pub(super) fn check_flat(schema: &Schema) -> Result<()> {
    match schema.fields().iter().find(|field| field.data_type().is_nested()) {
        Some(field) => Err(Error::mismatch("a type that CSV and TSV can hold", "a nested one")
            .in_column(field.name())),
        None => Ok(()),
    }
}

/// Names the likely cause of bytes that are not UTF-8.
pub(super) fn explain(error: ArrowError) -> Error {
    match error {
        ArrowError::CsvError(reason) | ArrowError::JsonError(reason)
            if reason.to_lowercase().contains("utf-8") =>
        {
            Error::invalid_file(format!(
                "{reason}; the file may be in a legacy code page, so save it as UTF-8"
            ))
        }
        other => other.into(),
    }
}
