//! Telling a header from a row of data, and finding the declared columns in it.

use arrow::datatypes::Schema;

use super::NULL;
use super::column::{Column, Spelling};
use super::head::Line;
use crate::error::{Error, Quoted, Result};
use crate::io::names::places;
use crate::io::options::Stated;

/// The declared columns, as judges of what could be their values.
pub(super) struct Declared<'a> {
    pub(super) schema: &'a Schema,
    columns: Vec<Column>,
}

impl<'a> Declared<'a> {
    pub(super) fn new(schema: &'a Schema, spelling: Spelling, stated: &Stated) -> Result<Self> {
        let stated = Stated { ignore_case: true, ..stated.clone() };
        let columns = schema.fields().iter().map(|field| Column::new(field, spelling, &stated));
        Ok(Self { schema, columns: columns.collect::<Result<_>>()? })
    }

    /// The place of each column, if the line names them all.
    pub(super) fn all_in(&self, line: &Line) -> Result<Option<Vec<usize>>> {
        Ok(places(line.names(), self.schema.fields())?.into_iter().collect())
    }

    /// Whether the line could be a row, with the columns at these places.
    pub(super) fn fit(&self, line: &Line, places: &[usize]) -> bool {
        self.columns.iter().zip(places).all(|(column, &place)| {
            line.fields.get(place).is_some_and(|text| text == NULL || column.accepts(text))
        })
    }

    /// Whether the line is more like a row than like a title.
    pub(super) fn is_row(&self, line: &Line, places: &[usize], width: usize) -> bool {
        let has_value = |(column, &place): (&Column, &usize)| {
            column.is_typed() && !line.fields[place].trim().is_empty()
        };
        line.fields.len() == width
            && self.fit(line, places)
            && (line.filled_fields() == width || self.columns.iter().zip(places).any(has_value))
    }

    /// A header with other names is taken in order, unless something shows that it is not the
    /// header or that the order differs.
    pub(super) fn in_order(&self, header: &Line, stated: &Stated) -> Result<Vec<usize>> {
        let found = places(header.names(), self.schema.fields())?;
        let missing = found.iter().position(Option::is_none).unwrap_or_default();
        let mut names: Vec<_> =
            header.names().take(13).map(|name| Quoted(name).to_string()).collect();
        names.iter_mut().skip(12).for_each(|name| *name = "...".into());
        let problem = format!(
            "the header has no column {}: it has {}",
            Quoted(self.schema.field(missing).name()),
            names.join(", ")
        );
        let is_in_order =
            found.iter().enumerate().all(|(index, place)| place.is_none_or(|place| place == index));
        if !is_in_order || header.fields.len() != found.len() {
            let advice = match (header.fields.len(), stated.delimiter) {
                (1, Some(_)) => "; the delimiter option may be wrong",
                _ => "",
            };
            return Err(Error::invalid_file(problem + advice));
        }
        let is_value = |((name, column), place): ((&str, &Column), &Option<usize>)| {
            place.is_none()
                && (name == NULL
                    || name.trim().is_empty()
                    || name.trim().parse::<f64>().is_ok()
                    || column.is_typed() && column.accepts(name))
        };
        if stated.header.is_none() && header.names().zip(&self.columns).zip(&found).any(is_value) {
            return Err(Error::invalid_file(format!(
                "{problem}; if that is a row of data, turn the header option off, and else on"
            )));
        }
        Ok((0..found.len()).collect())
    }
}
