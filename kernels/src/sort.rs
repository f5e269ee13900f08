//! The stable permutation of a counting sort.

use fearless_simd::{Level, dispatch};

use crate::ascending::is_ascending;
use crate::bitmap::Validity;
use crate::code::{Code, distance};
use crate::table::CHUNK;

/// The first `limit` row numbers in sorted order. Rows with equal codes keep their order.
///
/// `runs` is the result of [`counts`](crate::counts) for the same rows, arranged in the order
/// wanted. With any other, or with more rows than a `u32` counts, the numbers mean nothing.
pub fn sort_indices<C: Code>(
    level: Level,
    codes: &[C],
    validity: Validity,
    runs: &[(C, usize)],
    nulls_first: bool,
    limit: usize,
) -> Vec<u32> {
    let limit = limit.min(codes.len());
    if is_ascending(level, codes, validity) {
        return rows_of_runs(codes, runs, limit);
    }
    let first = runs.iter().map(|&(code, _)| code).min().unwrap_or_default();
    let last = runs.iter().map(|&(code, _)| code).max().unwrap_or_default();
    let null_slot = u32::from(distance(first, last)) + 1;

    let valid = validity.count(codes.len());
    let mut cursors = vec![0u32; null_slot as usize + 1];
    let mut next = if nulls_first { codes.len() - valid } else { 0 };
    for &(code, rows) in runs {
        cursors[usize::from(distance(first, code))] = next as u32;
        next = next.wrapping_add(rows);
    }
    cursors[null_slot as usize] = if nulls_first { 0 } else { valid as u32 };

    let mut indices = vec![0; limit];
    let mut slots = [0u32; CHUNK];
    dispatch!(level, _simd => {
        for (index, chunk) in codes.chunks(CHUNK).enumerate() {
            let slots = &mut slots[..chunk.len()];
            for (slot, &code) in slots.iter_mut().zip(chunk) {
                *slot = u32::from(distance(first, code)).min(null_slot);
            }
            validity.skip(index * CHUNK).for_each_null(chunk.len(), |row| slots[row] = null_slot);
            // SAFETY: no slot is above `null_slot`, the last index of `cursors`.
            unsafe { scatter(slots, (index * CHUNK) as u32, &mut cursors, &mut indices) };
        }
    });
    indices
}

/// In ascending codes, the rows of a run lie together.
fn rows_of_runs<C: Code>(codes: &[C], runs: &[(C, usize)], limit: usize) -> Vec<u32> {
    let (mut indices, mut next) = (Vec::with_capacity(limit), 0);
    for &(code, rows) in runs {
        // Runs in code order need no search.
        let start = match codes.get(next) {
            Some(&at_next) if at_next == code => next,
            _ => codes.partition_point(|&other| other < code),
        };
        next = start + rows.min(limit - indices.len());
        indices.extend((start..next).map(|row| row as u32));
    }
    indices
}

/// Writes each row's number where its slot's cursor points, unless that is past the limit.
///
/// # Safety
///
/// Every slot must be an index into `cursors`. Checking each here doubles the time.
#[inline(never)]
unsafe fn scatter(slots: &[u32], mut row: u32, cursors: &mut [u32], indices: &mut [u32]) {
    let mut advance = |slot: u32| {
        // SAFETY: the caller has promised that the slot is in bounds.
        let cursor = unsafe { cursors.get_unchecked_mut(slot as usize) };
        std::mem::replace(cursor, cursor.wrapping_add(1))
    };
    let mut place = |position: u32| {
        if let Some(index) = indices.get_mut(position as usize) {
            *index = row;
        }
        row = row.wrapping_add(1);
    };
    // Eight cursors at a time, or each one's load would wait behind the previous row's store.
    let (groups, rest) = slots.as_chunks::<8>();
    groups.iter().for_each(|group| group.map(&mut advance).into_iter().for_each(&mut place));
    rest.iter().for_each(|&slot| place(advance(slot)));
}
