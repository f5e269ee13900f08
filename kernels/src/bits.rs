//! Moving bits as `compress` moves values, and back.

use fearless_simd::{Level, dispatch};

use crate::bitmap::{Validity, low_bits};
use crate::code::BLOCK;

/// The bitmap of those of the first `rows` bits whose row is valid in `keep`, in order.
pub fn compress_bits(level: Level, rows: usize, bits: Validity, keep: Validity) -> Vec<u64> {
    dispatch!(level, simd => {
        let kept = keep.count(rows);
        let (mut output, mut end) = (vec![0; kept / BLOCK + 2], 0);
        for block in 0..rows.div_ceil(BLOCK) {
            let mask = keep.word(block) & low_bits(rows - block * BLOCK);
            let moved = u128::from(extract(simd, bits.word(block), mask)) << (end % BLOCK);
            output[end / BLOCK] |= moved as u64;
            output[end / BLOCK + 1] = (moved >> BLOCK) as u64;
            end += mask.count_ones() as usize;
        }
        output.truncate(kept.div_ceil(BLOCK));
        output
    })
}

/// The bitmap of `rows` rows in which those that are valid in `places` have `bits`, in order.
pub fn expand_bits(level: Level, rows: usize, bits: Validity, places: Validity) -> Vec<u64> {
    dispatch!(level, simd => {
        let (mut output, mut taken) = (vec![0; rows.div_ceil(BLOCK)], 0);
        for (block, word) in output.iter_mut().enumerate() {
            let mask = places.word(block) & low_bits(rows - block * BLOCK);
            *word = deposit(simd, bits.skip(taken).word(0), mask);
            taken += mask.count_ones() as usize;
        }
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
