//! How often each code occurs.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::ascending::{is_ascending, runs};
use crate::bitmap::Validity;
use crate::code::{BLOCK, Code, Mask, Vector, code_at, distance, load};
use crate::extremes::{max, min};
use crate::table::CHUNK;

/// Up to this many bytes of expected codes, one comparison for each beats a histogram.
const MAX_COMPARED_BYTES: usize = 32;

/// The distinct codes of the valid rows in ascending order, each with its number of rows.
///
/// `expected` lists the codes likely to occur, in ascending order. It only affects speed.
pub fn counts<C: Code>(
    level: Level,
    codes: &[C],
    validity: Validity,
    expected: &[C],
) -> Vec<(C, usize)> {
    if is_ascending(level, codes, validity) {
        return runs(codes);
    }
    if size_of_val(expected) <= MAX_COMPARED_BYTES && expected.is_sorted_by(|a, b| a < b) {
        let counts = dispatch!(level, simd => count_expected(simd, codes, validity, expected));
        if let Some(counts) = counts {
            return counts;
        }
    }
    let (Some(first), Some(last)) = (min(level, codes, validity), max(level, codes, validity))
    else {
        return Vec::new();
    };
    let span = usize::from(distance(first, last)) + 1;
    if codes.len() * 16 < span {
        return count_by_sorting(codes, validity);
    }
    let totals = dispatch!(level, _simd => {
        // Several counters a code keep repeats from waiting on each other, while they fit the cache.
        if span <= 1024 && span * 16 < codes.len() {
            histogram::<4, C>(codes, validity, first, span)
        } else {
            histogram::<1, C>(codes, validity, first, span)
        }
    });
    // Without a branch, since it is anyone's guess which codes occur.
    let mut counts = vec![(first, 0); span.min(codes.len()) + 1];
    let mut distinct = 0;
    for (at, &total) in totals.iter().enumerate() {
        counts[distinct] = (code_at(first, at), total);
        distinct += usize::from(total > 0);
    }
    counts.truncate(distinct);
    counts
}

/// Gives up if a valid row holds a code that was not expected.
#[inline(always)]
fn count_expected<C: Code, S: Simd>(
    simd: S,
    codes: &[C],
    validity: Validity,
    expected: &[C],
) -> Option<Vec<(C, usize)>> {
    // A one-byte lane counts to 255, and the narrowest vectors take four rows of a block each.
    const STRIDE: usize = 63 * BLOCK;
    let filler = *expected.first()?;
    let mut counts: Vec<_> = expected.iter().map(|&code| (code, 0)).collect();
    let mut filled = [filler; STRIDE];
    for (index, mut chunk) in codes.chunks(STRIDE).enumerate() {
        let validity = validity.skip(index * STRIDE);
        let valid = validity.count(chunk.len());
        if valid < chunk.len() || chunk.len() % BLOCK != 0 {
            chunk = fill_nulls(simd, chunk, validity, filler, &mut filled);
        }
        let mut seen = 0;
        for group in counts.chunks_mut(8) {
            let wanted = std::array::from_fn(|at| group[at.min(group.len() - 1)].0);
            for ((_, count), found) in group.iter_mut().zip(count_eight(simd, chunk, wanted)) {
                *count += found;
                seen += found;
            }
        }
        if seen != chunk.len() {
            return None;
        }
        counts[0].1 -= chunk.len() - valid;
    }
    counts.retain(|&(_, count)| count > 0);
    Some(counts)
}

/// Copies `chunk` as whole blocks, with `filler` for the NULLs and the padding.
#[inline(always)]
fn fill_nulls<'a, C: Code, S: Simd>(
    simd: S,
    chunk: &[C],
    validity: Validity,
    filler: C,
    buffer: &'a mut [C],
) -> &'a [C] {
    let buffer = &mut buffer[..chunk.len().next_multiple_of(BLOCK)];
    buffer[..chunk.len()].copy_from_slice(chunk);
    buffer[chunk.len()..].fill(filler);
    let filler = Vector::<C, S>::splat(simd, filler);
    for (index, block) in buffer.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        let valid = validity.word(index);
        for (vector, codes) in block.chunks_exact_mut(Vector::<C, S>::LEN).enumerate() {
            let valid = Mask::<C, S>::from_bitmask(simd, valid >> (vector * Vector::<C, S>::LEN));
            valid.select(load(simd, codes, 0), filler).store_slice(codes);
        }
    }
    buffer
}

/// Eight codes and their counters fill the sixteen registers of AVX2.
#[inline(always)]
fn count_eight<C: Code, S: Simd>(simd: S, chunk: &[C], wanted: [C; 8]) -> [usize; 8] {
    let mut lanes = [Vector::<C, S>::splat(simd, C::default()); 8];
    for codes in chunk.chunks_exact(Vector::<C, S>::LEN) {
        let codes = load(simd, codes, 0);
        for (lanes, &code) in lanes.iter_mut().zip(&wanted) {
            // A true lane is minus one.
            *lanes -= C::lanes_of::<S>(codes.simd_eq(code));
        }
    }
    let mut totals = [0; 8];
    for (total, lanes) in totals.iter_mut().zip(lanes) {
        let lanes = lanes.as_slice().iter();
        *total =
            lanes.map(|lane| lane.widen() as u16 & u16::MAX >> (16 - C::BITS)).sum::<u16>().into();
    }
    totals
}

fn count_by_sorting<C: Code>(codes: &[C], validity: Validity) -> Vec<(C, usize)> {
    let is_valid = |row: usize| validity.word(row / BLOCK) >> (row % BLOCK) & 1 == 1;
    let mut valid: Vec<_> =
        (0..codes.len()).filter(|&row| is_valid(row)).map(|row| codes[row]).collect();
    valid.sort_unstable();
    runs(&valid)
}

/// The number of valid rows for each of the `span` codes from `first`, where they all lie.
#[inline(always)]
fn histogram<const WAYS: usize, C: Code>(
    codes: &[C],
    validity: Validity,
    first: C,
    span: usize,
) -> Vec<usize> {
    let last = (span - 1) as u16;
    let mut counters = vec![[0usize; WAYS]; usize::from(last) + 1];
    // One way may drop below zero; the sum of the ways does not.
    let add = |counter: &mut usize, rows| *counter = counter.wrapping_add(rows);
    let mut slots = [0u16; CHUNK];
    for (index, chunk) in codes.chunks(CHUNK).enumerate() {
        let slots = &mut slots[..chunk.len()];
        let mut differences = 0;
        for (slot, &code) in slots.iter_mut().zip(chunk) {
            *slot = distance(first, code).min(last);
            differences |= distance(chunk[0], code);
        }
        if differences == 0 {
            add(&mut counters[usize::from(slots[0])][0], chunk.len());
        } else {
            let (groups, rest) = slots.as_chunks::<8>();
            for group in groups {
                for (way, &slot) in group.iter().enumerate() {
                    // SAFETY: each slot was just clamped to `last`, the last index of `counters`.
                    let ways = unsafe { counters.get_unchecked_mut(usize::from(slot)) };
                    add(&mut ways[way % WAYS], 1);
                }
            }
            rest.iter().for_each(|&slot| add(&mut counters[usize::from(slot)][0], 1));
        }
        // Counting NULLs and taking them off again keeps branches out of the loop above.
        validity.skip(index * CHUNK).for_each_null(chunk.len(), |row| {
            add(&mut counters[usize::from(slots[row])][0], usize::MAX);
        });
    }
    let total = |ways: [usize; WAYS]| ways.into_iter().fold(0, usize::wrapping_add);
    counters.into_iter().map(total).collect()
}
