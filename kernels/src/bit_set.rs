//! Membership in a set of integers of any size that lie near each other.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64};

use crate::bitmap::{Collect, Scan};
use crate::code::BLOCK;
use crate::lane::Lane;

/// The bitmap of the values that are in a set, whose bit `n` stands for `base + n` modulo the width.
pub fn in_bits<T: Lane>(level: Level, values: &[T], base: T, bits: &[u8]) -> Vec<u64> {
    let bits = &bits[..bits.len().min(u32::MAX as usize / 8)];
    let Some(last) = bits.len().checked_sub(1) else {
        return vec![0; values.len().div_ceil(BLOCK)];
    };
    let end = bits.len() as u32 * 8;
    dispatch!(level, simd => Collect(values).run(#[inline(always)] |block| {
        // All but the loads is vector work.
        let (mut places, mut wanted, mut found) = ([0; BLOCK], [0; BLOCK], [0; BLOCK]);
        for ((value, place), wanted) in block.iter().zip(&mut places).zip(&mut wanted) {
            let steps = value.steps_above(base, end);
            (*place, *wanted) = ((steps / 8).min(last as u32), (u32::from(steps < end) << (steps % 8)) as u8);
        }
        for (found, &place) in found.iter_mut().zip(&places) {
            *found = bits[place as usize];
        }
        !(u8x64::load_array(simd, found) & u8x64::load_array(simd, wanted)).simd_eq(0).to_bitmask()
    }))
}
