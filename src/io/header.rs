//! Finding the declared columns in the header of a CSV or TSV file.

use std::io::Read;

use arrow::csv::reader::Format;
use arrow::datatypes::Schema;

use super::text::explain;
use crate::error::{Error, Quoted, Result};
use crate::types::AnyEnum;

/// The first record of a file, and the bytes that were read to get it.
pub(super) struct Head {
    pub(super) names: Vec<String>,
    pub(super) bytes: Vec<u8>,
}

impl Head {
    pub(super) fn read(input: &mut impl Read, dialect: &Format) -> Result<Self> {
        let mut recorder = Recorder { input, bytes: Vec::new() };
        Ok(Self { names: first_record(&mut recorder, dialect)?, bytes: recorder.bytes })
    }

    /// The place in the file of each declared column.
    ///
    /// Columns are found by name. A header with other names is taken in order, unless something
    /// shows that it is not the header or that the order differs.
    pub(super) fn columns(
        &self,
        declared: &Schema,
        dialect: &Format,
        delimiter: u8,
    ) -> Result<Vec<usize>> {
        let found = places(&self.names, declared)?;
        if let Some(all) = found.iter().copied().collect::<Option<Vec<_>>>() {
            return Ok(all);
        }
        if self.bytes.starts_with(b"sep=") {
            return Err(Error::invalid_file(
                "the file begins with Excel's sep= line; remove it, and set the delimiter option",
            ));
        }
        self.check_separator(declared, dialect, delimiter)?;
        let mut lines = self.bytes.split(|&byte| byte == b'\n').zip(1..).skip(1).take(20);
        let is_header = |line: &[u8]| {
            let places = first_record(line, dialect).and_then(|names| places(&names, declared));
            places.is_ok_and(|places| places.iter().all(Option::is_some))
        };
        if let Some((_, line)) = lines.find(|(line, _)| is_header(line)) {
            return Err(Error::invalid_file(format!(
                "the header is on line {line}; remove the title above it"
            )));
        }
        let missing = found.iter().position(Option::is_none).unwrap_or_default();
        let problem = format!(
            "the header has no column {}: it has {}",
            Quoted(declared.field(missing).name()),
            self.shown()
        );
        let in_order =
            found.iter().enumerate().all(|(index, place)| place.is_none_or(|place| place == index));
        if !in_order || self.names.len() != declared.fields().len() {
            return Err(Error::invalid_file(problem));
        }
        if self.looks_like_data(declared)? {
            return Err(Error::invalid_file(format!(
                "{problem}; if that is a row of data, turn the header option off"
            )));
        }
        Ok((0..self.names.len()).collect())
    }

    /// Refuses a first record that another separator would split into enough fields.
    pub(super) fn check_separator(
        &self,
        declared: &Schema,
        dialect: &Format,
        delimiter: u8,
    ) -> Result<()> {
        let wanted = declared.fields().len();
        if self.names.len() >= wanted.max(2) {
            return Ok(());
        }
        let splits = |&other: &u8| {
            let names = first_record(&self.bytes[..], &dialect.clone().with_delimiter(other));
            let has_columns = |names: &[String]| {
                places(names, declared).is_ok_and(|places| places.iter().any(Option::is_some))
            };
            other != delimiter
                && names.is_ok_and(|names| {
                    names.len() > 1 && (names.len() == wanted || has_columns(&names))
                })
        };
        match [b',', b';', b'\t', b'|'].into_iter().find(splits) {
            Some(other) => Err(Error::invalid_file(format!(
                "the fields are separated by {:?}, not {:?}; read it as CSV with that delimiter",
                char::from(other),
                char::from(delimiter)
            ))),
            None => Ok(()),
        }
    }

    fn looks_like_data(&self, declared: &Schema) -> Result<bool> {
        for (name, field) in self.names.iter().zip(declared.fields()) {
            let is_member =
                AnyEnum::from_field(field)?.is_some_and(|known| known.code_of(name).is_some());
            if name != field.name()
                && (is_member || name == "\\N" || name.is_empty() || name.parse::<f64>().is_ok())
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn shown(&self) -> String {
        let names: Vec<_> =
            self.names.iter().take(12).map(|name| Quoted(name).to_string()).collect();
        names.join(", ") + if names.len() < self.names.len() { ", ..." } else { "" }
    }
}

/// Where each declared column is among `names`: exactly, or else but for letter case and spaces.
fn places(names: &[String], declared: &Schema) -> Result<Vec<Option<usize>>> {
    let loosely = |name: &str| name.trim().to_lowercase();
    let loose_names: Vec<_> = names.iter().map(|name| loosely(name)).collect();
    let place = |wanted: &String| {
        let all = |names: &[String], wanted: &str| {
            (0..names.len()).filter(|&at| names[at] == wanted).collect::<Vec<_>>()
        };
        let mut found = all(names, wanted);
        if found.is_empty() {
            found = all(&loose_names, &loosely(wanted));
            found.retain(|&at| declared.fields().find(&names[at]).is_none());
        }
        match found[..] {
            [_, _, ..] => Err(Error::invalid_file(format!(
                "the header has the column {} twice",
                Quoted(wanted)
            ))),
            _ => Ok(found.pop()),
        }
    };
    declared.fields().iter().map(|field| place(field.name())).collect()
}

fn first_record(input: impl Read, dialect: &Format) -> Result<Vec<String>> {
    let (schema, _) =
        dialect.clone().with_header(true).infer_schema(input, Some(0)).map_err(explain)?;
    Ok(schema.fields().iter().map(|field| field.name().clone()).collect())
}

struct Recorder<R> {
    input: R,
    bytes: Vec<u8>,
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let read = self.input.read(buffer)?;
        self.bytes.extend_from_slice(&buffer[..read]);
        Ok(read)
    }
}
