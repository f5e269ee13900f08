//! Comparisons and arithmetic of the integers that stand beside codes.

use std::ops::RangeInclusive;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::bitmap::{Collect, Scan, low_bits};
use crate::code::{BLOCK, Vector, load, pad};
use crate::compare::Comparison;
use crate::lane::Lane;

/// The bitmap of `values[i] op value`. For codes, [`compare`](crate::compare) is faster.
pub fn compare_numbers<T: Lane>(level: Level, values: &[T], op: Comparison, value: T) -> Vec<u64> {
    with_value::<T, false>(level, values, op, value)
}

/// The bitmap of the values that lie in a range.
pub fn in_range<T: Lane>(level: Level, values: &[T], range: RangeInclusive<i64>) -> Vec<u64> {
    let least = i64::MIN >> (64 - 8 * size_of::<T>());
    let (low, high) = (least.max(*range.start()), (!least).min(*range.end()));
    if low > high {
        return vec![0; values.len().div_ceil(BLOCK)];
    }
    // Moved so that it starts at the least value, a range has only one end to test.
    let shift = low.wrapping_sub(least);
    let (shift, high) = (T::from_low_bits(shift), T::from_low_bits(high.wrapping_sub(shift)));
    dispatch!(level, simd => Collect(values).run(#[inline(always)] |block| !above(simd, block, shift, high)))
}

#[inline(always)]
fn above<T: Lane, S: Simd>(simd: S, block: &[T; BLOCK], shift: T, high: T) -> u64 {
    let mut word = 0;
    for vector in 0..BLOCK / Vector::<T, S>::LEN {
        let row = vector * Vector::<T, S>::LEN;
        let moved = load(simd, block, row) - splat(simd, shift);
        word |= moved.simd_gt(splat(simd, high)).to_bitmask() << row;
    }
    word
}

/// With `FLOATS`, the lanes are the bits of floats.
pub(crate) fn with_value<T: Lane, const FLOATS: bool>(
    level: Level,
    values: &[T],
    op: Comparison,
    value: T,
) -> Vec<u64> {
    dispatch!(level, simd => {
        let value = splat(simd, value);
        Collect(values).run(#[inline(always)] |block| compare_block::<_, _, FLOATS>(simd, block, op, #[inline(always)] |_| value))
    })
}

/// The bitmap of `left[i] op right[i]`, over the rows that both have.
pub fn compare_number_pairs<T: Lane>(
    level: Level,
    left: &[T],
    op: Comparison,
    right: &[T],
) -> Vec<u64> {
    in_pairs::<T, false>(level, left, op, right)
}

pub(crate) fn in_pairs<T: Lane, const FLOATS: bool>(
    level: Level,
    left: &[T],
    op: Comparison,
    right: &[T],
) -> Vec<u64> {
    let rows = left.len().min(right.len());
    let ((left_blocks, left_rest), (right_blocks, right_rest)) =
        (left[..rows].as_chunks(), right[..rows].as_chunks());
    let last = (!left_rest.is_empty()).then(|| (pad(left_rest), pad(right_rest)));
    let mut bitmap = Vec::with_capacity(rows.div_ceil(BLOCK));
    dispatch!(level, simd => {
        for (left, right) in left_blocks.iter().zip(right_blocks).chain(last.iter().map(|(left, right)| (left, right))) {
            bitmap.push(compare_block::<_, _, FLOATS>(simd, left, op, #[inline(always)] |row| load(simd, right, row)));
        }
    });
    if let Some(word) = bitmap.get_mut(left_blocks.len()) {
        *word &= low_bits(left_rest.len());
    }
    bitmap
}

#[inline(always)]
fn splat<T: Lane, S: Simd>(simd: S, value: T) -> Vector<T, S> {
    Vector::<T, S>::splat(simd, value)
}

/// Floats have a sign and a size. Negating the size gives integers in their order, with one zero.
#[inline(always)]
fn ordered<T: Lane, S: Simd, const FLOATS: bool>(simd: S, bits: Vector<T, S>) -> Vector<T, S> {
    if !FLOATS {
        return bits;
    }
    let sign = splat(simd, T::from_low_bits(1 << (8 * size_of::<T>() - 1)));
    bits.simd_lt(splat(simd, T::default())).select(sign - bits, bits)
}

/// `other` gives the vector that the rows from some row on are compared with.
#[inline(always)]
fn compare_block<T: Lane, S: Simd, const FLOATS: bool>(
    simd: S,
    block: &[T; BLOCK],
    op: Comparison,
    other: impl Fn(usize) -> Vector<T, S>,
) -> u64 {
    macro_rules! word {
        ($test:ident) => {{
            let mut word = 0;
            for vector in 0..BLOCK / Vector::<T, S>::LEN {
                let row = vector * Vector::<T, S>::LEN;
                let left = ordered::<T, S, FLOATS>(simd, load(simd, block, row));
                word |= left.$test(ordered::<T, S, FLOATS>(simd, other(row))).to_bitmask() << row;
            }
            word
        }};
    }
    match op {
        Comparison::Eq => word!(simd_eq),
        Comparison::Lt => word!(simd_lt),
        Comparison::Gt => word!(simd_gt),
        Comparison::NotEq => !word!(simd_eq),
        Comparison::GtEq => !word!(simd_lt),
        Comparison::LtEq => !word!(simd_gt),
    }
}

/// `values[i] * factors[i]` modulo 64 bits, over the rows that both have.
pub fn multiply<T: Lane>(level: Level, values: &[T], factors: &[i64]) -> Vec<i64> {
    widening_multiply(level, values, factors)
}

/// As [`multiply`], for factors of any width.
pub fn widening_multiply<T: Lane, F: Lane>(level: Level, values: &[T], factors: &[F]) -> Vec<i64> {
    let mut products = vec![0; values.len().min(factors.len())];
    dispatch!(level, _simd => {
        for (product, (value, factor)) in products.iter_mut().zip(values.iter().zip(factors)) {
            *product = value.to_wide().wrapping_mul(factor.to_wide());
        }
    });
    products
}

/// The sum of the values, modulo 64 bits.
pub fn sum<T: Lane>(level: Level, values: &[T]) -> i64 {
    dispatch!(level, _simd => {
        let mut total = 0i64;
        for value in values {
            total = total.wrapping_add(value.to_wide());
        }
        total
    })
}

/// The smallest and the largest of the values, if there are any.
pub fn bounds<T: Lane>(level: Level, values: &[T]) -> Option<(T, T)> {
    let &first = values.first()?;
    dispatch!(level, _simd => {
        let (mut low, mut high) = (first, first);
        for &value in values {
            (low, high) = (low.min(value), high.max(value));
        }
        Some((low, high))
    })
}

/// Each value over a positive `divisor`, rounded down, and whether none left a remainder.
///
/// A quotient that is no `i32` comes out as any number, and counts as leaving one.
pub fn floor_divide<T: Lane>(level: Level, values: &[T], divisor: i64) -> (Vec<i32>, bool) {
    // Adding this leaves the nearest whole number in the low bits.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let (mut quotients, inverse) = (vec![0; values.len()], (divisor as f64).recip());
    let rests = dispatch!(level, _simd => {
        let mut rests = 0;
        for (quotient, value) in quotients.iter_mut().zip(values) {
            let rounded = value.to_wide() as f64 * inverse + ROUNDER;
            let nearest = rounded.to_bits().wrapping_sub(ROUNDER.to_bits()).cast_signed();
            let rest = value.to_wide().wrapping_sub(nearest.wrapping_mul(divisor));
            *quotient = nearest.wrapping_sub((rest < 0).into()) as i32;
            rests |= rest | nearest.wrapping_sub(i32::MIN.into()) >> 32;
        }
        rests
    });
    (quotients, rests == 0)
}
