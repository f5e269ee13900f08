//! What a record is: the one place that splits CSV and TSV into records and fields.
//!
//! arrow's parser ends a quote that is never closed without a word, and skips every blank line.

use std::ops::Range;

use arrow_enum_kernels::{CodeSet, Level};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Syntax {
    pub(super) delimiter: u8,
    /// Whether a space after the delimiter belongs to it.
    pub(super) is_padded: bool,
    pub(super) quote: Option<u8>,
    /// Inside quotes, this byte makes the next one literal.
    pub(super) quote_escape: Option<u8>,
    /// In the place of LF, CRLF and CR.
    pub(super) terminator: Option<u8>,
    pub(super) comment: Option<u8>,
    pub(super) skipped: Skipped,
}

/// The lines that are no records. With one column, they could be values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Skipped {
    Nothing,
    Empty,
    /// Those with spaces, and not the empty ones.
    OnlySpaces,
    /// Both kinds.
    Spaces,
}

/// The fields of a longer record are counted and not kept, unless it has to have more.
const MAX_FIELDS: usize = 1 << 20;

/// How many fields each record has to have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Width {
    pub(super) fields: usize,
    pub(super) pads_short_rows: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    UnclosedQuote,
    TextAfterQuote,
    Fields(usize),
    NotUtf8,
    /// A quoted field in TSV that has been read as having none.
    LateQuote,
}

/// The whole records at the start of some bytes.
#[derive(Debug, Default)]
pub(super) struct Records {
    /// With their quotes.
    pub(super) fields: Vec<Range<u32>>,
    pub(super) records: Vec<Record>,
    /// How many bytes they and the skipped lines take.
    pub(super) len: usize,
    /// What is wrong with the next record.
    pub(super) fault: Option<Fault>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub(super) start: u32,
    pub(super) end: u32,
    pub(super) field_count: u32,
}

/// Those of the record that is being split.
struct Fields<'a> {
    places: &'a mut Vec<Range<u32>>,
    room: usize,
    count: usize,
    has_text_after_quote: bool,
}

impl Syntax {
    pub(super) fn ends_line(&self, byte: u8) -> bool {
        self.terminator.map_or(matches!(byte, b'\n' | b'\r'), |own| byte == own)
    }

    /// Fills `found`. There are under 4 GiB of `bytes`, and `is_last` says that they end the file.
    pub(super) fn split(
        &self,
        bytes: &[u8],
        is_last: bool,
        width: Option<Width>,
        found: &mut Records,
    ) {
        let line_ends = self.terminator.map_or([b'\n', b'\r'], |own| [own; 2]);
        let separators: CodeSet<i8> =
            line_ends.into_iter().chain([self.delimiter]).map(u8::cast_signed).collect();
        let bitmap = separators.test(Level::new(), bytemuck::cast_slice(bytes));
        let mut separators = SetBits::from(&bitmap, 0);
        found.fields.clear();
        found.records.clear();
        (found.len, found.fault) = (0, None);
        while found.len < bytes.len() {
            let (start, first) = (found.len, found.fields.len());
            let mut fields = Fields {
                places: &mut found.fields,
                room: width.map_or(MAX_FIELDS, |width| width.fields),
                count: 0,
                has_text_after_quote: false,
            };
            let record = self.record(bytes, start, is_last, &mut separators, &mut fields);
            let Fields { count, has_text_after_quote, .. } = fields;
            let is_skipped =
                count == 0 || count == 1 && self.skips(field(bytes, &found.fields[first]));
            let checked = record.and_then(|end| match width {
                Some(_) if has_text_after_quote => Err(Fault::TextAfterQuote),
                None if count > MAX_FIELDS => Err(Fault::Fields(count)),
                Some(width) if end.is_some() && count != width.fields && !is_skipped => {
                    found.fields.resize(first + width.fields, 0..0);
                    let is_padded = width.pads_short_rows && count < width.fields;
                    if is_padded { Ok(end) } else { Err(Fault::Fields(count)) }
                }
                _ => Ok(end),
            });
            let Ok(Some(end)) = checked else {
                found.fields.truncate(first);
                found.fault = checked.err();
                return;
            };
            found.len = end;
            if is_skipped {
                found.fields.truncate(first);
            } else {
                let field_count = (found.fields.len() - first) as u32;
                found.records.push(Record { start: start as u32, end: end as u32, field_count });
            }
        }
    }

    fn skips(&self, line: &[u8]) -> bool {
        match self.skipped {
            Skipped::Nothing => false,
            Skipped::OnlySpaces => !line.is_empty() && line.trim_ascii().is_empty(),
            Skipped::Empty => line.is_empty(),
            Skipped::Spaces => line.trim_ascii().is_empty(),
        }
    }

    /// Pushes the fields of a record, and gives its end. `None` asks for more bytes.
    #[inline]
    fn record(
        &self,
        bytes: &[u8],
        mut start: usize,
        is_last: bool,
        separators: &mut SetBits,
        fields: &mut Fields,
    ) -> Result<Option<usize>, Fault> {
        let is_comment = self.comment == Some(bytes[start]);
        loop {
            let mut quoted = None;
            if !is_comment && bytes.get(start).is_some_and(|&first| self.quote == Some(first)) {
                let Some(closed) = self.after_quotes(bytes, start) else {
                    return if is_last { Err(Fault::UnclosedQuote) } else { Ok(None) };
                };
                *separators = SetBits::from(separators.words, closed);
                quoted = Some(closed);
            }
            let next = separators.next().filter(|&at| at < bytes.len());
            let Some(end) = next.or(is_last.then_some(bytes.len())) else { return Ok(None) };
            if let Some(closed) = quoted
                && !bytes[closed..end].trim_ascii().is_empty()
            {
                // A stray quote that the next field's own quote has closed, with rows in between.
                if bytes[start..closed].iter().any(|&byte| self.ends_line(byte)) {
                    return Err(Fault::UnclosedQuote);
                }
                fields.has_text_after_quote = true;
            }
            if !is_comment {
                if fields.count < fields.room {
                    fields.places.push(start as u32..end as u32);
                }
                fields.count += 1;
            }
            start = end + 1;
            match bytes.get(end) {
                Some(&byte) if byte == self.delimiter => {
                    start += usize::from(self.is_padded && bytes.get(start) == Some(&b' '));
                }
                None => return Ok(Some(end)),
                Some(b'\r') if self.terminator.is_none() => {
                    return Ok(match bytes.get(start) {
                        Some(b'\n') => separators.next().map(|line_feed| line_feed + 1),
                        next => (next.is_some() || is_last).then_some(start),
                    });
                }
                Some(_) => return Ok(Some(start)),
            }
        }
    }

    /// The position after the quote that closes the one at `start`.
    pub(super) fn after_quotes(&self, bytes: &[u8], start: usize) -> Option<usize> {
        let (quote, mut at) = (bytes[start], start + 1);
        loop {
            at += memchr::memchr2(quote, self.quote_escape.unwrap_or(quote), bytes.get(at..)?)?;
            if bytes[at] == quote && bytes.get(at + 1) != Some(&quote) {
                return Some(at + 1);
            }
            at += 2;
        }
    }

    pub(super) fn is_quoted(&self, field: &[u8]) -> bool {
        field.first().is_some_and(|&first| self.quote == Some(first))
    }

    /// Appends a field without its quotes.
    #[inline]
    pub(super) fn unquote(&self, field: &[u8], text: &mut Vec<u8>) {
        if !self.is_quoted(field) {
            return text.extend_from_slice(field);
        }
        let (quote, mut rest) = (field[0], &field[1..]);
        while let Some(at) = memchr::memchr2(quote, self.quote_escape.unwrap_or(quote), rest) {
            text.extend_from_slice(&rest[..at]);
            let (is_quote, next) = (rest[at] == quote, rest.get(at + 1).copied());
            if is_quote && next != Some(quote) {
                rest = &rest[at + 1..];
                break;
            }
            text.extend(next);
            rest = rest.get(at + 2..).unwrap_or_default();
        }
        text.extend_from_slice(rest);
    }
}

pub(super) fn field<'a>(bytes: &'a [u8], place: &Range<u32>) -> &'a [u8] {
    &bytes[place.start as usize..place.end as usize]
}

/// The positions of the ones in a bitmap.
struct SetBits<'a> {
    words: &'a [u64],
    index: usize,
    word: u64,
}

impl<'a> SetBits<'a> {
    fn from(words: &'a [u64], position: usize) -> Self {
        let index = position / 64;
        Self {
            words,
            index,
            word: words.get(index).map_or(0, |word| word & (!0 << (position % 64))),
        }
    }

    #[inline]
    fn next(&mut self) -> Option<usize> {
        while self.word == 0 {
            self.index += 1;
            self.word = *self.words.get(self.index)?;
        }
        let position = self.index * 64 + self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        Some(position)
    }
}
