//! Comparing and summing the integers that stand beside codes.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::bitmap::{Collect, Scan};
use crate::code::{BLOCK, Vector, load};
use crate::compare::Comparison;
use crate::lane::Lane;

/// The bitmap of `values[i] op value`. For codes, [`compare`](crate::compare) is faster.
pub fn compare_numbers<T: Lane>(level: Level, values: &[T], op: Comparison, value: T) -> Vec<u64> {
    dispatch!(level, simd => Collect(values).run(
        #[inline(always)]
        |block| match op {
            Comparison::Eq => word(simd, block, #[inline(always)] |row| row.simd_eq(value).to_bitmask()),
            Comparison::Lt => word(simd, block, #[inline(always)] |row| row.simd_lt(value).to_bitmask()),
            Comparison::Gt => word(simd, block, #[inline(always)] |row| row.simd_gt(value).to_bitmask()),
            Comparison::NotEq => !word(simd, block, #[inline(always)] |row| row.simd_eq(value).to_bitmask()),
            Comparison::GtEq => !word(simd, block, #[inline(always)] |row| row.simd_lt(value).to_bitmask()),
            Comparison::LtEq => !word(simd, block, #[inline(always)] |row| row.simd_gt(value).to_bitmask()),
        },
    ))
}

#[inline(always)]
fn word<T: Lane, S: Simd>(
    simd: S,
    block: &[T; BLOCK],
    bits_of: impl Fn(Vector<T, S>) -> u64,
) -> u64 {
    let mut word = 0;
    for vector in 0..BLOCK / Vector::<T, S>::LEN {
        let row = vector * Vector::<T, S>::LEN;
        word |= bits_of(load(simd, block, row)) << row;
    }
    word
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
