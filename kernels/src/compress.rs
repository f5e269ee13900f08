//! Keeping the rows whose bit is set.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x16};

use crate::bitmap::{Validity, low_bits};
use crate::code::{BLOCK, Mask, Vector, has_wide_vectors, pad};
use crate::lane::Lane;
use crate::positions::positions;
use crate::prefetch::prefetch_after;

/// The values of the rows that are valid in `keep`, in order.
pub fn compress<T: Lane>(level: Level, values: &[T], keep: Validity) -> Vec<T> {
    dispatch!(level, simd => {
        let kept = keep.count(values.len());
        // With fewer rows than steps, picking them one by one is faster.
        let cost_a_row = if has_wide_vectors(simd) { size_of::<T>() } else { 8 };
        if kept * 128 < values.len() * cost_a_row && let Ok(rows) = values.len().try_into() {
            return gather(values, &positions(level, rows, keep));
        }
        // A block stores whole vectors, of which the next one overwrites the excess.
        let mut output = vec![T::default(); kept + 2 * BLOCK];
        let (blocks, rest) = values.as_chunks::<BLOCK>();
        let (words, mut end) = (keep.words(values.len()), 0);
        for (block, bytes) in blocks.iter().zip(words.bytes().as_chunks().0) {
            let Some(window) = output[end..].first_chunk_mut() else { break };
            let word = u64::from_le_bytes(*bytes);
            prefetch_after(block);
            match simd.level() {
                _ if size_of::<T>() <= 2 && !has_wide_vectors(simd) => by_shuffles(simd, block, bytes, window),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2(avx2) => by_permutes(avx2, block, bytes, window),
                _ => by_instruction(simd, block, word, window),
            }
            end += word.count_ones() as usize;
        }
        pick(rest, words.last, &mut output[end..]);
        output.truncate(kept);
        output
    })
}

/// The values at `positions`, and zero for one out of bounds. With no branch to mispredict, many
/// loads wait for memory at once.
#[inline(always)]
pub fn gather<T: Lane>(values: &[T], positions: &[u32]) -> Vec<T> {
    positions.iter().map(|&row| values.get(row as usize).copied().unwrap_or_default()).collect()
}

#[inline(always)]
fn pick<T: Copy>(values: &[T], mut word: u64, output: &mut [T]) {
    let mut end = 0;
    while word != 0 {
        output[end % BLOCK] = values[word.trailing_zeros() as usize % BLOCK];
        (word, end) = (word & (word - 1), end + 1);
    }
}

/// The rows that are kept before `row`. The remainder shows the compiler that it is in bounds.
#[inline(always)]
fn kept_before(word: u64, row: usize) -> usize {
    (word & low_bits(row)).count_ones() as usize % BLOCK
}

#[inline(always)]
fn by_instruction<T: Lane, S: Simd>(
    simd: S,
    block: &[T; BLOCK],
    word: u64,
    output: &mut [T; 2 * BLOCK],
) {
    let lanes = Vector::<T, S>::LEN;
    for vector in 0..BLOCK / lanes {
        let row = vector * lanes;
        let values = Vector::<T, S>::from_slice(simd, &block[row..row + lanes]);
        let kept = values.compress(Mask::<T, S>::from_bitmask(simd, word >> row));
        kept.store_slice(&mut output[kept_before(word, row)..][..lanes]);
    }
}

/// For lanes of one and of two bytes, the shuffle that keeps each choice of eight lanes.
static SHUFFLES: [[[u8; 16]; 256]; 2] = {
    let mut shuffles = [[[0; 16]; 256]; 2];
    let mut choice = 0;
    while choice < 256 {
        let (mut lane, mut end) = (0, 0);
        while lane < 8 {
            if choice >> lane & 1 == 1 {
                shuffles[0][choice][end] = lane;
                shuffles[1][choice][2 * end] = 2 * lane;
                shuffles[1][choice][2 * end + 1] = 2 * lane + 1;
                end += 1;
            }
            lane += 1;
        }
        choice += 1;
    }
    shuffles
};

/// Eight rows a step.
#[inline(always)]
fn by_shuffles<T: Lane, S: Simd>(
    simd: S,
    block: &[T; BLOCK],
    choices: &[u8; 8],
    output: &mut [T; 2 * BLOCK],
) {
    let size = size_of::<T>();
    let input: &[u8] = bytemuck::cast_slice(block);
    let output: &mut [u8] = bytemuck::cast_slice_mut(output);
    let mut end = 0;
    for (step, choice) in choices.iter().enumerate() {
        let choice = usize::from(*choice);
        let mut values = [0; 16];
        values[..8 * size].copy_from_slice(&input[step * 8 * size..][..8 * size]);
        let shuffle = u8x16::load_array_ref(simd, &SHUFFLES[(size - 1) % 2][choice]);
        let kept = u8x16::load_array(simd, values).swizzle_dyn_within_blocks(shuffle);
        // A wider store than is needed takes twice as long at an odd address.
        output[end * size..][..8 * size].copy_from_slice(&kept.to_array()[..8 * size]);
        end += choice.count_ones() as usize;
    }
}

/// For lanes of eight bytes, the words of a vector that each choice of its four lanes keeps.
#[cfg(target_arch = "x86_64")]
static PAIRS: [[u32; 8]; 16] = {
    let (mut pairs, mut at) = ([[0; 8]; 16], 0);
    while at < 16 * 8 {
        pairs[at / 8][at % 8] = SHUFFLES[1][at / 8][at % 8] as u32;
        at += 1;
    }
    pairs
};

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn permute(_avx2: Avx2, words: [u32; 8], order: [u32; 8]) -> [u32; 8] {
        use bytemuck::cast;
        cast(core::arch::x86_64::_mm256_permutevar8x32_epi32(cast(words), cast(order)))
    }
);

/// Unlike the portable `compress`, this needs no vector of the bits, and clears no lane.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn by_permutes<T: Lane>(
    avx2: fearless_simd::Avx2,
    block: &[T; BLOCK],
    choices: &[u8; 8],
    output: &mut [T; 2 * BLOCK],
) {
    let (words, lanes) = (size_of::<T>() / 4, 32 / size_of::<T>());
    let output: &mut [u32] = bytemuck::cast_slice_mut(output);
    let (word, mut end) = (u64::from_le_bytes(*choices), 0);
    for vector in 0..BLOCK / lanes {
        let row = vector * lanes;
        // A whole byte is cheaper to load and count than to shift out of the word.
        let (choice, start) = match lanes {
            8 => (usize::from(choices[row / 8]), end),
            _ => ((word >> row & low_bits(lanes)) as usize, kept_before(word, row)),
        };
        let values = bytemuck::cast_slice(block).as_chunks().0[vector];
        let order = if words == 1 { crate::positions::PLACES[choice] } else { PAIRS[choice] };
        output[start * words..][..8].copy_from_slice(&permute(avx2, values, order));
        end += choice.count_ones() as usize;
    }
}

/// Undoes [`compress`]: `rows` rows, of which those that are valid in `places` have the values in
/// order. The others are zero.
pub fn expand<T: Lane>(level: Level, rows: usize, values: &[T], places: Validity) -> Vec<T> {
    let mut blocks = vec![[T::default(); BLOCK]; rows.div_ceil(BLOCK)];
    dispatch!(level, simd => {
        let mut taken = 0;
        for (index, block) in blocks.iter_mut().enumerate() {
            let (word, rest) = (places.word(index), values.get(taken..).unwrap_or_default());
            match rest.first_chunk() {
                Some(window) => spread(simd, window, word, block),
                None => spread(simd, &pad(rest), word, block),
            }
            taken += word.count_ones() as usize;
        }
    });
    let mut output = blocks.into_flattened();
    output.truncate(rows);
    output
}

#[inline(always)]
fn spread<T: Lane, S: Simd>(simd: S, values: &[T; BLOCK], word: u64, output: &mut [T; BLOCK]) {
    if word == u64::MAX {
        *output = *values;
        return;
    }
    let lanes = Vector::<T, S>::LEN;
    for row in (0..BLOCK).step_by(lanes) {
        let first = kept_before(word, row).min(BLOCK - lanes);
        Vector::<T, S>::from_slice(simd, &values[first..][..lanes])
            .expand(Mask::<T, S>::from_bitmask(simd, word >> row))
            .store_slice(&mut output[row..][..lanes]);
    }
}
