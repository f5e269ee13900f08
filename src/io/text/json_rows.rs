//! Where the rows of a JSON file are: one object after another, or in one array.

use std::io::{self, BufRead, BufReader, Read};

use super::MAX_ROW_BYTES;
use super::charset::{Input, utf8};
use crate::error::{Error, Result};
use crate::io::options::Stated;

/// The objects of a file, with only white space between them.
pub(super) fn objects<'a>(input: impl Read + Send + 'a, stated: &Stated) -> Result<Input<'a>> {
    Ok(match begins_array(utf8(input, stated)?.text)? {
        (true, input) => Box::new(Items { input, nesting: Nesting::default() }),
        (false, input) => input,
    })
}

/// Also gives the input back.
pub(super) fn begins_array(input: Input) -> io::Result<(bool, Input)> {
    let mut input = BufReader::new(input);
    while input.fill_buf()?.first().is_some_and(u8::is_ascii_whitespace) {
        input.consume(1);
    }
    Ok((input.buffer().starts_with(b"["), Box::new(input)))
}

/// How deep in brackets the bytes so far have led.
#[derive(Default)]
pub(super) struct Nesting {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    /// Whether the byte is outside of strings.
    #[inline]
    fn step(&mut self, byte: u8) -> bool {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'"' => self.is_in_string ^= true,
            _ if self.is_in_string => self.is_escaped = byte == b'\\',
            _ => {
                match byte {
                    b'[' | b'{' => self.depth += 1,
                    b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                    _ => {}
                }
                return true;
            }
        }
        false
    }

    /// Follows `bytes` to the end of a row, and says how many that takes.
    fn row_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let ends_row =
            |&byte: &u8| self.step(byte) && self.depth == 0 && matches!(byte, b'}' | b']');
        bytes.iter().position(ends_row).map(|at| at + 1)
    }

    /// Appends to `bytes`, which begin with a row, the rest of their last row or else the next.
    ///
    /// A parser takes many times the size of a row, so this finds one that is too long before it.
    pub(super) fn complete_row(input: &mut impl BufRead, bytes: &mut Vec<u8>) -> Result<()> {
        let (mut nesting, mut start) = (Self::default(), 0);
        while let Some(len) = nesting.row_end(&bytes[start..]) {
            start += len;
        }
        loop {
            let more = input.fill_buf()?;
            let end = nesting.row_end(more).or(more.is_empty().then_some(0));
            let len = end.unwrap_or(more.len());
            if bytes.len() - start + len > MAX_ROW_BYTES {
                return Err(Error::invalid_file(
                    "a row is longer than 512 MiB; it may have a quote or a bracket that is never closed",
                ));
            }
            bytes.extend_from_slice(&more[..len]);
            input.consume(len);
            if end.is_some() {
                return Ok(());
            }
        }
    }
}

/// Blanks out the brackets and commas of an outer array.
struct Items<'a> {
    input: Input<'a>,
    nesting: Nesting,
}

impl Read for Items<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        if read == 0 && self.nesting.depth > 0 && !buffer.is_empty() {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the JSON array is never closed",
            ));
        }
        for byte in &mut buffer[..read] {
            let depth = self.nesting.depth;
            if self.nesting.step(*byte) && matches!((*byte, depth), (b'[', 0) | (b']' | b',', 1)) {
                *byte = b'\n';
            }
        }
        Ok(read)
    }
}
