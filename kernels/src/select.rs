//! Choosing between two values by a bit.

use std::iter::repeat;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::bitmap::Validity;
use crate::code::{BLOCK, Mask, Vector, pad};
use crate::lane::Lane;

/// What [`select`] chooses from.
#[derive(Clone, Copy, Debug)]
pub enum Side<'a, T> {
    /// A value a row. Rows past its end are zero.
    Rows(&'a [T]),
    /// One value for all rows.
    All(T),
}

/// The whole blocks of a side, and a block for all that come after them.
struct Blocks<'a, T> {
    whole: &'a [[T; BLOCK]],
    next: [T; BLOCK],
    later: [T; BLOCK],
}

impl<'a, T: Lane> Blocks<'a, T> {
    #[inline(always)]
    fn new(side: Side<'a, T>) -> Self {
        match side {
            Side::All(value) => Self { whole: &[], next: [value; BLOCK], later: [value; BLOCK] },
            Side::Rows(values) => {
                let (whole, rest) = values.as_chunks();
                Self { whole, next: pad(rest), later: pad(&[]) }
            }
        }
    }

    #[inline(always)]
    fn get(&self, index: usize) -> &[T; BLOCK] {
        let past = if index == self.whole.len() { &self.next } else { &self.later };
        self.whole.get(index).unwrap_or(past)
    }
}

/// For each of `rows` rows, `truthy` if it is valid in `mask` and else `falsy`.
pub fn select<T: Lane>(
    level: Level,
    rows: usize,
    mask: Validity,
    truthy: Side<T>,
    falsy: Side<T>,
) -> Vec<T> {
    let mut blocks = Vec::with_capacity(rows.div_ceil(BLOCK));
    dispatch!(level, simd => {
        // Most blocks are whole on both sides, and then need no test.
        let (ours, theirs) = (Blocks::new(truthy), Blocks::new(falsy));
        let words = mask.aligned_words().iter().take(rows / BLOCK).map(|&word| u64::from_le_bytes(word));
        let (slots, mut done) = (blocks.spare_capacity_mut().iter_mut().zip(words), 0);
        macro_rules! fill {
            ($truthy:expr, $falsy:expr) => {
                for (((slot, word), truthy), falsy) in slots.zip($truthy).zip($falsy) {
                    slot.write(blend(simd, word, truthy, falsy));
                    done += 1;
                }
            };
        }
        match (truthy, falsy) {
            (Side::Rows(_), Side::Rows(_)) => fill!(ours.whole, theirs.whole),
            (Side::Rows(_), Side::All(_)) => fill!(ours.whole, repeat(&theirs.later)),
            (Side::All(_), Side::Rows(_)) => fill!(repeat(&ours.later), theirs.whole),
            (Side::All(_), Side::All(_)) => fill!(repeat(&ours.later), repeat(&theirs.later)),
        }
        // SAFETY: the loop wrote the first `done` slots.
        unsafe { blocks.set_len(done) };
        for index in blocks.len()..rows.div_ceil(BLOCK) {
            blocks.push(blend(simd, mask.word(index), ours.get(index), theirs.get(index)));
        }
    });
    let mut chosen = blocks.into_flattened();
    chosen.truncate(rows);
    chosen
}

#[inline(always)]
fn blend<T: Lane, S: Simd>(
    simd: S,
    word: u64,
    truthy: &[T; BLOCK],
    falsy: &[T; BLOCK],
) -> [T; BLOCK] {
    let (lanes, mut chosen) = (Vector::<T, S>::LEN, [T::default(); BLOCK]);
    for vector in 0..BLOCK / lanes {
        let rows = vector * lanes..(vector + 1) * lanes;
        Mask::<T, S>::from_bitmask(simd, word >> rows.start)
            .select(
                Vector::<T, S>::from_slice(simd, &truthy[rows.clone()]),
                Vector::<T, S>::from_slice(simd, &falsy[rows.clone()]),
            )
            .store_slice(&mut chosen[rows]);
    }
    chosen
}
