//! How the fields of one column become its values.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, NullBufferBuilder, StringArray, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};
use regex::bytes::Regex;

use super::NULL;
use super::split::Syntax;
use crate::compute::Conversion;
use crate::error::{Error, Result};
use crate::escape::unescape;
use crate::io::options::Stated;
use crate::types::AnyEnum;

/// How a file spells its values.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spelling {
    pub(super) syntax: Syntax,
    pub(super) is_tsv: bool,
    pub(super) has_escapes: bool,
    /// ClickHouse writes NULL only as `\N` without quotes.
    pub(super) has_types_row: bool,
}

pub(super) struct Column {
    spelling: Spelling,
    /// What the text is parsed as: a label stays text.
    parsed_as: DataType,
    labelled: Option<AnyEnum>,
    conversion: Option<Conversion>,
    ignores_case: bool,
    pub(super) empty_is_value: bool,
    backslash_n_is_value: bool,
    null_pattern: Option<Regex>,
    offsets: Vec<i32>,
    text: Vec<u8>,
    nulls: NullBufferBuilder,
}

impl Column {
    pub(super) fn new(field: &Field, spelling: Spelling, stated: &Stated) -> Result<Self> {
        let enum_type =
            AnyEnum::from_field(field).map_err(|error| error.in_column(field.name()))?;
        let labelled = enum_type.clone().filter(|_| !stated.has_codes());
        let is_label = |text| labelled.as_ref().is_some_and(|known| known.code_of(text).is_some());
        let parsed_as = match &enum_type {
            Some(_) if stated.has_codes() => DataType::Int64,
            Some(_) => DataType::Utf8,
            None => field.data_type().clone(),
        };
        let source = Field::new("", parsed_as.clone(), true);
        let conversion = enum_type.map(|_| Conversion::try_new(&source, field)).transpose()?;
        let pattern = stated.null_pattern.as_deref().filter(|_| !spelling.is_tsv).map(Regex::new);
        let null_pattern =
            pattern.transpose().map_err(|error| Error::mismatch("a null_regex", error))?;
        let has_own_null = spelling.is_tsv || spelling.has_types_row;
        Ok(Self {
            conversion: conversion.map(|conversion| stated.applied_to(conversion)),
            ignores_case: stated.ignore_case,
            empty_is_value: is_label("")
                || (has_own_null || null_pattern.is_some()) && field.data_type().is_string(),
            backslash_n_is_value: !has_own_null && (is_label(NULL) || stated.backslash_n_is_text),
            spelling,
            null_pattern,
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

    /// Takes a field as it is written. All of a batch's come to under 2 GiB.
    #[inline]
    pub(super) fn push(&mut self, written: &[u8]) {
        let start = self.text.len();
        self.spelling.syntax.unquote(written, &mut self.text);
        let text = &self.text[start..];
        let marker = if self.spelling.has_types_row { written } else { text };
        let is_null = text.is_empty() && !self.empty_is_value
            || marker == NULL.as_bytes() && !self.backslash_n_is_value
            || self.null_pattern.as_ref().is_some_and(|pattern| pattern.is_match(text));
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
        let has_escapes = self.spelling.has_escapes && memchr::memchr(b'\\', &text).is_some();
        let text = StringArray::try_new(
            OffsetBuffer::new(offsets.into()),
            text.into(),
            self.nulls.finish(),
        )?;
        let text = if has_escapes { unescaped(&text)? } else { text };
        self.values(&text)
            .or_else(|_| self.values(&text.iter().map(|text| self.tidied(text?)).collect()))
    }

    /// Whether the text could be a value of the column.
    pub(super) fn accepts(&self, text: &str) -> bool {
        let text = unescape(text).filter(|_| self.spelling.has_escapes).unwrap_or(text.into());
        self.values(&StringArray::from(vec![self.tidied(&text)])).is_ok()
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
            None if trimmed.is_empty() || trimmed == NULL && trimmed != text => None,
            None if self.labelled.is_some() && !self.ignores_case => Some(text),
            None => unquoted.or(Some(trimmed)),
        }
    }

    fn values(&self, text: &StringArray) -> Result<ArrayRef> {
        let values = match self.parsed_as {
            DataType::Null => new_null_array(&DataType::Null, text.len()),
            DataType::Utf8 => Arc::new(text.clone()),
            _ => cast(text, &self.parsed_as)?,
        };
        let failed = values.logical_nulls().filter(|nulls| nulls.null_count() > text.null_count());
        let is_lost = |nulls: arrow::buffer::NullBuffer| {
            (0..text.len()).find(|&row| nulls.is_null(row) && text.is_valid(row))
        };
        match (failed.and_then(is_lost), &self.conversion) {
            (Some(row), _) => Err(Error::InvalidValue {
                text: text.value(row).into(),
                data_type: self.parsed_as.to_string(),
                row: Some(row),
            }),
            (None, Some(conversion)) => conversion.apply(&values),
            (None, None) => Ok(values),
        }
    }
}

fn unescaped(text: &StringArray) -> Result<StringArray> {
    let invalid = |row, text: &str| Error::InvalidValue {
        text: text.into(),
        data_type: "text with backslash escapes; if the file has none, set the option \
                    'enum.escapes' 'false'"
            .into(),
        row: Some(row),
    };
    let rows = text.iter().enumerate();
    rows.map(|(row, text)| {
        text.map(|text| unescape(text).ok_or_else(|| invalid(row, text))).transpose()
    })
    .collect()
}
