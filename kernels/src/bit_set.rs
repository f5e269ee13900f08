//! Membership in a set of integers of any size that lie near each other.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u16x32};

use crate::bitmap::{Collect, Scan};
use crate::code::BLOCK;
use crate::lane::Lane;
use crate::shuffle::{Page, Pages, has_bit};

/// The bitmap of the values that are in a set, whose bit `n` stands for `base + n` modulo the width.
///
/// A set of up to 2,048 bits is several times faster than a larger one.
pub fn in_bits<T: Lane>(level: Level, values: &[T], base: T, bits: &[u8]) -> Vec<u64> {
    let bits = &bits[..bits.len().min(u32::MAX as usize / 8)];
    dispatch!(level, simd => {
        // Making pages has to be worth it too.
        if bits.len() <= values.len().min(Pages::most_that_pay(simd) * size_of::<Page>()) {
            by_shuffles(simd, values, base, bits)
        } else {
            by_loads(simd, values, base, bits)
        }
    })
}

#[inline(always)]
fn by_shuffles<T: Lane, S: Simd>(simd: S, values: &[T], base: T, bits: &[u8]) -> Vec<u64> {
    let mut pages = vec![Page::default(); bits.len().div_ceil(size_of::<Page>())];
    pages.as_flattened_mut()[..bits.len()].copy_from_slice(bits);
    let (pages, end) = (Pages::new(&pages, 0), bits.len() as u32 * 8);
    Collect(values).run(
        #[inline(always)]
        |block| {
            let mut steps = [0; BLOCK];
            for (steps, value) in steps.iter_mut().zip(block) {
                *steps = value.steps_above(base, end) as u16;
            }
            let first = u16x32::from_slice(simd, &steps[..BLOCK / 2]);
            let second = u16x32::from_slice(simd, &steps[BLOCK / 2..]);
            let (page, low) = ((first >> 7).relaxed_narrow(second >> 7), first.narrow(second));
            has_bit(simd, pages.look_up(simd, page, (low >> 3) & 15), low & 15).to_bitmask()
        },
    )
}

#[inline(always)]
fn by_loads<T: Lane, S: Simd>(simd: S, values: &[T], base: T, bits: &[u8]) -> Vec<u64> {
    let Some(last) = bits.len().checked_sub(1) else {
        return vec![0; values.len().div_ceil(BLOCK)];
    };
    let end = bits.len() as u32 * 8;
    Collect(values).run(
        #[inline(always)]
        |block| {
            // All but the loads is vector work.
            let (mut places, mut wanted, mut found) = ([0; BLOCK], [0; BLOCK], [0; BLOCK]);
            for ((value, place), wanted) in block.iter().zip(&mut places).zip(&mut wanted) {
                let steps = value.steps_above(base, end);
                *place = (steps / 8).min(last as u32);
                *wanted = (u32::from(steps < end) << (steps % 8)) as u8;
            }
            for (found, &place) in found.iter_mut().zip(&places) {
                *found = bits[place as usize];
            }
            let hits = u8x64::load_array(simd, found) & u8x64::load_array(simd, wanted);
            !hits.simd_eq(0).to_bitmask()
        },
    )
}
