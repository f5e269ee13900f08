//! Telling a header from a row of data, and finding the declared columns in it.

use arrow::datatypes::Schema;

use super::NULL;
use super::column::Column;
use super::head::Line;
use super::spelling::Spelling;
use crate::error::{Error, Quoted, Result};
use crate::io::names::places;
use crate::io::options::Stated;

/// Where each declared column is in a record, if it is there.
pub(super) type Places = Vec<Option<usize>>;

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

    /// The place of each column that the line names.
    pub(super) fn named_in(&self, line: &Line) -> Result<Places> {
        places(line.names(), self.schema.fields())
    }

    pub(super) fn in_order(&self) -> Places {
        (0..self.columns.len()).map(Some).collect()
    }

    /// Each column that has a place, and its field if the line is long enough.
    fn fields<'b>(
        &'b self,
        line: &'b Line,
        places: &'b Places,
    ) -> impl Iterator<Item = (&'b Column, Option<&'b String>)> {
        let columns = self.columns.iter().zip(places);
        columns.filter_map(|(column, &place)| Some((column, line.fields.get(place?))))
    }

    /// Whether the line could be a row, with the columns at these places.
    pub(super) fn fit(&self, line: &Line, places: &Places) -> bool {
        self.fields(line, places)
            .all(|(column, text)| text.is_some_and(|text| text == NULL || column.accepts(text)))
    }

    /// Whether the line has a label, a number or the like where that belongs.
    pub(super) fn are_shown_by(&self, line: &Line, places: &Places) -> bool {
        self.fields(line, places)
            .any(|(column, text)| text.is_some_and(|text| column.is_shown_by(text)))
    }

    /// Whether the line leaves a label, a number or the like out, which TSV with escapes spells `\N`.
    pub(super) fn has_gap(&self, line: &Line, places: &Places) -> bool {
        self.fields(line, places).any(|(column, text)| {
            column.is_typed() && !column.holds_empty() && text.is_some_and(String::is_empty)
        })
    }

    /// Whether the line has a field for each column in order, and a value that shows it.
    pub(super) fn is_row_in_order(&self, line: &Line) -> bool {
        let places = self.in_order();
        line.fields.len() == places.len()
            && self.fit(line, &places)
            && self.are_shown_by(line, &places)
    }

    /// Whether the lines above a header can be no rows, and no header of their own.
    pub(super) fn is_title(&self, lines: &[Line], header: &Line, places: &Places) -> bool {
        let is_full = |line: &Line| line.filled_fields() == header.fields.len();
        let is_header = |line: &Line| {
            self.named_in(line).is_ok_and(|found| {
                found.iter().flatten().count() >= line.filled_fields().clamp(1, 2)
            })
        };
        let is_row = |line: &Line| {
            // A spreadsheet pads a title with empty fields.
            let is_wide = is_full(line)
                || line.fields.len() == header.fields.len() && line.filled_fields() > 1;
            is_wide && self.fit(line, places)
                || self.are_shown_by(line, places)
                || self.are_shown_by(line, &self.in_order())
        };
        let is_table =
            header.fields.len() > 1 && lines.iter().filter(|line| is_full(line)).count() > 1;
        // The first line may be a header with other names, and `header` a row.
        let is_renamed = lines.first().is_some_and(is_full) && self.fit(header, places);
        !is_table && !is_renamed && !lines.iter().any(|line| is_header(line) || is_row(line))
    }

    /// A header with other names is taken in order, unless something shows that it is not the
    /// header or that the order differs.
    pub(super) fn under_other_names(&self, header: &Line, stated: &Stated) -> Result<Places> {
        let found = self.named_in(header)?;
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
                _ if found.iter().any(Option::is_some) => {
                    "; for NULL in its place, set the option 'enum.by_name' 'true'"
                }
                _ => "; if the header comes later, set the option 'enum.skip_lines'",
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
                "{problem}; set the option 'format.has_header' to 'false' if that is a row of data \
                 and to 'true' if it is the header, or 'enum.skip_lines' if it is a title"
            )));
        }
        Ok(self.in_order())
    }
}
