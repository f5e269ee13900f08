//! Moving bits as `compress` moves values, and back.

use std::hint::select_unpredictable;

use fearless_simd::{Level, dispatch};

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
        let mut add = |bits: u64, mask: u64| {
            let (moved, used) = (extract(simd, bits, mask), end % BLOCK);
            open |= moved << used;
            output[end / BLOCK] = open;
            let count = mask.count_ones() as usize;
            open = select_unpredictable(used + count >= BLOCK, moved >> 1 >> (BLOCK - 1 - used), open);
            end += count;
        };
        for (bits, mask) in bits.whole().zip(keep.whole()) {
            add(bits, mask);
        }
        add(bits.last, keep.last);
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
        let (mut output, mut taken) = (vec![0; rows / BLOCK + 1], 0);
        let mut next = |mask: u64| {
            let both = u128::from(bits[taken / BLOCK + 1]) << BLOCK | u128::from(bits[taken / BLOCK]);
            let word = deposit(simd, (both >> (taken % BLOCK)) as u64, mask);
            taken += mask.count_ones() as usize;
            word
        };
        for (word, mask) in output.iter_mut().zip(places.whole()) {
            *word = next(mask);
        }
        output[rows / BLOCK] = next(places.last);
        output.truncate(rows.div_ceil(BLOCK));
        output
    })
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn pext(_avx2: Avx2, bits: u64, mask: u64) -> u64 {
        core::arch::x86_64::_pext_u64(bits, mask)
    }
);

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn pdep(_avx2: Avx2, bits: u64, mask: u64) -> u64 {
        core::arch::x86_64::_pdep_u64(bits, mask)
    }
);

#[inline(always)]
fn extract<S: fearless_simd::Simd>(_simd: S, bits: u64, mut mask: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = _simd.level().as_avx2() {
        return pext(avx2, bits, mask);
    }
    let mut moved = 0;
    for place in 0..mask.count_ones() {
        moved |= (bits >> mask.trailing_zeros() & 1) << place;
        mask &= mask - 1;
    }
    moved
}

#[inline(always)]
fn deposit<S: fearless_simd::Simd>(_simd: S, mut bits: u64, mut mask: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = _simd.level().as_avx2() {
        return pdep(avx2, bits, mask);
    }
    let mut moved = 0;
    while mask != 0 {
        moved |= (bits & 1) << mask.trailing_zeros();
        (bits, mask) = (bits >> 1, mask & (mask - 1));
    }
    moved
}
