//! The columns of text files that nobody declared.

use std::io::{BufReader, Read};

use arrow::csv::reader::Format;
use arrow::datatypes::{Field, Schema};
use arrow::json::reader::infer_json_schema_from_iterator;

use super::charset::{self, utf8};
use super::form::Form;
use super::head::Head;
use super::{NULL, TextKind, json};
use crate::error::{Error, Result};
use crate::io::options::Stated;

/// What the starts of a table's files show.
#[derive(Debug)]
pub(crate) struct Inference {
    kind: TextKind,
    /// How many more rows are looked at.
    rows_left: usize,
    names: Vec<String>,
    /// The rows seen, as plain CSV for arrow to find their types.
    sample: Vec<u8>,
    json: Vec<Schema>,
    /// Whether DataFusion's own reader would see the same.
    pub(crate) is_plain: bool,
    /// The form of the last file.
    pub(crate) delimiter: Option<u8>,
}

impl Inference {
    pub(crate) fn new(kind: TextKind, rows: usize) -> Self {
        Self {
            kind,
            rows_left: rows,
            names: Vec::new(),
            sample: Vec::new(),
            json: Vec::new(),
            is_plain: kind != TextKind::Tsv,
            delimiter: None,
        }
    }

    pub(crate) fn wants_more(&self) -> bool {
        self.rows_left > 0
    }

    /// Looks at a file, and gives its columns if it has a row of types.
    pub(crate) fn add(
        &mut self,
        input: impl Read + Send,
        stated: &Stated,
    ) -> Result<Option<Schema>> {
        let decoded = utf8(input, stated)?;
        self.is_plain &= decoded.offset == Some(0);
        if self.kind == TextKind::Json {
            let (is_array, text) = json::begins_array(decoded.text)?;
            let objects = BufReader::new(json::objects(text, &Stated::default())?);
            let (schema, rows) = infer_objects(objects, self.rows_left)?;
            self.is_plain &= !is_array;
            self.rows_left -= rows;
            self.json.push(schema);
            return Ok(None);
        }
        let mut head = Head::new(decoded.text);
        let form = Form::detect(&mut head, None, self.kind == TextKind::Tsv, stated)?;
        let (syntax, names) = (form.spelling.syntax, names_in(&form));
        self.delimiter = Some(syntax.delimiter);
        if let Some(types) = form.types {
            self.is_plain = false;
            let fields = types.into_iter().zip(names).map(|(field, name)| field.with_name(name));
            return Ok(Some(Schema::new(fields.collect::<Vec<_>>())));
        }
        if self.names.is_empty() {
            self.names = names;
        }
        let null_pattern =
            stated.null_pattern.as_deref().and_then(|own| regex::Regex::new(own).ok());
        let is_null = |text: &str| {
            text == NULL && form.spelling.is_tsv
                || null_pattern.as_ref().is_some_and(|pattern| pattern.is_match(text))
        };
        let header = form.header.as_ref().filter(|header| header.fields.len() == self.names.len());
        let place = |(index, name): (usize, &String)| {
            header.and_then(|header| header.names().position(|own| own == name)).unwrap_or(index)
        };
        let places: Vec<_> = self.names.iter().enumerate().map(place).collect();
        let (is_padded, lines) =
            (is_padded(&form), head.lines(form.data_start, &syntax, self.rows_left)?);
        self.rows_left -= lines.len();
        self.is_plain &= syntax.delimiter == stated.delimiter.unwrap_or(b',') && !is_padded;
        for line in form.header.iter().chain(&lines) {
            self.is_plain &= !line.names().any(|text| text.contains(['\n', '\r']));
        }
        self.is_plain &= head.has_plain_lines();
        for line in lines {
            for (index, &place) in places.iter().enumerate() {
                let text =
                    line.fields.get(place).filter(|text| !is_null(text)).map_or("", |text| text);
                let text = if is_padded { text.trim() } else { text };
                let separator = if index == 0 { "" } else { "," };
                self.sample.extend(format!("{separator}\"{}\"", text.replace('"', "'")).bytes());
            }
            self.sample.push(b'\n');
        }
        Ok(None)
    }

    /// The columns of the files without a row of types.
    pub(crate) fn schema(self) -> Result<Schema> {
        if self.kind == TextKind::Json {
            return Ok(Schema::try_merge(self.json)?);
        }
        let (typed, _) = Format::default().infer_schema(&self.sample[..], None)?;
        let fields = self.names.into_iter().enumerate().map(|(index, name)| {
            let seen = typed.fields().get(index).map(|field| field.data_type().clone());
            // Later rows may have anything where these have nothing.
            let seen = seen.filter(|seen| !seen.is_null() || self.rows_left > 0);
            Field::new(name, seen.unwrap_or(arrow::datatypes::DataType::Utf8), true)
        });
        Ok(Schema::new(fields.collect::<Vec<_>>()))
    }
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

/// The schema of the first `limit` objects, and how many there are.
fn infer_objects(input: impl Read, limit: usize) -> Result<(Schema, usize)> {
    let values = serde_json::Deserializer::from_reader(input).into_iter::<serde_json::Value>();
    let values = values.take(limit).zip(1..).map(|(value, row)| {
        value.map_err(|error| match error.to_string() {
            reason if reason.contains("unicode") => charset::invalid(&format!("row {row}")),
            reason => Error::invalid_file(format!("row {row}: {reason}")),
        })
    });
    let values = values.collect::<Result<Vec<_>>>()?;
    Ok((infer_json_schema_from_iterator(values.iter().map(Ok))?, values.len()))
}
