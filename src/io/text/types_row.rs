//! Telling ClickHouse's row of types from a row of data that spells types, such as `Ring` or `Date`.

use arrow::datatypes::{DataType, Field, Schema};

use super::NULL;
use super::clickhouse_types::{Type, parse};
use super::head::Line;
use super::header::{Declared, Places};
use super::spelling::Spelling;
use crate::error::{Error, Quoted, Result};
use crate::escape::unescape;
use crate::io::options::Stated;
use crate::types::nested::{any_enum, is_enum};

/// The line after the header, if each of its fields could name a type.
pub(super) struct Candidate<'a> {
    line: &'a Line,
    types: Vec<Type>,
    spelling: Spelling,
}

fn types_in(line: &Line, spelling: Spelling) -> Option<Vec<Type>> {
    let unescaped = |text| unescape(text).filter(|_| spelling.has_escapes());
    line.names().map(|text| parse(unescaped(text).as_deref().unwrap_or(text))).collect()
}

impl<'a> Candidate<'a> {
    pub(super) fn new(line: &'a Line, spelling: Spelling) -> Option<Self> {
        Some(Self { line, types: types_in(line, spelling)?, spelling })
    }

    pub(super) fn fields(&self) -> Vec<Field> {
        self.types.iter().map(|own| own.field.clone()).collect()
    }

    /// Whether it has a type such as `Nullable(String)`, which no word spells by chance.
    fn has_arguments(&self) -> bool {
        self.line.names().zip(&self.types).any(|(name, own)| own.is_known && name.contains('('))
    }

    pub(super) fn is_plausible(&self) -> bool {
        self.has_arguments() || self.types.iter().all(|own| own.is_known)
    }

    /// Whether it is a row of types, given the `rows` below it.
    pub(super) fn is_proven(
        &self,
        header: &Line,
        rows: &[Line],
        declared: Option<(&Declared, &Places)>,
    ) -> Result<bool> {
        let schema = Schema::new(self.fields());
        let spelling = Spelling { has_types_row: true, ..self.spelling };
        let typed = Declared::new(&schema, spelling, &Stated::default())?;
        let places = typed.in_order();
        let values = || rows.iter().flat_map(|row| row.names().zip(&self.types));
        let bracketed = || values().filter(|(text, own)| *text != NULL && !own.opening.is_empty());
        let has_brackets = bracketed().next().is_some();
        let rows_fit = rows.iter().all(|row| typed.fit(row, &places))
            && bracketed().all(|(text, own)| text.starts_with(own.opening));
        let is_borne_out =
            rows_fit && (has_brackets || rows.iter().any(|row| typed.are_shown_by(row, &places)));
        let is_one_word = self.types.len() == 1 && !self.has_arguments();
        // ClickHouse quotes all text in CSV, and escapes apostrophes in TSV.
        let is_in_its_style = header.is_all_quoted && self.line.is_all_quoted
            || self.line.names().any(|text| text.contains("\\'"));

        if let Some((declared, places)) = declared {
            if !declared.fit(self.line, places) {
                // Otherwise it is as likely a row with a wrong label, which the reader will report.
                return Ok(is_borne_out || self.has_arguments() || rows_fit && !is_one_word);
            }
            let is_our_row = !self.spelling.is_tsv || is_one_word;
            if declared.are_shown_by(self.line, places)
                || is_our_row && !is_in_its_style && !(has_brackets && rows_fit)
            {
                return Ok(false);
            }
        }
        let spells_types =
            |row: &Line| Candidate::new(row, self.spelling).is_some_and(|own| own.is_plausible());
        // It quotes no number in CSV.
        let is_bare = |own: &Type| {
            own.field.data_type().is_numeric() || own.field.data_type() == &DataType::Boolean
        };
        let could_be_its_file = self.spelling.is_tsv
            || is_in_its_style
                && !(self.types.iter().any(|own| is_bare(own) && !is_enum(&own.field))
                    && rows.iter().any(|row| row.is_all_quoted));
        match () {
            () if is_borne_out && (could_be_its_file || self.has_arguments()) => Ok(true),
            () if !is_in_its_style || rows.iter().any(spells_types) => Ok(false),
            () if self.has_arguments() => Ok(rows_fit || any_enum(schema.fields())),
            () if !rows_fit => Ok(false),
            () => Err(Error::invalid_file(format!(
                "the row after the header, which begins with {}, could be data or ClickHouse's row \
                 of types; set the option 'enum.types_row' to 'false' or 'true'",
                Quoted(&self.line.fields[0])
            ))),
        }
    }
}
