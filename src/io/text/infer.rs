//! The columns of text files that nobody declared.

use std::collections::HashSet;
use std::io::{BufReader, Read};
use std::sync::Arc;

use arrow::csv::reader::Format;
use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use arrow::json::reader::infer_json_schema_from_iterator;

use super::TextKind;
use super::charset::{self, Input, utf8};
use super::form::Form;
use super::head::{Head, Line};
use super::json_rows::{Nesting, begins_array, objects};
use super::spelling::Nulls;
use super::split::Fault;
use crate::error::{Error, Quoted, Result};
use crate::io::merged::merge_fields;
use crate::io::names::places;
use crate::io::options::{Options, Stated};

/// The rows that are looked at end with the one that passes this size.
const MAX_JSON_BYTES: usize = 32 << 20;

/// What the start of one file shows.
#[derive(Debug)]
pub(crate) struct Sample {
    /// A column without a value is of the type `Null`.
    pub(crate) fields: Fields,
    /// Whether the types are those of a row of types.
    pub(crate) is_typed: bool,
    /// Whether DataFusion's own reader would see the same.
    pub(crate) is_plain: bool,
    /// Whether the file has no more rows.
    pub(crate) is_whole: bool,
    pub(crate) delimiter: Option<u8>,
}

impl Sample {
    pub(crate) fn of(
        kind: TextKind,
        input: impl Read + Send,
        stated: &Stated,
        rows: usize,
    ) -> Result<Self> {
        let decoded = utf8(input, stated)?;
        let mut sample = match kind {
            TextKind::Json => Self::of_json(decoded.text, rows),
            _ => Self::of_records(decoded.text, kind == TextKind::Tsv, stated, rows),
        }?;
        sample.is_plain &= decoded.offset == Some(0);
        Ok(sample)
    }

    fn of_json(input: Input, rows: usize) -> Result<Self> {
        let (is_array, text) = begins_array(input)?;
        let mut input = BufReader::new(objects(text, &Stated::default())?);
        let (mut values, mut row, mut bytes) = (Vec::new(), Vec::new(), 0);
        while values.len() < rows && bytes < MAX_JSON_BYTES {
            row.clear();
            Nesting::complete_row(&mut input, &mut row)?;
            if row.trim_ascii().is_empty() {
                break;
            }
            let place = format!("row {}", values.len() + 1);
            let text = str::from_utf8(&row).map_err(|_| charset::invalid(&place))?;
            let value = serde_json::from_str::<serde_json::Value>(text);
            values.push(value.map_err(|error| Error::invalid_file(format!("{place}: {error}")))?);
            bytes += row.len();
        }
        let fields = infer_json_schema_from_iterator(values.iter().map(Ok))?.fields;
        let is_whole = values.len() < rows && bytes < MAX_JSON_BYTES;
        Ok(Self { fields, is_typed: false, is_plain: !is_array, is_whole, delimiter: None })
    }

    fn of_records(input: Input, is_tsv: bool, stated: &Stated, rows: usize) -> Result<Self> {
        let mut head = Head::new(input);
        let options = Options { stated: stated.clone(), ..Options::new() };
        let form = Form::detect(&mut head, None, is_tsv, &options)?;
        let (syntax, is_padded) = (form.spelling.syntax, is_padded(&form));
        let lines = head.lines(form.data_start, &syntax, rows)?;
        let has_line_break = |line: &Line| line.names().any(|text| text.contains(['\n', '\r']));
        let (bytes, found) =
            head.records(form.data_start, (&syntax, Some(form.record_width(stated))), rows)?;
        // Like Python's, DataFusion's reader takes `"a"b` for `ab`.
        let is_garbled = match found.fault {
            Some(Fault::TextAfterQuote) => {
                memchr::memmem::find(&bytes[found.len..], b"\\\"").is_some()
            }
            fault => matches!(fault, Some(Fault::UnclosedQuote)),
        };
        let is_plain = !is_tsv
            && !is_garbled
            && !is_padded
            && !syntax.is_padded
            && form.types.is_none()
            && syntax.delimiter == stated.delimiter.unwrap_or(b',')
            && !form.header.iter().chain(&lines).any(has_line_break)
            && head.has_plain_lines(form.width > 1);

        let names = names_in(&form);
        let mut seen = HashSet::new();
        let problem = match (names.iter().find(|name| !seen.insert(*name)), lines.first()) {
            (Some(twice), _) => Some(format!("the column {} twice", Quoted(twice))),
            (_, Some(row)) if row.fields.len() > form.width => {
                Some("fewer fields than the first row".into())
            }
            _ => None,
        };
        if let Some(problem) = problem.filter(|_| form.header.is_some()) {
            return Err(Error::invalid_file(format!(
                "the header has {problem}; if it is a title, declare the columns or set the option 'enum.skip_lines'"
            )));
        }

        // arrow finds the types, in plain CSV of the same values.
        let nulls = Nulls::new(&Field::new("", DataType::Int64, true), form.spelling, stated)?;
        let mut plain = String::new();
        for line in &lines {
            for place in 0..form.width {
                let text = line
                    .fields
                    .get(place)
                    .map_or("", |text| if is_padded { text.trim() } else { text });
                let text = if nulls.contain(text.as_bytes(), false) { "" } else { text };
                plain.extend([
                    if place == 0 { "\"" } else { ",\"" },
                    &text.replace('"', "'"),
                    "\"",
                ]);
            }
            plain.push('\n');
        }
        let (seen, _) = Format::default().infer_schema(plain.as_bytes(), None)?;
        let fields = names.into_iter().enumerate().map(|(place, name)| match &form.types {
            Some(types) => types[place].clone().with_name(name),
            None => {
                let seen = seen.fields().get(place).map(|field| field.data_type().clone());
                Field::new(name, seen.unwrap_or(DataType::Null), true)
            }
        });
        Ok(Self {
            fields: fields.collect(),
            is_typed: form.types.is_some(),
            is_plain,
            is_whole: lines.len() < rows,
            delimiter: Some(syntax.delimiter),
        })
    }

    /// Adds this file's columns to those of the files before it. The first `typed` of those have
    /// been named by a row of types, and stay as they are.
    pub(crate) fn add_to(
        &self,
        known: &mut Vec<FieldRef>,
        typed: usize,
        kind: TextKind,
    ) -> Result<()> {
        let own = &self.fields;
        let places = match kind {
            TextKind::Json => known.iter().map(|field| Some(own.find(field.name())?.0)).collect(),
            _ => places(own.iter().map(|field| field.name().as_str()), &known.clone().into())?,
        };
        for (index, (field, place)) in known.iter_mut().zip(&places).enumerate() {
            *field = match place {
                Some(_) if index < typed => continue,
                Some(place) => widened(field, &own[*place], kind)
                    .map_err(|error| error.in_column(field.name()))?,
                None => Arc::new(Field::clone(field).with_nullable(true)),
            };
        }
        let added = own.iter().enumerate().filter(|(place, _)| !places.contains(&Some(*place)));
        known.extend(added.map(|(_, field)| Arc::clone(field)));
        Ok(())
    }
}

/// A field that holds the values of both.
fn widened(left: &FieldRef, right: &FieldRef, kind: TextKind) -> Result<FieldRef> {
    use DataType::*;
    let data_type = match (left.data_type(), right.data_type()) {
        (own, other) if own == other => return Ok(Arc::clone(left)),
        (Null, only) | (only, Null) => only.clone(),
        (Int64, Float64) | (Float64, Int64) => Float64,
        (Date32, finer @ Timestamp(..)) | (finer @ Timestamp(..), Date32) => finer.clone(),
        (Timestamp(left, zone), Timestamp(right, _)) => Timestamp(*left.max(right), zone.clone()),
        (List(left), List(right)) => List(widened(left, right, kind)?),
        (Struct(left), Struct(right)) => {
            let both = left.iter().map(|field| match right.find(field.name()) {
                Some((_, other)) => widened(field, other, kind),
                None => Ok(Arc::clone(field)),
            });
            let added = right.iter().filter(|field| left.find(field.name()).is_none());
            Struct(both.chain(added.cloned().map(Ok)).collect::<Result<_>>()?)
        }
        _ if kind == TextKind::Json => return merge_fields(left, right),
        _ => Utf8,
    };
    Ok(Arc::new(Field::new(left.name(), data_type, true)))
}

/// Whether a space follows each separator of the header.
fn is_padded(form: &Form) -> bool {
    let names = form.header.as_ref().map_or(&[][..], |header| &header.fields);
    names.len() > 1 && names[1..].iter().all(|name| name.starts_with(' '))
}

fn names_in(form: &Form) -> Vec<String> {
    match &form.header {
        Some(header) if is_padded(form) => header.names().map(|name| name.trim().into()).collect(),
        Some(header) => header.fields.clone(),
        None => (1..=form.width).map(|number| format!("column_{number}")).collect(),
    }
}
