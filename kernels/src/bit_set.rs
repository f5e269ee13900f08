//! Membership in a set of integers of any size that lie near each other.

use std::array::from_fn;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u16x32, u32x8};

use crate::bitmap::{Collect, Scan};
use crate::code::BLOCK;
use crate::lane::Lane;
use crate::prefetch::prefetch_after;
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

/// Rows whose places are worked out together. With fewer, the loads would wait for those stores.
const CHUNK: usize = 4 * BLOCK;

/// Each row loads four bytes of the set into its lane. All else is vector work.
#[inline(always)]
fn by_loads<T: Lane, S: Simd>(simd: S, values: &[T], base: T, bits: &[u8]) -> Vec<u64> {
    let mut padded = [0; 4];
    padded.iter_mut().zip(bits).for_each(|(padded, byte)| *padded = *byte);
    let bits = if bits.len() < padded.len() { &padded } else { bits };
    let (last, end) = (bits.len() as u32 - 4, bits.len() as u32 * 8);
    let (mut places, mut wanted) = ([[0; 4]; CHUNK], [0; CHUNK]);
    let mut bitmap = vec![0u64; values.len().div_ceil(BLOCK)];
    for (chunk, words) in values.chunks(CHUNK).zip(bitmap.chunks_mut(CHUNK / BLOCK)) {
        for ((value, place), wanted) in chunk.iter().zip(&mut places).zip(&mut wanted) {
            let steps = value.steps_above(base, end);
            let first = (steps / 8).min(last);
            (*place, *wanted) = (first.to_le_bytes(), 1u32.unbounded_shl(steps - 8 * first));
        }
        if chunk.len() < CHUNK {
            wanted[chunk.len()..].fill(0);
        }
        // One load serves two places, as the load ports are the limit.
        let pairs: &[[[u8; 8]; BLOCK / 2]] = bytemuck::cast_slice(&places);
        let blocks = pairs.iter().zip(wanted.as_chunks::<BLOCK>().0).zip(words);
        for (block, ((pairs, wanted), word)) in blocks.enumerate() {
            chunk.as_chunks::<BLOCK>().0.get(block).inspect(|block| prefetch_after(*block));
            let mut missed = 0;
            for step in 0..BLOCK / 8 {
                let found = from_fn(
                    #[inline(always)]
                    |row| {
                        let pair = u64::from_le_bytes(pairs[step * 4 + row / 2]);
                        let place = (pair >> (row % 2 * 32)) as u32 as usize;
                        // SAFETY: a place is zero or at most `last`, which four bytes follow.
                        u32::from_le_bytes(unsafe { *bits.as_ptr().add(place).cast() })
                    },
                );
                let wanted = u32x8::from_slice(simd, &wanted[step * 8..][..8]);
                let hits = u32x8::load_array(simd, found) & wanted;
                missed |= hits.simd_eq(0).to_bitmask() << (step * 8);
            }
            *word = !missed;
        }
    }
    bitmap
}
