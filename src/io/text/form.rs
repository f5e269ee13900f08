//! Working out the form of a CSV or TSV file from its start.
//!
//! What the options state is never detected. The reader checks every later record against the form.

use std::ops::Range;

use arrow::datatypes::{Field, Schema};

use super::charset;
use super::head::{Head, Line};
use super::header::{Declared, Places};
use super::quotes::{self, Readings, Verdict};
use super::spelling::{Escapes, Spelling, has_usual_escapes};
use super::split::{Skipped, Syntax, Width, field};
use super::types_row::Candidate;
use crate::error::{Error, Result};
use crate::escape::unescape;
use crate::io::options::{Options, Stated};

/// How many records are read as values.
const SAMPLE: usize = 24;
/// How many are searched for quotes and backslashes, unless batches are smaller.
const SEARCHED: usize = 1000;
/// No text has this byte, so with it a line is one field.
const NO_DELIMITER: u8 = 0xff;

#[derive(Clone, Debug)]
pub(super) struct Form {
    pub(super) spelling: Spelling,
    pub(super) header: Option<Line>,
    /// The columns as a row of types has them.
    pub(super) types: Option<Vec<Field>>,
    pub(super) places: Places,
    pub(super) width: usize,
    pub(super) data_start: usize,
    /// For TSV that has not shown yet whether it has quotes.
    pub(super) open_readings: Option<Readings>,
}

struct Detection<'a, 'b> {
    head: &'a mut Head<'b>,
    stated: &'a Stated,
    searched: usize,
    /// After the lines to skip, and Excel's `sep=` line.
    start: usize,
    /// The format's own comes first.
    spellings: Vec<Spelling>,
}

impl Form {
    pub(super) fn detect(
        head: &mut Head,
        schema: Option<&Schema>,
        is_tsv: bool,
        options: &Options,
    ) -> Result<Self> {
        let mut detection = Detection::new(head, schema, is_tsv, options)?;
        let (plain, stated) = (detection.spellings[0], &options.stated);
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
        detection.find_spelling(&mut form)?;
        if let (Some(headers), Some(header), Some(schema), None) =
            (&options.headers, &form.header, schema, stated.by_name)
        {
            let names = form.places.iter().flatten().map(|&place| header.fields[place].clone());
            let path = options.path.as_deref().unwrap_or_default();
            headers.check(path, names.collect(), schema.fields())?;
        }
        Ok(form)
    }

    pub(super) fn record_width(&self, stated: &Stated) -> Width {
        Width { fields: self.width, pads_short_rows: stated.short_rows }
    }
}

impl<'a, 'b> Detection<'a, 'b> {
    fn new(
        head: &'a mut Head<'b>,
        schema: Option<&Schema>,
        is_tsv: bool,
        options: &'a Options,
    ) -> Result<Self> {
        let stated = &options.stated;
        let spelling = |delimiter, is_quoted| Spelling::new(delimiter, is_quoted, is_tsv, stated);
        let mut start = 0;
        if let Some(count @ 1..) = stated.skip_lines {
            let lines = spelling(NO_DELIMITER, false).syntax;
            let lines = Syntax { skipped: Skipped::Nothing, comment: None, ..lines };
            start = head.lines(0, &lines, count.into())?.last().map_or(0, |last| last.end);
        }
        let mut announced = None;
        if let [first] = &head.lines(start, &spelling(NO_DELIMITER, true).syntax, 1)?[..]
            && let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', own, rest @ ..] =
                first.fields[0].as_bytes()
            && rest.iter().all(|byte| byte == own)
            && !own.is_ascii_alphanumeric()
        {
            // It may be the first value or name of a column.
            let could_be_field = schema.is_some_and(|schema| match stated.has_header() {
                true => schema.fields().find(&first.fields[0]).is_some(),
                false => schema.fields().len() == 1,
            });
            let could_be_row = !stated.has_header()
                && (first.is_all_quoted || stated.delimiter.is_some_and(|other| other != *own));
            if !could_be_field && !could_be_row {
                (start, announced) = (first.end, Some(*own));
            }
        }
        let delimiters = match (stated.delimiter.or(announced), is_tsv) {
            // Files that were written with this option have tabs all the same.
            (Some(own), true) if own != b'\t' && announced.is_none() => vec![b'\t', own],
            (Some(only), _) => vec![only],
            (None, true) if stated.escapes == Some(true) => vec![b'\t'],
            (None, true) => b"\t,;|".into(),
            (None, false) => b",;\t|".into(),
        };
        let spellings = delimiters.into_iter().flat_map(|delimiter| {
            let quotes: &[bool] = match (stated.quotes, is_tsv && delimiter == b'\t') {
                (Some(false), _) => &[false],
                (None, true) if stated.escapes == Some(true) => &[false],
                (None, true) => &[false, true],
                _ => &[true],
            };
            quotes.iter().map(move |&is_quoted| spelling(delimiter, is_quoted))
        });
        let mut spellings: Vec<_> = spellings.collect();
        // A declared name may begin with a space, and a row without a header shows nothing.
        let has_spaced_name = schema
            .is_some_and(|own| own.fields().iter().any(|field| field.name().starts_with(' ')));
        if !is_tsv && stated.has_header() && stated.by_name != Some(false) && !has_spaced_name {
            for own in &mut spellings {
                own.syntax.is_padded = is_padded(head, start, own.syntax)?;
            }
        }
        let searched = options.batch_size.clamp(SAMPLE, SEARCHED);
        Ok(Self { head, stated, searched, start, spellings })
    }

    fn lines(&mut self, spelling: &Spelling, count: usize) -> Result<Vec<Line>> {
        let mut lines = self.head.lines(self.start, &spelling.syntax, count)?;
        let header =
            lines.first_mut().filter(|_| self.stated.has_header() && spelling.has_escapes());
        for name in header.into_iter().flat_map(|header| &mut header.fields) {
            *name = unescape(name).unwrap_or_else(|| name.clone());
        }
        Ok(lines)
    }

    fn form(&self, spelling: Spelling, first: Option<Line>, places: Places) -> Form {
        let width = first.as_ref().map_or(places.len(), |first| first.fields.len());
        let header = first.filter(|_| self.stated.has_header());
        let data_start = header.as_ref().map_or(self.start, |header| header.end);
        Form { spelling, header, types: None, places, width, data_start, open_readings: None }
    }

    fn with_columns(&mut self, declared: &Declared) -> Result<Form> {
        let by_name = self.stated.has_header() && self.stated.by_name != Some(false);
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
                let places = declared.under_other_names(&header, self.stated)?;
                self.form(spelling, Some(header), places)
            }
            first => self.form(spelling, first, declared.in_order()),
        };
        form.width = wanted;
        Ok(form)
    }

    /// The first line that names every column, if what is above it is only a title. Where columns
    /// may be missing, the first line of all otherwise.
    fn find_header(&mut self, declared: &Declared) -> Result<Option<Form>> {
        let (mut partial, named) =
            (None::<Form>, |places: &Places| places.iter().flatten().count());
        let deepest = if self.stated.skip_lines.is_some() { 1 } else { SAMPLE };
        for count in [1, deepest] {
            for spelling in self.spellings.clone() {
                let mut lines = self.lines(&spelling, count)?;
                for index in 0..lines.len() {
                    let places = declared.named_in(&lines[index])?;
                    if !places.contains(&None) {
                        if !declared.is_title(&lines[..index], &lines[index], &places)
                            || self.has_row_among(index, declared)?
                        {
                            break;
                        }
                        return Ok(Some(self.form(
                            spelling,
                            Some(lines.swap_remove(index)),
                            places,
                        )));
                    }
                    if index == 0
                        && named(&places) > partial.as_ref().map_or(0, |own| named(&own.places))
                    {
                        partial = Some(self.form(spelling, Some(lines[0].clone()), places));
                    }
                }
            }
        }
        Ok(partial.filter(|_| self.stated.by_name == Some(true)))
    }

    /// Whether one of the first `count` lines is a row by any of the separators.
    fn has_row_among(&mut self, count: usize, declared: &Declared) -> Result<bool> {
        for spelling in self.spellings.clone() {
            if self.lines(&spelling, count)?.iter().any(|line| declared.is_row_in_order(line)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn without_columns(&mut self) -> Result<Form> {
        let (plain, mut fitting) = (self.spellings[0], Vec::new());
        for spelling in self.spellings.clone() {
            let lines = self.lines(&spelling, SAMPLE)?;
            let width = lines.first().map_or(0, |first| first.fields.len());
            let even = lines.iter().filter(|line| line.fields.len() == width).count();
            let is_plain = spelling.syntax.delimiter == plain.syntax.delimiter;
            // Without a header, one column of text with a separator in it is as likely.
            let is_enough = width > 1 || is_plain && !self.stated.has_header();
            if is_enough && (even == lines.len() || !is_plain && even * 2 > lines.len()) {
                fitting.push(spelling);
            }
        }
        let spelling = self.only(&fitting)?;
        let lines = self.lines(&spelling, SAMPLE)?;
        if let [comma, other, ..] = fitting[..]
            && (comma.syntax.delimiter, other.syntax.delimiter) == (b',', b';')
            && has_only_decimal_commas(
                lines.get(usize::from(self.stated.has_header())..).unwrap_or_default(),
            )
        {
            return Err(ambiguous_delimiter(comma, other));
        }
        let is_guess =
            spelling.syntax.delimiter != plain.syntax.delimiter && self.stated.delimiter.is_none();
        if is_guess
            && (spelling.syntax.is_padded || could_be_one_column(&lines, plain.is_tsv))
            && self.lines(&plain, SAMPLE)?.iter().all(|line| line.fields.len() == 1)
        {
            return Err(ambiguous_delimiter(plain, spelling));
        }
        let first = lines.into_iter().next();
        Ok(self.form(spelling, first, Vec::new()))
    }

    /// The one of the spellings that fit, or the plain one.
    fn only(&self, fitting: &[Spelling]) -> Result<Spelling> {
        let plain = self.spellings[0];
        match *fitting {
            [first, second, ..] if first.syntax.delimiter != plain.syntax.delimiter => {
                Err(ambiguous_delimiter(first, second))
            }
            _ => Ok(fitting.first().copied().unwrap_or(plain)),
        }
    }

    fn find_types_row(&mut self, form: &mut Form, declared: Option<&Declared>) -> Result<()> {
        let Some(header) = form.header.as_ref().filter(|_| self.stated.types_row != Some(false))
        else {
            return Ok(());
        };
        let Some(line) = self.head.lines(form.data_start, &form.spelling.syntax, 1)?.pop() else {
            return Ok(());
        };
        let candidate = Candidate::new(&line, form.spelling)
            .filter(|own| own.is_plausible() && line.fields.len() == form.width);
        let types = match (candidate, self.stated.types_row) {
            (None, None) => None,
            (None, Some(_)) => {
                return Err(Error::invalid_file("the header is not followed by a row of types"));
            }
            (Some(candidate), Some(_)) => Some(candidate.fields()),
            (Some(candidate), None) => {
                let rows = self.head.lines(line.end, &form.spelling.syntax, SAMPLE)?;
                let declared = declared.map(|declared| (declared, &form.places));
                candidate.is_proven(header, &rows, declared)?.then(|| candidate.fields())
            }
        };
        if types.is_some() {
            (form.spelling.has_types_row, form.data_start, form.types) = (true, line.end, types);
        }
        Ok(())
    }

    /// Turns quotes on in TSV that shows them.
    fn find_quotes(&mut self, form: &mut Form, declared: Option<&Declared>) -> Result<()> {
        let unquoted = form.spelling;
        let is_twin = |other: &&Spelling| {
            other.syntax.delimiter == unquoted.syntax.delimiter
                && other.syntax.quote > unquoted.syntax.quote
        };
        let Some(&quoted) = self.spellings.iter().find(is_twin).filter(|_| !unquoted.has_types_row)
        else {
            return Ok(());
        };
        let is_enclosed = |name: &str| {
            quoted.syntax.is_quoted(name.as_bytes())
                && quoted.syntax.after_quotes(name.as_bytes(), 0) == Some(name.len())
        };
        let header = self.head.lines(self.start, &unquoted.syntax, 1)?.pop();
        let is_as_declared = |header: &Line| {
            declared.is_some_and(|own| {
                own.named_in(header).is_ok_and(|places| places.iter().any(Option::is_some))
            })
        };
        let has_quoted_header = form.header.is_some()
            && header
                .is_some_and(|header| header.names().all(is_enclosed) && !is_as_declared(&header));
        let readings =
            Readings { unquoted, quoted: quoted.syntax, width: form.record_width(self.stated) };
        // A header with a title above it has matched the declared names as it is.
        let start = if declared.is_some() { form.data_start } else { self.start };
        let mut verdict = match has_quoted_header {
            true => Verdict::Quoted,
            false => readings.judge(self.head, start, self.searched)?,
        };
        if let Some(declared) = declared.filter(|_| verdict != Verdict::Open) {
            let fits =
                |line: &Line| line.fields.len() == form.width && declared.fit(line, &form.places);
            let as_is = self.head.lines(form.data_start, &unquoted.syntax, SAMPLE)?;
            let as_quoted = self.head.lines(form.data_start, &quoted.syntax, SAMPLE)?;
            let needs_quotes = |line: &Line| {
                line.names().any(|text| quoted.syntax.is_quoted(text.as_bytes())) && !fits(line)
                    || verdict == Verdict::Either && declared.has_gap(line, &form.places)
            };
            let is_quoted_possible = !as_quoted.is_empty() && as_quoted.iter().all(fits);
            if is_quoted_possible && as_is.iter().any(needs_quotes) {
                verdict = Verdict::Quoted;
            } else if !is_quoted_possible && as_is.iter().all(fits) {
                verdict = Verdict::Unquoted;
            }
        }
        match verdict {
            Verdict::Open => form.open_readings = Some(readings),
            Verdict::Unquoted => {}
            Verdict::Quoted if declared.is_some() => form.spelling = quoted,
            Verdict::Quoted => {
                let first = self.lines(&quoted, 1)?.pop();
                *form = self.form(quoted, first, Vec::new());
            }
            // The types of the columns may still decide it.
            Verdict::Either if declared.is_none() => {}
            Verdict::Either => return Err(Verdict::error("the file")),
        }
        Ok(())
    }

    /// What the first records show of quotes and backslashes.
    fn find_spelling(&mut self, form: &mut Form) -> Result<()> {
        let spelling = &mut form.spelling;
        spelling.has_one_column = form.width == 1;
        if spelling.syntax.quote.is_some() && spelling.quotes_mark_text {
            let is_stated = self.stated.null_value.as_deref() == Some("");
            let records = (self.start, self.searched);
            spelling.quotes_mark_text =
                is_stated || quotes::mark_text(self.head, records, &spelling.syntax, self.stated)?;
        }
        if spelling.escapes == Escapes::Assumed {
            let (bytes, found) =
                self.head.records(form.data_start, (&spelling.syntax, None), self.searched)?;
            let is_null =
                |text: &[u8]| self.stated.null_value.as_deref().map(str::as_bytes) == Some(text);
            let mut fields = found.fields.iter().map(|place| field(bytes, place));
            if !fields.all(|text| has_usual_escapes(text) || is_null(text)) {
                spelling.escapes = Escapes::Refuted;
            }
        }
        Ok(())
    }
}

/// Whether a space follows each delimiter of the first records, as in `id, level`.
fn is_padded(head: &mut Head, start: usize, syntax: Syntax) -> Result<bool> {
    let padded = Syntax { is_padded: true, ..syntax };
    for count in [1, SAMPLE] {
        let (bytes, found) = head.records(start, (&padded, None), count)?;
        let sampled =
            found.records.iter().take(count).map(|record| record.field_count as usize).sum();
        let before = |place: &Range<u32>| bytes[..place.start as usize].last().copied();
        let lacks_space =
            |place: &Range<u32>| before(place) == Some(syntax.delimiter) && !place.is_empty();
        let (fields, width) =
            (&found.fields[..sampled], found.records.first().map_or(0, |own| own.field_count));
        let is_spaced = |place: &Range<u32>| before(place) == Some(b' ');
        if width < 2
            || !fields[1..width as usize].iter().all(is_spaced)
            || fields.iter().any(lacks_space)
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether a guessed separator may be part of the text, as in `city, country` or `f(a,b)`. TSV has no
/// quotes to put around such text, so there it takes a column of numbers to show a separator.
fn could_be_one_column(lines: &[Line], is_tsv: bool) -> bool {
    let [header, rows @ ..] = lines else { return false };
    let is_prose = |name: &str| {
        name.starts_with(' ') || name.matches('(').count() != name.matches(')').count()
    };
    let is_number = |row: &Line, place: usize| {
        row.fields.get(place).is_some_and(|text| text.parse::<f64>().is_ok())
    };
    let has_numbers =
        (0..header.fields.len()).any(|place| rows.iter().any(|row| is_number(row, place)));
    header.names().any(is_prose) || is_tsv && !has_numbers
}

/// Whether the rows were split only between digits, as `low;1,5` is at its comma.
fn has_only_decimal_commas(rows: &[Line]) -> bool {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let mut pairs = rows.iter().flat_map(|row| row.fields.array_windows()).peekable();
    pairs.peek().is_some()
        && pairs.all(|[left, right]| left.ends_with(is_digit) && right.starts_with(is_digit))
}

fn ambiguous_delimiter(first: Spelling, second: Spelling) -> Error {
    let [first, second] = [first, second].map(|one| char::from(one.syntax.delimiter));
    Error::invalid_file(format!(
        "the fields could be separated by {first:?} or by {second:?}; set the option \
         'format.delimiter'"
    ))
}
