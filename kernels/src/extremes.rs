//! The smallest and the largest code.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::bitmap::{Validity, low_bits};
use crate::code::{BLOCK, Code, Mask, Vector, load, pad};

/// The smallest code of the valid rows, if there are any.
pub fn min<C: Code>(level: Level, codes: &[C], validity: Validity) -> Option<C> {
    dispatch!(level, simd => extreme::<false, C, _>(simd, codes, validity))
}

/// The largest code of the valid rows, if there are any.
pub fn max<C: Code>(level: Level, codes: &[C], validity: Validity) -> Option<C> {
    dispatch!(level, simd => extreme::<true, C, _>(simd, codes, validity))
}

#[inline(always)]
fn extreme<const MAX: bool, C: Code, S: Simd>(
    simd: S,
    codes: &[C],
    validity: Validity,
) -> Option<C> {
    let mut best = Vector::<C, S>::splat(simd, if MAX { C::MIN } else { C::MAX });
    let (blocks, rest) = codes.as_chunks();
    let valid_rest = validity.word(blocks.len()) & low_bits(rest.len());
    let mut any_valid = valid_rest != 0;
    best = fold::<MAX, C, S>(simd, best, &pad(rest), Some(valid_rest));
    if validity.may_have_nulls() {
        for (index, block) in blocks.iter().enumerate() {
            let valid = validity.word(index);
            any_valid |= valid != 0;
            best = fold::<MAX, C, S>(simd, best, block, Some(valid));
        }
    } else {
        any_valid |= !blocks.is_empty();
        // With one running value, each step would wait for the one before.
        let ((pairs, odd), mut other) = (blocks.as_chunks(), best);
        for [first, second] in pairs {
            best = fold::<MAX, C, S>(simd, best, first, None);
            other = fold::<MAX, C, S>(simd, other, second, None);
        }
        for block in odd {
            best = fold::<MAX, C, S>(simd, best, block, None);
        }
        best = if MAX { best.max(other) } else { best.min(other) };
    }
    let best = if MAX { best.reduce_max() } else { best.reduce_min() };
    any_valid.then_some(best)
}

#[inline(always)]
fn fold<const MAX: bool, C: Code, S: Simd>(
    simd: S,
    mut best: Vector<C, S>,
    block: &[C; BLOCK],
    valid: Option<u64>,
) -> Vector<C, S> {
    let neutral = Vector::<C, S>::splat(simd, if MAX { C::MIN } else { C::MAX });
    for vector in 0..BLOCK / Vector::<C, S>::LEN {
        let row = vector * Vector::<C, S>::LEN;
        let mut codes = load(simd, block, row);
        if let Some(valid) = valid {
            codes = Mask::<C, S>::from_bitmask(simd, valid >> row).select(codes, neutral);
        }
        best = if MAX { best.max(codes) } else { best.min(codes) };
    }
    best
}
