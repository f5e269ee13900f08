//! Where a record is certain to begin.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::{Mutex, PoisonError};

use super::split::Syntax;

const BLOCK_BYTES: u64 = 256 << 10;

/// Whether each block of one file begins inside quotes.
///
/// Only what comes before a line break tells whether it ends a record. The parts of a file share
/// this, so that it is searched for quotes once.
#[derive(Debug, Default)]
pub(crate) struct QuoteStates(Mutex<Vec<State>>);

#[derive(Clone, Copy, Debug)]
struct State {
    is_inside: bool,
    /// Whether a quote as the next byte would open a field, or double the one before it.
    may_open: bool,
}

impl State {
    const START: Self = Self { is_inside: false, may_open: true };

    fn after(mut self, bytes: &[u8], syntax: &Syntax) -> Self {
        let separates = |byte| byte == syntax.delimiter || syntax.ends_line(byte);
        let (Some(quote), Some(&last)) = (syntax.quote, bytes.last()) else { return self };
        let mut opens_at = self.may_open.then_some(0);
        for at in memchr::memchr_iter(quote, bytes) {
            if self.is_inside {
                (self.is_inside, opens_at) = (false, Some(at + 1));
            } else {
                self.is_inside = opens_at == Some(at) || at > 0 && separates(bytes[at - 1]);
            }
        }
        Self { may_open: opens_at == Some(bytes.len()) || separates(last), ..self }
    }
}

impl QuoteStates {
    /// The start of the first record at or after `position`. The first of all begins at `first`.
    pub(super) fn record_from(
        &self,
        input: &mut (impl Read + Seek),
        syntax: &Syntax,
        first: u64,
        position: u64,
    ) -> io::Result<u64> {
        if position <= first {
            return Ok(first);
        }
        let mut at = position - 1;
        let mut state = match syntax.quote {
            Some(_) => self.state_at(input, syntax, first, at)?,
            None => State::START,
        };
        input.seek(SeekFrom::Start(at))?;
        let mut bytes = BufReader::new(input).bytes();
        while let Some(byte) = bytes.next().transpose()? {
            at += 1;
            if !state.is_inside && syntax.ends_line(byte) {
                let may_pair = byte == b'\r' && syntax.terminator.is_none();
                return Ok(at + u64::from(may_pair && bytes.next().transpose()? == Some(b'\n')));
            }
            state = state.after(&[byte], syntax);
        }
        Ok(at)
    }

    fn state_at(
        &self,
        input: &mut (impl Read + Seek),
        syntax: &Syntax,
        first: u64,
        position: u64,
    ) -> io::Result<State> {
        let (block, within) = ((position - first) / BLOCK_BYTES, (position - first) % BLOCK_BYTES);
        let (mut bytes, mut at) = (Vec::with_capacity(BLOCK_BYTES as usize), None);
        let mut after = |state: State, block: u64, len: u64| -> io::Result<State> {
            // A seek would drop what a remote file has read ahead.
            if at.replace(block + 1) != Some(block) {
                input.seek(SeekFrom::Start(first + block * BLOCK_BYTES))?;
            }
            bytes.clear();
            input.by_ref().take(len).read_to_end(&mut bytes)?;
            Ok(state.after(&bytes, syntax))
        };
        let mut states = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        while states.len() as u64 <= block {
            let next = match states.last() {
                Some(&last) => after(last, states.len() as u64 - 1, BLOCK_BYTES)?,
                None => State::START,
            };
            states.push(next);
        }
        let state = states[block as usize];
        drop(states);
        after(state, block, within)
    }
}

/// The start of the first JSON row that a line break at or after `position` is known to precede.
///
/// No string holds a line break, and only between rows does `{` follow `}`.
pub(super) fn object_from(input: &mut (impl Read + Seek), position: u64) -> io::Result<u64> {
    let mut at = input.seek(SeekFrom::Start(position))?;
    let (mut input, mut after_object, mut after_line) = (BufReader::new(input), false, false);
    while let Some(&byte) = input.fill_buf()?.first() {
        match byte {
            b'\n' | b'\r' => after_line = true,
            b' ' | b'\t' => {}
            b'{' if after_object && after_line => break,
            _ => (after_object, after_line) = (byte == b'}', false),
        }
        input.consume(1);
        at += 1;
    }
    Ok(at)
}
