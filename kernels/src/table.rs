//! A value for every code, held in a table that spans only the codes of interest.

use fearless_simd::{Level, dispatch};

use crate::bitmap::Validity;
use crate::code::{Code, distance};

/// Rows whose slots are worked out together, few enough to stay in the first-level cache.
pub(crate) const CHUNK: usize = 512;

/// Maps some codes to values of their own and all others to a default.
#[derive(Clone, Debug)]
pub struct CodeTable<C, T> {
    base: C,
    /// The slot of every code outside the span. `values` has exactly one slot more than this.
    last: u16,
    values: Box<[T]>,
}

impl<C: Code, T: Copy> CodeTable<C, T> {
    /// Builds the table. Of two entries for one code, the later counts.
    pub fn new(entries: impl Iterator<Item = (C, T)> + Clone, default: T) -> Self {
        let codes = entries.clone().map(|(code, _)| code);
        let base = codes.clone().min().unwrap_or_default();
        // A span of all 65,536 codes leaves none outside, and needs no extra slot.
        let last = distance(base, codes.max().unwrap_or_default()).saturating_add(1);
        let mut values = vec![default; usize::from(last) + 1].into_boxed_slice();
        for (code, value) in entries {
            values[usize::from(distance(base, code))] = value;
        }
        Self { base, last, values }
    }

    /// The value of one code.
    #[inline]
    pub fn get(&self, code: C) -> T {
        self.values[usize::from(distance(self.base, code).min(self.last))]
    }

    /// The value of each code.
    pub fn lookup(&self, level: Level, codes: &[C]) -> Vec<T> {
        let mut values = Vec::with_capacity(codes.len());
        self.lookup_into(level, codes, &mut values);
        values
    }

    /// Appends the value of each code to `output`.
    pub fn lookup_into(&self, level: Level, codes: &[C], output: &mut Vec<T>) {
        let mut slots = [0; CHUNK];
        dispatch!(level, _simd => {
            for chunk in codes.chunks(CHUNK) {
                output.extend(self.values_of(chunk, &mut slots));
            }
        })
    }

    /// The value of each code, and `null` for the NULL rows, or else the first valid row whose value
    /// `is_missing`.
    pub fn try_lookup(
        &self,
        level: Level,
        codes: &[C],
        validity: Validity,
        null: T,
        is_missing: impl Fn(&T) -> bool,
    ) -> Result<Vec<T>, usize> {
        let mut output = Vec::with_capacity(codes.len());
        let mut slots = [0; CHUNK];
        dispatch!(level, _simd => {
            for chunk in codes.chunks(CHUNK) {
                let (start, mut missing) = (output.len(), 0);
                // `map`, unlike `inspect`, lets `extend` skip its check for room.
                #[allow(clippy::manual_inspect)]
                output.extend(self.values_of(chunk, &mut slots).map(|value| {
                    missing += usize::from(is_missing(&value));
                    value
                }));
                let values = &mut output[start..];
                validity.skip(start).for_each_null(chunk.len(), |row| {
                    missing -= usize::from(is_missing(&std::mem::replace(&mut values[row], null)));
                });
                if missing > 0 {
                    return Err(start + values.iter().position(&is_missing).unwrap_or_default());
                }
            }
            Ok(output)
        })
    }

    /// Writes the value of each code of a chunk to `output`, and `null` for the NULL rows.
    #[inline(always)]
    pub(crate) fn lookup_chunk(&self, chunk: &[C], validity: Validity, null: T, output: &mut [T]) {
        for (target, value) in output.iter_mut().zip(self.values_of(chunk, &mut [0; CHUNK])) {
            *target = value;
        }
        validity.for_each_null(chunk.len(), |row| output[row] = null);
    }

    /// Clamping a whole chunk first is vector work, and leaves two loads a row for scalar code.
    #[inline(always)]
    fn values_of<'a>(
        &'a self,
        chunk: &[C],
        slots: &'a mut [u16; CHUNK],
    ) -> impl ExactSizeIterator<Item = T> + use<'a, C, T> {
        let slots = &mut slots[..chunk.len()];
        for (slot, &code) in slots.iter_mut().zip(chunk) {
            *slot = distance(self.base, code).min(self.last);
        }
        let values = &*self.values;
        // SAFETY: each slot was just clamped to `last`, and `values` has `last + 1` elements.
        slots.iter().map(move |&slot| unsafe { *values.get_unchecked(usize::from(slot)) })
    }
}
