//! Moving bits as `compress` moves values, and back.

use std::hint::select_unpredictable;

use fearless_simd::{Level, dispatch};

use crate::bit_moves::{GROUP, deposit, extract};
use crate::bitmap::Validity;
use crate::code::BLOCK;

/// How many of the first `rows` rows are valid.
pub fn count_bits(level: Level, rows: usize, bits: Validity) -> usize {
    dispatch!(level, _ => bits.count(rows))
}

/// The bitmap of those of the first `rows` bits whose row is valid in `keep`, in order.
pub fn compress_bits(level: Level, rows: usize, bits: Validity, keep: Validity) -> Vec<u64> {
    dispatch!(level, simd => {
        let (kept, bits, keep) = (keep.count(rows), bits.words(rows), keep.words(rows));
        // The word that is being filled stays in a register, and is stored whether full or not.
        let (mut output, mut end, mut open) = (vec![0; kept / BLOCK + 1], 0, 0);
        for group in 0..rows.div_ceil(GROUP * BLOCK) {
            let masks = keep.group(group);
            for (moved, mask) in extract(simd, bits.group(group), masks).into_iter().zip(masks) {
                let (used, count) = (end % BLOCK, mask.count_ones() as usize);
                open |= moved << used;
                output[end / BLOCK] = open;
                open = select_unpredictable(used + count >= BLOCK, moved >> 1 >> (BLOCK - 1 - used), open);
                end += count;
            }
        }
        output[kept / BLOCK] = open;
        output.truncate(kept.div_ceil(BLOCK));
        output
    })
}

/// The bitmap of `rows` rows in which those that are valid in `places` have `bits`, in order.
pub fn expand_bits(level: Level, rows: usize, bits: Validity, places: Validity) -> Vec<u64> {
    dispatch!(level, simd => {
        let (bits, places) = (bits.words(places.count(rows)), places.words(rows));
        // With a word to spare, any 64 bits lie in two words that exist.
        let bits: Vec<_> = bits.whole().chain([bits.last, 0]).collect();
        let (mut output, mut taken) = (vec![[0; GROUP]; rows.div_ceil(GROUP * BLOCK)], 0);
        for (group, words) in output.iter_mut().enumerate() {
            for (word, mask) in words.iter_mut().zip(places.group::<GROUP>(group)) {
                let (at, used) = (taken / BLOCK, taken % BLOCK);
                *word = bits[at + 1] << 1 << (BLOCK - 1 - used) | bits[at] >> used;
                taken += mask.count_ones() as usize;
            }
        }
        for (group, words) in output.iter_mut().enumerate() {
            *words = deposit(simd, *words, places.group(group));
        }
        let mut output = output.into_flattened();
        output.truncate(rows.div_ceil(BLOCK));
        output
    })
}
