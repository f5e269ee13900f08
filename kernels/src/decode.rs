//! Codes to labels.

use fearless_simd::{Level, dispatch};

use crate::bitmap::Validity;
use crate::code::Code;
use crate::table::{CHUNK, CodeTable};

/// The position of a string in its buffer: `i32` or `i64`.
pub trait Offset: Copy + Default + sealed::Sealed {
    /// The most bytes that offsets of this type can address.
    const MAX: usize;
    /// A negative offset becomes one that no buffer reaches.
    fn to_usize(self) -> usize;
    /// `offset` is at most [`MAX`](Self::MAX).
    fn from_usize(offset: usize) -> Self;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! offset {
    ($($integer:ty),*) => {$(
        impl sealed::Sealed for $integer {}

        impl Offset for $integer {
            const MAX: usize = <$integer>::MAX as usize & isize::MAX as usize;

            #[inline(always)]
            fn to_usize(self) -> usize {
                self.cast_unsigned() as usize
            }

            #[inline(always)]
            fn from_usize(offset: usize) -> Self {
                offset as Self
            }
        }
    )*};
}
offset!(i32, i64);

/// Why codes could not be turned into labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    /// The code in this valid row has no label.
    UnknownCode {
        /// The first such row.
        row: usize,
    },
    /// The labels take more bytes than the offsets can address.
    Overflow,
}

/// Writes out the labels of codes.
#[derive(Clone, Debug)]
pub struct Decoder<C> {
    spans: CodeTable<C, Span>,
    /// The labels one after another, then [`WIDEST_COPY`] bytes of padding.
    text: Box<[u8]>,
    longest: usize,
}

/// Labels are copied in one piece of 16, 32 or 64 bytes, and the next overwrites the excess.
const WIDEST_COPY: usize = 64;

/// Where a label lies in `text`.
#[derive(Clone, Copy, Debug)]
#[repr(align(8))]
struct Span {
    start: u32,
    len: u32,
}

const NULL: Span = Span { start: 0, len: 0 };
const UNKNOWN: Span = Span { start: 0, len: u32::MAX };

impl<C: Code> Decoder<C> {
    /// Prepares the lookup of `(label, code)` pairs. Labels past the first 2 GiB are left out.
    pub fn new<'a>(members: impl Iterator<Item = (&'a str, C)>) -> Self {
        let (mut text, mut spans, mut longest) = (Vec::new(), Vec::new(), 0);
        for (label, code) in members {
            if i32::try_from(text.len() + label.len()).is_ok() {
                spans.push((code, Span { start: text.len() as u32, len: label.len() as u32 }));
                text.extend_from_slice(label.as_bytes());
                longest = longest.max(label.len());
            }
        }
        text.resize(text.len() + WIDEST_COPY, 0);
        Self { spans: CodeTable::new(spans.into_iter(), UNKNOWN), text: text.into(), longest }
    }

    /// The offsets and bytes of an Arrow string array. A NULL row is empty.
    ///
    /// The offsets start at zero, never decrease, end at the number of bytes, and have one whole
    /// label, or nothing, between each two.
    pub fn decode<O: Offset>(
        &self,
        level: Level,
        codes: &[C],
        validity: Validity,
    ) -> Result<(Vec<O>, Vec<u8>), DecodeError> {
        dispatch!(level, _simd => {
            let (offsets, bytes) = self.offsets(codes, validity)?;
            let data = match self.longest {
                0..=16 => self.copy::<16>(codes, validity, bytes),
                17..=32 => self.copy::<32>(codes, validity, bytes),
                _ => self.copy::<WIDEST_COPY>(codes, validity, bytes),
            };
            Ok((offsets, data))
        })
    }

    #[inline(always)]
    fn offsets<O: Offset>(
        &self,
        codes: &[C],
        validity: Validity,
    ) -> Result<(Vec<O>, usize), DecodeError> {
        let mut offsets = Vec::with_capacity(codes.len() + 1);
        offsets.push(O::default());
        let mut spans = [NULL; CHUNK];
        let mut end = 0u64;
        for (index, chunk) in codes.chunks(CHUNK).enumerate() {
            let spans = &mut spans[..chunk.len()];
            self.spans.lookup_chunk(chunk, validity.skip(index * CHUNK), NULL, spans);
            let start = end;
            offsets.extend(spans.iter().map(|span| {
                end = end.wrapping_add(span.len.into());
                O::from_usize(end as usize)
            }));
            // An unknown code's length is so large that it shows in the sum.
            if end - start >= UNKNOWN.len.into()
                && let Some(row) = spans.iter().position(|span| span.len == UNKNOWN.len)
            {
                return Err(DecodeError::UnknownCode { row: index * CHUNK + row });
            }
            if end > O::MAX as u64 {
                return Err(DecodeError::Overflow);
            }
        }
        Ok((offsets, end as usize))
    }

    /// `bytes` is what [`offsets`](Self::offsets) returned for the same rows.
    #[inline(always)]
    fn copy<const PIECE: usize>(&self, codes: &[C], validity: Validity, bytes: usize) -> Vec<u8> {
        let mut data = Vec::<u8>::with_capacity(bytes + PIECE);
        let mut spans = [NULL; CHUNK];
        let (text, output) = (self.text.as_ptr(), data.as_mut_ptr());
        let mut end = 0;
        for (index, chunk) in codes.chunks(CHUNK).enumerate() {
            let spans = &mut spans[..chunk.len()];
            self.spans.lookup_chunk(chunk, validity.skip(index * CHUNK), NULL, spans);
            for span in spans {
                let (start, len) = (span.start as usize, span.len as usize);
                // SAFETY: `offsets` met no unknown code, so the span lies in `text`, which has
                // `PIECE` bytes to spare after it. The lengths add up to `bytes`, so the same
                // holds for `end..end + len` in `data`.
                unsafe {
                    if PIECE < WIDEST_COPY || len <= PIECE {
                        text.add(start).copy_to_nonoverlapping(output.add(end), PIECE);
                    } else {
                        text.add(start).copy_to_nonoverlapping(output.add(end), len);
                    }
                }
                end += len;
            }
        }
        // SAFETY: each copy covered its label, and the labels lie end to end from zero.
        unsafe { data.set_len(end) };
        data
    }
}
