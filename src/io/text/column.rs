//! How the fields of one column become its values.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, NullBufferBuilder, StringArray, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};

use super::NULL;
use super::spelling::{Escapes, Nulls, Spelling, has_usual_escapes};
use super::times::in_iso_8601;
use crate::compute::Conversion;
use crate::error::{Error, Result};
use crate::escape::unescape;
use crate::io::options::Stated;
use crate::types::AnyEnum;

pub(super) struct Column {
    spelling: Spelling,
    /// What the text is parsed as: a label stays text.
    parsed_as: DataType,
    labelled: Option<AnyEnum>,
    conversion: Option<Conversion>,
    ignores_case: bool,
    null_fields: Nulls,
    time_format: Option<String>,
    offsets: Vec<i32>,
    text: Vec<u8>,
    nulls: NullBufferBuilder,
}

impl Column {
    pub(super) fn new(field: &Field, spelling: Spelling, stated: &Stated) -> Result<Self> {
        let enum_type =
            AnyEnum::from_field(field).map_err(|error| error.in_column(field.name()))?;
        let labelled = enum_type.clone().filter(|_| !stated.has_codes());
        let parsed_as = match &enum_type {
            Some(_) if stated.has_codes() => DataType::Int64,
            Some(_) => DataType::Utf8,
            None => field.data_type().clone(),
        };
        let source = Field::new("", parsed_as.clone(), true);
        let conversion = enum_type.map(|_| Conversion::try_new(&source, field)).transpose()?;
        Ok(Self {
            conversion: conversion.map(|conversion| stated.applied_to(conversion)),
            ignores_case: stated.ignore_case,
            null_fields: Nulls::new(field, spelling, stated)?,
            time_format: stated.times.of(field.data_type()).cloned(),
            spelling,
            labelled,
            parsed_as,
            offsets: vec![0],
            text: Vec::new(),
            nulls: NullBufferBuilder::new(0),
        })
    }

    /// Whether a field of only spaces may be meant as it is.
    pub(super) fn holds_spaces(&self) -> bool {
        match &self.labelled {
            Some(known) => {
                known.labels().any(|label| !label.is_empty() && label.trim_ascii().is_empty())
            }
            None => self.parsed_as.is_string() || self.parsed_as.is_binary(),
        }
    }

    /// Whether the empty field is a value, and not NULL.
    pub(super) fn holds_empty(&self) -> bool {
        !self.null_fields.contain(b"", false)
    }

    /// Takes a field as it is written. All of a batch's come to under 2 GiB.
    #[inline]
    pub(super) fn push(&mut self, written: &[u8]) {
        let start = self.text.len();
        self.spelling.syntax.unquote(written, &mut self.text);
        let is_quoted = self.spelling.syntax.is_quoted(written);
        let is_null = self.null_fields.contain(&self.text[start..], is_quoted);
        if is_null {
            self.text.truncate(start);
        }
        self.nulls.append(!is_null);
        self.offsets.push(self.text.len() as i32);
    }

    /// The values of the fields that were pushed since the last call.
    pub(super) fn finish(&mut self) -> Result<ArrayRef> {
        let (rows, bytes) = (self.offsets.len(), self.text.len());
        let offsets = std::mem::replace(&mut self.offsets, Vec::with_capacity(rows));
        self.offsets.push(0);
        let text = std::mem::replace(&mut self.text, Vec::with_capacity(bytes));
        let has_escapes = self.spelling.has_escapes() && memchr::memchr(b'\\', &text).is_some();
        let text = StringArray::try_new(
            OffsetBuffer::new(offsets.into()),
            text.into(),
            self.nulls.finish(),
        )?;
        let text = if has_escapes { unescaped(&text, self.spelling.escapes)? } else { text };
        self.values(&text)
            .or_else(|_| self.values(&text.iter().map(|text| self.tidied(text?)).collect()))
    }

    /// Whether the text could be a value of the column.
    pub(super) fn accepts(&self, text: &str) -> bool {
        if self.null_fields.contain(text.as_bytes(), false) {
            return true;
        }
        let text = unescape(text).filter(|_| self.spelling.has_escapes()).unwrap_or(text.into());
        self.values(&StringArray::from(vec![self.tidied(&text)])).is_ok()
    }

    /// Whether the text is a value that shows this column's type, as any text does not.
    pub(super) fn is_shown_by(&self, text: &str) -> bool {
        self.is_typed() && !["", NULL].contains(&text.trim()) && self.accepts(text)
    }

    /// Whether there is text that is no value of the column.
    pub(super) fn is_typed(&self) -> bool {
        self.labelled.is_some() || !self.holds_spaces()
    }

    /// A field that is no value as it stands, without the spaces around it.
    fn tidied<'a>(&self, text: &'a str) -> Option<&'a str> {
        let is_label =
            |text| self.labelled.as_ref().is_some_and(|known| known.code_of(text).is_some());
        let trimmed = text.trim();
        // After `, ` a quote opens no field, and so is still there.
        let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let unquoted = unquoted.filter(|_| trimmed != text);
        match [text, trimmed].into_iter().chain(unquoted).find(|text| is_label(text)) {
            Some(label) => Some(label),
            None if trimmed.is_empty() => None,
            None if trimmed != text && self.null_fields.contain(trimmed.as_bytes(), false) => None,
            None if self.labelled.is_some() && !self.ignores_case => Some(text),
            None => unquoted.or(Some(trimmed)),
        }
    }

    fn values(&self, text: &StringArray) -> Result<ArrayRef> {
        let values = match self.parsed_as {
            DataType::Null => new_null_array(&DataType::Null, text.len()),
            DataType::Utf8 => Arc::new(text.clone()),
            _ => match &self.time_format {
                Some(pattern) => cast(&in_iso_8601(text, pattern), &self.parsed_as)?,
                None => cast(text, &self.parsed_as)?,
            },
        };
        let failed = values.logical_nulls().filter(|nulls| nulls.null_count() > text.null_count());
        let is_lost = |nulls: arrow::buffer::NullBuffer| {
            (0..text.len()).find(|&row| nulls.is_null(row) && text.is_valid(row))
        };
        match (failed.and_then(is_lost), &self.conversion) {
            (Some(row), _) => Err(Error::InvalidValue {
                text: text.value(row).into(),
                data_type: match self.parsed_as {
                    DataType::Date32 => {
                        "Date32; for another form, set the option 'format.date_format'".into()
                    }
                    ref other => other.to_string(),
                },
                row: Some(row),
            }),
            (None, Some(conversion)) => conversion.apply(&values),
            (None, None) => Ok(values),
        }
    }
}

fn unescaped(text: &StringArray, escapes: Escapes) -> Result<StringArray> {
    let invalid = |row, text: &str| Error::InvalidValue {
        text: text.into(),
        data_type: "text with backslash escapes; set the option 'enum.escapes' 'false' if the \
                    file has none, and else 'true'"
            .into(),
        row: Some(row),
    };
    let is_escaped = |text: &&str| match escapes {
        Escapes::Refuted => !text.contains('\\'),
        Escapes::Assumed => has_usual_escapes(text.as_bytes()),
        Escapes::Stated | Escapes::Text => true,
    };
    let value = |row, text| {
        Some(text).filter(is_escaped).and_then(unescape).ok_or_else(|| invalid(row, text))
    };
    text.iter()
        .enumerate()
        .map(|(row, text)| text.map(|text| value(row, text)).transpose())
        .collect()
}
