//! Working out the form of a CSV or TSV file from its start.
//!
//! What the options state is never detected. Where two readings fit, the plain one wins.

use arrow::datatypes::{Field, Schema};

use super::charset;
use super::column::Spelling;
use super::head::{Head, Line};
use super::header::Declared;
use super::split::{Skipped, Syntax};
use super::{NULL, clickhouse_types};
use crate::error::{Error, Result};
use crate::escape::unescape;
use crate::io::options::Stated;
use crate::types::nested::any_enum;

/// How many records are looked at.
const SAMPLE: usize = 24;

#[derive(Clone, Debug)]
pub(super) struct Form {
    pub(super) spelling: Spelling,
    pub(super) header: Option<Line>,
    /// The columns as a row of types has them.
    pub(super) types: Option<Vec<Field>>,
    /// Where each declared column is in a record.
    pub(super) places: Vec<usize>,
    pub(super) width: usize,
    pub(super) data_start: usize,
}

struct Detection<'a, 'b> {
    head: &'a mut Head<'b>,
    stated: &'a Stated,
    /// After Excel's `sep=` line.
    start: usize,
    /// The plain one comes first.
    spellings: Vec<Spelling>,
}

impl Form {
    pub(super) fn detect(
        head: &mut Head,
        schema: Option<&Schema>,
        is_tsv: bool,
        stated: &Stated,
    ) -> Result<Self> {
        let mut detection = Detection::new(head, is_tsv, stated)?;
        let plain = detection.spellings[0];
        let declared = schema.map(|schema| Declared::new(schema, plain, stated)).transpose()?;
        let mut form = match &declared {
            Some(declared) => detection.with_columns(declared)?,
            None => detection.without_columns()?,
        };
        if form.header.as_ref().is_some_and(|header| !header.is_utf8) {
            return Err(charset::invalid("the header"));
        }
        detection.find_types_row(&mut form, declared.as_ref())?;
        detection.find_quotes(&mut form, declared.as_ref())?;
        Ok(form)
    }
}

impl<'a, 'b> Detection<'a, 'b> {
    fn new(head: &'a mut Head<'b>, is_tsv: bool, stated: &'a Stated) -> Result<Self> {
        let spelling = |delimiter, is_quoted: bool| Spelling {
            syntax: Syntax {
                delimiter,
                quote: is_quoted.then(|| stated.quote.unwrap_or(b'"')),
                quote_escape: stated.quote_escape,
                terminator: stated.terminator.filter(|_| !is_tsv),
                comment: stated.comment.filter(|_| !is_tsv),
                skipped: Skipped::Spaces,
            },
            is_tsv,
            has_escapes: is_tsv && stated.escapes.unwrap_or(!is_quoted),
            has_types_row: false,
        };
        let (mut start, mut delimiter) = (0, stated.delimiter.filter(|_| !is_tsv));
        // No text has this byte, so the first line is one field.
        if let [first] = &head.lines(0, &spelling(0xff, true).syntax, 1)?[..]
            && let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', announced, rest @ ..] =
                first.fields[0].as_bytes()
            && rest.iter().all(|byte| byte == announced)
            && !announced.is_ascii_alphanumeric()
            && (stated.has_header() || stated.delimiter.is_none_or(|own| own == *announced))
        {
            (start, delimiter) = (first.end, delimiter.or(Some(*announced)));
        }
        let delimiters = match (delimiter, is_tsv) {
            (Some(only), _) => vec![only],
            (None, true) if stated.escapes == Some(true) => Vec::new(),
            (None, true) => b"\t,;|".into(),
            (None, false) => b",;\t|".into(),
        };
        let unquoted = (is_tsv && delimiter.is_none()).then(|| spelling(b'\t', false));
        let quoted = delimiters.into_iter().map(|delimiter| spelling(delimiter, true));
        Ok(Self { head, stated, start, spellings: unquoted.into_iter().chain(quoted).collect() })
    }

    fn lines(&mut self, spelling: &Spelling, count: usize) -> Result<Vec<Line>> {
        let mut lines = self.head.lines(self.start, &spelling.syntax, count)?;
        if let Some(first) = lines.first_mut().filter(|_| self.stated.has_header()) {
            unescape_all(first, spelling);
        }
        Ok(lines)
    }

    fn form(&self, spelling: Spelling, first: Option<Line>, places: Vec<usize>) -> Form {
        let width = first.as_ref().map_or(places.len(), |first| first.fields.len());
        let header = first.filter(|_| self.stated.has_header());
        let data_start = header.as_ref().map_or(self.start, |header| header.end);
        Form { spelling, header, types: None, places, width, data_start }
    }

    fn with_columns(&mut self, declared: &Declared) -> Result<Form> {
        let by_name = self.stated.has_header() && !self.stated.by_position;
        if by_name && let Some(form) = self.find_header(declared)? {
            return Ok(form);
        }
        let (wanted, mut fitting) = (declared.schema.fields().len(), Vec::new());
        for spelling in self.spellings.clone() {
            let first = self.lines(&spelling, 1)?.pop();
            fitting.extend(first.filter(|first| first.fields.len() == wanted).map(|_| spelling));
        }
        let spelling = self.only(&fitting)?;
        let mut form = match self.lines(&spelling, 1)?.pop() {
            Some(header) if by_name => {
                let places = declared.in_order(&header, self.stated)?;
                self.form(spelling, Some(header), places)
            }
            first => self.form(spelling, first, (0..wanted).collect()),
        };
        form.width = wanted;
        Ok(form)
    }

    /// The first line that names every column, if what is above it is only a title.
    fn find_header(&mut self, declared: &Declared) -> Result<Option<Form>> {
        for count in [1, SAMPLE] {
            for spelling in self.spellings.clone() {
                let mut lines = self.lines(&spelling, count)?;
                for index in 0..lines.len() {
                    let Some(places) = declared.all_in(&lines[index])? else { continue };
                    let (title, header) = (&lines[..index], &lines[index]);
                    let width = header.fields.len();
                    // Or the first line is a header with other names, and this one a row.
                    let could_be_row = title.first().is_some_and(|first| {
                        first.filled_fields() == width && declared.fit(header, &places)
                    });
                    if could_be_row
                        || title.iter().any(|line| declared.is_row(line, &places, width))
                    {
                        break;
                    }
                    return Ok(Some(self.form(spelling, Some(lines.swap_remove(index)), places)));
                }
            }
        }
        Ok(None)
    }

    fn without_columns(&mut self) -> Result<Form> {
        let mut fitting = Vec::new();
        for spelling in self.spellings.clone() {
            let lines = self.lines(&spelling, SAMPLE)?;
            let width = lines.first().map_or(0, |first| first.fields.len());
            let even = lines.iter().filter(|line| line.fields.len() == width).count();
            let is_plain = spelling.syntax.delimiter == self.spellings[0].syntax.delimiter;
            // Without a header, one column of text with a separator in it is as likely.
            let is_enough = width > 1 || is_plain && !self.stated.has_header();
            if is_enough && (even == lines.len() || !is_plain && even * 2 > lines.len()) {
                fitting.push(spelling);
            }
        }
        let spelling = self.only(&fitting)?;
        let first = self.lines(&spelling, 1)?.pop();
        Ok(self.form(spelling, first, Vec::new()))
    }

    /// The one of the spellings that fit, or the plain one.
    fn only(&self, fitting: &[Spelling]) -> Result<Spelling> {
        let plain = self.spellings[0];
        match fitting {
            [first, second, ..] if first.syntax.delimiter != plain.syntax.delimiter => {
                let [first, second] = [first, second].map(|one| char::from(one.syntax.delimiter));
                Err(Error::invalid_file(format!(
                    "the fields could be separated by {first:?} or by {second:?}; read it as CSV \
                     with the option 'format.delimiter'"
                )))
            }
            _ => Ok(fitting.first().copied().unwrap_or(plain)),
        }
    }

    /// Turns quotes on in TSV whose header has them, or whose rows fit only with them.
    fn find_quotes(&mut self, form: &mut Form, declared: Option<&Declared>) -> Result<()> {
        let is_open = form.spelling.syntax.quote.is_none() && !form.spelling.has_types_row;
        let Some(&quoted) = self.spellings.get(1).filter(|_| is_open) else { return Ok(()) };
        let has_quotes =
            |text: &str| text.len() > 1 && text.starts_with('"') && text.ends_with('"');
        if declared.is_none()
            && form.header.as_ref().is_some_and(|line| line.names().all(has_quotes))
        {
            let header = self.lines(&quoted, 1)?.pop();
            *form = self.form(quoted, header, Vec::new());
            return Ok(());
        }
        let fits = |line: &Line| {
            line.fields.len() == form.width
                && declared.is_none_or(|all| all.fit(line, &form.places))
        };
        let as_is = self.head.lines(form.data_start, &form.spelling.syntax, SAMPLE)?;
        if as_is.iter().any(|line| line.names().any(|text| text.starts_with('"')) && !fits(line)) {
            let lines = self.head.lines(form.data_start, &quoted.syntax, SAMPLE)?;
            if !lines.is_empty() && lines.iter().all(fits) {
                form.spelling = quoted;
            }
        }
        Ok(())
    }

    fn find_types_row(&mut self, form: &mut Form, declared: Option<&Declared>) -> Result<()> {
        let Some(header) = form.header.as_ref().filter(|_| self.stated.types_row != Some(false))
        else {
            return Ok(());
        };
        let Some(written) = self.head.lines(form.data_start, &form.spelling.syntax, 1)?.pop()
        else {
            return Ok(());
        };
        let mut line = written.clone();
        unescape_all(&mut line, &form.spelling);
        let types = line.names().map(clickhouse_types::parse).collect::<Option<Vec<_>>>();
        let Some(types) = types.filter(|types| types.len() == form.width) else {
            return match self.stated.types_row {
                Some(_) => Err(Error::invalid_file("the header is not followed by a row of types")),
                None => Ok(()),
            };
        };
        // A table about types has such rows too. ClickHouse quotes more than it has to.
        let is_in_its_style = header.is_all_quoted && line.is_all_quoted
            || written.names().any(|text| text.contains("\\'"));
        let is_certain = self.stated.types_row.is_some()
            || match declared.filter(|declared| declared.fit(&written, &form.places)) {
                None if declared.is_some() => true,
                _ => {
                    let schema = Schema::new(types.clone());
                    let typed = Declared::new(&schema, form.spelling, &Stated::default())?;
                    let rows = self.head.lines(line.end, &form.spelling.syntax, SAMPLE)?;
                    let places: Vec<_> = (0..form.width).collect();
                    let is_evidence = |row: &Line| {
                        let mut values = row.names().zip(&types);
                        values.any(|(text, field)| {
                            !["", NULL].contains(&text) && !field.data_type().is_string()
                        })
                    };
                    is_in_its_style && any_enum(schema.fields())
                        || rows.iter().all(|row| typed.fit(row, &places))
                            && (is_in_its_style || rows.iter().any(is_evidence))
                }
            };
        if is_certain {
            (form.spelling.has_types_row, form.data_start, form.types) =
                (true, line.end, Some(types));
        }
        Ok(())
    }
}

fn unescape_all(line: &mut Line, spelling: &Spelling) {
    for text in line.fields.iter_mut().filter(|_| spelling.has_escapes) {
        *text = unescape(text).unwrap_or_else(|| text.clone());
    }
}
