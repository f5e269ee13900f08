//! The numbers of the rows whose bit is set.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, mask8x64, u8x64, u32x8};

use crate::bitmap::{Validity, Words};
use crate::code::{BLOCK, has_wide_vectors};
use crate::compare::{Comparison, compare};

/// With fewer than one row in this many, it pays to find the bytes that have any first.
const ROWS_A_SPARSE_ROW: usize = 12;

/// The places of the bits of each byte.
pub(crate) static PLACES: [[u32; 8]; 256] = {
    let mut places = [[0; 8]; 256];
    let mut at = 0;
    while at < 256 * 8 {
        let (byte, bit) = (at / 8, at % 8);
        if byte >> bit & 1 == 1 {
            places[byte][(byte & ((1 << bit) - 1usize)).count_ones() as usize] = bit as u32;
        }
        at += 1;
    }
    places
};

/// Below how many of so many rows it is faster to [`gather`](crate::gather) several columns by their
/// [`positions`] than to [`compress`](crate::compress) each.
pub fn most_to_list(level: Level, rows: usize) -> usize {
    dispatch!(level, simd => rows / if has_wide_vectors(simd) { 32 } else { 12 })
}

/// The numbers of the rows below `rows` that are valid in `keep`, in order.
pub fn positions(level: Level, rows: u32, keep: Validity) -> Vec<u32> {
    dispatch!(level, simd => {
        let (words, kept) = (keep.words(rows as usize), keep.count(rows as usize));
        // Each step stores several numbers, and the next one overwrites the excess.
        let mut output = vec![0; kept + 2 * BLOCK];
        let end = if has_wide_vectors(simd) || kept >= rows as usize / ROWS_A_SPARSE_ROW {
            by_words(simd, &words, &mut output)
        } else {
            by_bytes(simd, words.bytes(), &mut output)
        };
        list_word(simd, rows - rows % BLOCK as u32, words.last, &mut output[end..]);
        output.truncate(kept);
        output
    })
}

#[inline(always)]
fn by_words<S: Simd>(simd: S, words: &Words, output: &mut [u32]) -> usize {
    let mut end = 0;
    for (block, word) in words.whole().enumerate() {
        list_word(simd, (block * BLOCK) as u32, word, &mut output[end..]);
        end += word.count_ones() as usize;
    }
    end
}

/// Lists the bytes that are not zero, in the same way, and visits only those. So no branch depends
/// on the bits.
#[inline(always)]
fn by_bytes<S: Simd>(simd: S, bytes: &[u8], output: &mut [u32]) -> usize {
    let mut used = compare::<i8>(simd.level(), bytemuck::cast_slice(bytes), Comparison::NotEq, 0);
    used.iter_mut().for_each(|word| *word = word.to_le());
    let (used, mut end) = (Validity::new(bytemuck::cast_slice(&used), 0), 0);
    for place in &positions(simd.level(), bytes.len() as u32, used) {
        let byte = usize::from(bytes[*place as usize]);
        let rows = u32x8::load_array_ref(simd, &PLACES[byte]) + (u32x8::splat(simd, *place) << 3);
        rows.store_slice(&mut output[end..end + 8]);
        end += byte.count_ones() as usize;
    }
    end
}

#[inline(always)]
fn list_word<S: Simd>(simd: S, first: u32, word: u64, output: &mut [u32]) {
    let Some(window) = output.first_chunk_mut::<{ 2 * BLOCK }>() else { return };
    if has_wide_vectors(simd) {
        let rows = u8x64::from_fn(simd, |row| row as u8);
        let rows = rows.compress(mask8x64::from_bitmask(simd, word)).to_array();
        let steps = window.as_chunks_mut::<16>().0.iter_mut().zip(rows.as_chunks::<16>().0);
        for (step, (places, rows)) in steps.enumerate() {
            *places = rows.map(|row| first + u32::from(row));
            if word.count_ones() as usize <= 16 * (step + 1) {
                break;
            }
        }
        return;
    }
    let (first, mut end) = (u32x8::splat(simd, first), 0);
    for (step, byte) in word.to_le_bytes().map(usize::from).into_iter().enumerate() {
        let rows = u32x8::load_array_ref(simd, &PLACES[byte]) + first + 8 * step as u32;
        rows.store_slice(&mut window[end..end + 8]);
        end += byte.count_ones() as usize;
    }
}
