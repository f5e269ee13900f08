//! Choosing between two values by a bit.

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
    dispatch!(level, simd => select_at(simd, rows, mask, [Blocks::new(truthy), Blocks::new(falsy)]))
}

#[inline(always)]
fn select_at<T: Lane, S: Simd>(
    simd: S,
    rows: usize,
    mask: Validity,
    [truthy, falsy]: [Blocks<T>; 2],
) -> Vec<T> {
    let (lanes, count) = (Vector::<T, S>::LEN, rows.div_ceil(BLOCK));
    let mut blocks = Vec::with_capacity(count);
    mask.for_each_word(
        &vec![(); count],
        #[inline(always)]
        |(), word| {
            let (truthy, falsy) = (truthy.get(blocks.len()), falsy.get(blocks.len()));
            let mut chosen = [T::default(); BLOCK];
            for vector in 0..BLOCK / lanes {
                let rows = vector * lanes..(vector + 1) * lanes;
                Mask::<T, S>::from_bitmask(simd, word >> rows.start)
                    .select(
                        Vector::<T, S>::from_slice(simd, &truthy[rows.clone()]),
                        Vector::<T, S>::from_slice(simd, &falsy[rows.clone()]),
                    )
                    .store_slice(&mut chosen[rows]);
            }
            blocks.push(chosen);
        },
    );
    let mut chosen = blocks.into_flattened();
    chosen.truncate(rows);
    chosen
}
