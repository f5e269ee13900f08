//! How a CSV or TSV file spells its values, and which of its fields are NULL.
//!
//! The writer asks the same rules as the reader, and so writes nothing that reads as something else.

use arrow::datatypes::Field;
use regex::bytes::Regex;

use super::NULL;
use super::split::{Skipped, Syntax};
use crate::error::{Error, Result};
use crate::io::options::{EnumsIn, Stated};
use crate::types::AnyEnum;
use crate::types::nested::is_text;

#[derive(Clone, Copy, Debug)]
pub(super) struct Spelling {
    pub(super) syntax: Syntax,
    pub(super) is_tsv: bool,
    pub(super) escapes: Escapes,
    /// ClickHouse writes NULL only as `\N` without quotes.
    pub(super) has_types_row: bool,
    /// Whether the file has quotes only where it needs them, so that `""` is not the empty field.
    pub(super) quotes_mark_text: bool,
    pub(super) has_one_column: bool,
}

/// What a backslash is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Escapes {
    Text,
    /// By an option: any escape that ClickHouse reads.
    Stated,
    /// By default: an escape that a writer makes, and else an error.
    Assumed,
    /// An error, as the file has been seen to hold a backslash that is no escape.
    Refuted,
}

impl Spelling {
    pub(super) fn new(delimiter: u8, is_quoted: bool, is_tsv: bool, stated: &Stated) -> Self {
        Self {
            syntax: Syntax {
                delimiter,
                is_padded: false,
                quote: is_quoted.then(|| stated.quote.unwrap_or(b'"')),
                quote_escape: stated.quote_escape,
                terminator: stated.terminator,
                comment: stated.comment,
                skipped: Skipped::Spaces,
            },
            is_tsv,
            escapes: match stated.escapes {
                Some(true) if is_tsv => Escapes::Stated,
                None if is_tsv && !is_quoted => Escapes::Assumed,
                _ => Escapes::Text,
            },
            has_types_row: false,
            quotes_mark_text: !stated.quotes_all_text,
            has_one_column: false,
        }
    }

    pub(super) fn has_escapes(&self) -> bool {
        self.escapes != Escapes::Text
    }

    /// Whether NULL is `\N` by default, and not the empty field.
    pub(super) fn has_backslash_null(&self) -> bool {
        self.is_tsv || self.has_types_row
    }

    /// Whether this is CSV of a table without enums, where the empty string is NULL.
    pub(super) fn is_datafusions(&self, stated: &Stated) -> bool {
        stated.enums == EnumsIn::Nowhere
            && stated.null_value.is_none()
            && stated.null_pattern.is_none()
            && !self.has_backslash_null()
    }
}

/// Whether each backslash begins an escape that we, ClickHouse, PostgreSQL or MySQL write.
pub(super) fn has_usual_escapes(field: &[u8]) -> bool {
    let mut rest = field.strip_prefix(b"\\\"").unwrap_or(field);
    while let Some(at) = memchr::memchr(b'\\', rest) {
        match rest.get(at + 1) {
            Some(b'\\' | b'\'' | b'0' | b'b' | b'f' | b'n' | b'r' | b't' | b'v') => {
                rest = &rest[at + 2..];
            }
            _ => return field == NULL.as_bytes(),
        }
    }
    true
}

/// When a spelling means NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum When {
    Never,
    WithoutQuotes,
    Always,
}

impl When {
    #[inline]
    fn holds(self, is_quoted: bool) -> bool {
        self == Self::Always || self == Self::WithoutQuotes && !is_quoted
    }
}

/// Which fields of one column are NULL.
#[derive(Clone, Debug)]
pub(super) struct Nulls {
    empty: When,
    backslash_n: When,
    stated: Option<(Box<[u8]>, When)>,
    /// With the enum whose labels are values all the same.
    pattern: Option<(Regex, Option<AnyEnum>)>,
}

impl Nulls {
    pub(super) fn new(field: &Field, spelling: Spelling, stated: &Stated) -> Result<Self> {
        let labelled = AnyEnum::from_field(field)?.filter(|_| !stated.has_codes());
        let is_label = |text| labelled.as_ref().is_some_and(|known| known.code_of(text).is_some());
        let holds_text = is_text(field.data_type());
        let pattern = stated.null_pattern.as_deref().map(Regex::new).transpose();
        let pattern = pattern.map_err(|error| Error::mismatch("a null_regex", error))?;
        let own = stated.null_value.as_deref().filter(|own| !own.is_empty());
        let is_empty_stated = stated.null_value.is_some() && own.is_none();
        let as_text = match spelling.quotes_mark_text || spelling.has_types_row {
            true => When::WithoutQuotes,
            false => When::Always,
        };
        let is_unquoted_tsv = spelling.is_tsv && spelling.syntax.quote.is_none();
        let empty = match () {
            () if is_label("") => When::Never,
            () if !holds_text => When::Always,
            () if own.is_some() || pattern.is_some() => When::Never,
            () if (is_unquoted_tsv || spelling.has_types_row) && !is_empty_stated => When::Never,
            () if spelling.is_tsv || spelling.has_types_row => When::WithoutQuotes,
            // Python's and arrow's writers spell a NULL that is alone on its line as `""`.
            () if spelling.has_one_column || spelling.is_datafusions(stated) => When::Always,
            () => as_text,
        };
        let backslash_n = match () {
            () if spelling.has_types_row => When::WithoutQuotes,
            () if spelling.is_tsv && is_label(NULL) => When::WithoutQuotes,
            () if spelling.is_tsv && holds_text => as_text,
            () if spelling.is_tsv => When::Always,
            () if is_label(NULL) || stated.enums != EnumsIn::Files => When::Never,
            () if holds_text && own.is_some() => When::Never,
            () if holds_text => as_text,
            () => When::Always,
        };
        let own = own.filter(|own| !is_label(own));
        let when = if holds_text { as_text } else { When::Always };
        Ok(Self {
            empty,
            backslash_n,
            stated: own.map(|own| (own.as_bytes().into(), when)),
            pattern: pattern.map(|pattern| (pattern, labelled)),
        })
    }

    /// `text` is without its quotes, and with its escapes.
    #[inline]
    pub(super) fn contain(&self, text: &[u8], is_quoted: bool) -> bool {
        text.is_empty() && self.empty.holds(is_quoted)
            || text == NULL.as_bytes() && self.backslash_n.holds(is_quoted)
            || self
                .stated
                .as_ref()
                .is_some_and(|(own, when)| **own == *text && when.holds(is_quoted))
            || self.pattern.as_ref().is_some_and(|(pattern, labelled)| {
                let is_label = |known: &AnyEnum| {
                    str::from_utf8(text).is_ok_and(|text| known.code_of(text).is_some())
                };
                pattern.is_match(text) && !labelled.as_ref().is_some_and(is_label)
            })
    }
}
