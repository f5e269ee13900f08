//! What the quotes of a file show about its writer.
//!
//! We, ClickHouse and PostgreSQL write TSV with escapes, where a quote is text. pandas, Polars and
//! DuckDB write it as CSV with tabs. A reading is ruled out by a field that its writers never make.

use super::head::Head;
use super::spelling::{Spelling, has_usual_escapes};
use super::split::{Records, Syntax, Width, field};
use crate::error::{Error, Result};
use crate::io::options::Stated;

/// How the records of a TSV file have to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// No field so far looks quoted. A later one may.
    Open,
    /// A quote is text.
    Unquoted,
    Quoted,
    /// Both readings hold, and differ.
    Either,
}

impl Verdict {
    pub(super) fn error(place: &str) -> Error {
        Error::invalid_file(format!(
            "{place} has a field in quotes; set the option 'enum.quotes' to 'true' if they enclose \
             the text, as in TSV from pandas, Polars and DuckDB, or to 'false' if they are part of it"
        ))
    }
}

/// The two readings of a TSV file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Readings {
    pub(super) unquoted: Spelling,
    pub(super) quoted: Syntax,
    pub(super) width: Width,
}

impl Readings {
    /// Judges by `count` records from the byte `start`, and by all of the head if they leave doubt.
    pub(super) fn judge(&self, head: &mut Head, start: usize, count: usize) -> Result<Verdict> {
        match self.judge_by(head, start, count)? {
            Verdict::Either => self.judge_by(head, start, usize::MAX),
            clear => Ok(clear),
        }
    }

    fn judge_by(&self, head: &mut Head, start: usize, count: usize) -> Result<Verdict> {
        let Some(quote) = self.quoted.quote else { return Ok(Verdict::Unquoted) };
        let (bytes, found) =
            head.records(start, (&self.unquoted.syntax, Some(self.width)), count)?;
        if !bytes.contains(&quote) {
            return Ok(Verdict::Open);
        }
        let is_unquoted_possible = found.fault.is_none()
            && (!self.unquoted.has_escapes() || fields(bytes, &found).all(has_usual_escapes));
        let (bytes, found) = head.records(start, (&self.quoted, Some(self.width)), count)?;
        let (mut has_quotes, mut has_doubled, mut has_stray) = (false, false, false);
        for written in fields(bytes, &found) {
            match written {
                [first, inside @ .., last] if [*first, *last] == [quote; 2] => {
                    has_quotes = true;
                    has_doubled |= inside.contains(&quote);
                    has_stray |= !needs_quotes_in_tsv(inside, quote);
                }
                _ => has_stray |= written.contains(&quote),
            }
        }
        Ok(match () {
            () if found.fault.is_some() => Verdict::Unquoted,
            () if has_quotes && !is_unquoted_possible => Verdict::Quoted,
            () if has_stray => Verdict::Unquoted,
            // No ordinary text has a quote at both ends and all the others in pairs.
            () if has_doubled => Verdict::Quoted,
            () if has_quotes => Verdict::Either,
            () => Verdict::Open,
        })
    }
}

fn fields<'a>(bytes: &'a [u8], found: &'a Records) -> impl Iterator<Item = &'a [u8]> {
    found.fields.iter().map(|place| field(bytes, place))
}

/// Polars and DuckDB quote the empty string, and DuckDB a `#`.
fn needs_quotes_in_tsv(text: &[u8], quote: u8) -> bool {
    text.is_empty() || text.iter().any(|byte| *byte == quote || b"\t\n\r#".contains(byte))
}

/// Whether a field of TSV, written as it is, might be taken for a quoted one or the start of one.
pub(super) fn looks_quoted(written: &[u8], quoted: &Syntax) -> bool {
    quoted.is_quoted(written)
        && quoted.after_quotes(written, 0).is_none_or(|end| {
            end == written.len() && needs_quotes_in_tsv(&written[1..end - 1], written[0])
        })
}

/// Whether a writer that quotes only some fields wrote the file. One that quotes all text, as
/// Python's `QUOTE_ALL` does, spells NULL as `""`.
pub(super) fn mark_text(
    head: &mut Head,
    (start, count): (usize, usize),
    syntax: &Syntax,
    stated: &Stated,
) -> Result<bool> {
    let is_word = |text: &[u8]| {
        let is_ordinary = |byte: &u8| {
            (byte.is_ascii_alphanumeric() || b" -_.:/".contains(byte))
                && ![Some(syntax.delimiter), syntax.comment, syntax.terminator, syntax.quote_escape]
                    .contains(&Some(*byte))
        };
        // We quote a blank line, and a name that begins with a space.
        text.first().is_some_and(|first| *first != b' ')
            && text.iter().all(is_ordinary)
            && stated.null_value.as_ref().is_none_or(|own| own.as_bytes() != text)
    };
    let is_number =
        |text: &[u8]| str::from_utf8(text).is_ok_and(|text| text.parse::<f64>().is_ok());
    let mut has_needless_quotes = false;
    for count in [1, count] {
        let (bytes, found) = head.records(start, (syntax, None), count)?;
        for written in fields(bytes, &found) {
            match written {
                [_, inside @ .., _] if syntax.is_quoted(written) => {
                    has_needless_quotes |= is_word(inside);
                }
                bare if !is_number(bare) => return Ok(true),
                _ => {}
            }
        }
    }
    Ok(!has_needless_quotes)
}
