//! The start of a file, read in more than one way before any is chosen.

use std::io::{Cursor, ErrorKind, Read};

use super::charset::Input;
use super::split::{Records, Syntax, Width, field};
use crate::error::Result;

/// Room for a row of types with a few of the largest enums in it.
const MAX_BYTES: usize = 64 << 20;
const FIRST_BYTES: usize = 8 << 10;

pub(super) struct Head<'a> {
    input: Input<'a>,
    bytes: Vec<u8>,
    is_whole: bool,
}

/// A record as text.
#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) fields: Vec<String>,
    pub(super) is_all_quoted: bool,
    pub(super) is_utf8: bool,
    pub(super) end: usize,
}

impl Line {
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(String::as_str)
    }

    pub(super) fn filled_fields(&self) -> usize {
        self.names().filter(|text| !text.trim().is_empty()).count()
    }
}

impl<'a> Head<'a> {
    pub(super) fn new(input: Input<'a>) -> Self {
        Self { input, bytes: Vec::new(), is_whole: false }
    }

    /// At least `count` records from the byte `start`, if the head has them, and their bytes.
    pub(super) fn records(
        &mut self,
        start: usize,
        (syntax, width): (&Syntax, Option<Width>),
        count: usize,
    ) -> Result<(&[u8], Records)> {
        let (mut found, mut wanted) = (Records::default(), FIRST_BYTES);
        loop {
            let end = self.bytes.len().min(start + wanted);
            let is_last = self.is_whole && end == self.bytes.len();
            syntax.split(&self.bytes[start..end], is_last, width, &mut found);
            if found.records.len() >= count || found.fault.is_some() || is_last || end >= MAX_BYTES
            {
                return Ok((&self.bytes[start..end], found));
            }
            if end == start + wanted {
                wanted *= 2;
            }
            if end == self.bytes.len() {
                // A small head comes as it arrives, so that a slow pipe gives its first rows.
                let least = if end < FIRST_BYTES { 1 } else { start + wanted - end };
                self.is_whole = !read_more(&mut self.input, &mut self.bytes, least, FIRST_BYTES)?;
            }
        }
    }

    /// Up to `count` records from the byte `start`. A fault ends them, and is left to the reader.
    pub(super) fn lines(
        &mut self,
        start: usize,
        syntax: &Syntax,
        count: usize,
    ) -> Result<Vec<Line>> {
        let (bytes, found) = self.records(start, (syntax, None), count)?;
        let mut places = found.fields.iter().map(|place| field(bytes, place));
        let lines = found.records.iter().take(count).map(|record| {
            let written: Vec<_> = places.by_ref().take(record.field_count as usize).collect();
            let text = |written: &&[u8]| {
                let mut text = Vec::new();
                syntax.unquote(written, &mut text);
                String::from_utf8_lossy(&text).into_owned()
            };
            Line {
                fields: written.iter().map(text).collect(),
                is_all_quoted: written.iter().all(|field| syntax.is_quoted(field)),
                is_utf8: written.iter().all(|field| str::from_utf8(field).is_ok()),
                end: start + record.end as usize,
            }
        });
        Ok(lines.collect())
    }

    /// Whether what has been read has no `sep=` line, no line of spaces and no CR without LF.
    #[cfg(feature = "datafusion")]
    pub(super) fn has_plain_lines(&self, may_be_empty: bool) -> bool {
        let is_plain = |line: &[u8]| {
            let Some(line) = line.strip_suffix(b"\n") else {
                return !line.trim_ascii().contains(&b'\r');
            };
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            !line.contains(&b'\r')
                && (line.is_empty() && may_be_empty || !line.trim_ascii().is_empty())
        };
        !self.bytes.starts_with(b"sep=")
            && self.bytes.split_inclusive(|&byte| byte == b'\n').all(is_plain)
    }

    /// The file from the byte `start`.
    pub(super) fn rest(mut self, start: usize) -> Input<'a> {
        self.bytes.drain(..start);
        match self.is_whole {
            true => Box::new(Cursor::new(self.bytes)),
            false => Box::new(Cursor::new(self.bytes).chain(self.input)),
        }
    }
}

/// Appends at least `least` bytes, and up to `room` if they are at hand. False at the input's end.
pub(super) fn read_more(
    input: &mut impl Read,
    bytes: &mut Vec<u8>,
    least: usize,
    room: usize,
) -> Result<bool> {
    let (mut len, wanted) = (bytes.len(), bytes.len() + least);
    bytes.try_reserve_exact(room.max(least)).map_err(std::io::Error::from)?;
    bytes.resize(len + room.max(least), 0);
    while len < wanted {
        match input.read(&mut bytes[len..]) {
            Ok(0) => break,
            Ok(read) => len += read,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
    bytes.truncate(len);
    Ok(len >= wanted)
}
