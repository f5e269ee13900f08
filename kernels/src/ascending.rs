//! Codes that are already in order, on which counters would all wait for each other.

use fearless_simd::{Level, dispatch};

use crate::bitmap::Validity;
use crate::code::Code;
use crate::table::CHUNK;

/// Whether there are no NULLs and no code is below the one before it.
pub(crate) fn is_ascending<C: Code>(level: Level, codes: &[C], validity: Validity) -> bool {
    let nexts = codes.get(1..).unwrap_or_default();
    dispatch!(level, _simd => {
        for (chunk, nexts) in codes.chunks(CHUNK).zip(nexts.chunks(CHUNK)) {
            if chunk.iter().zip(nexts).fold(false, |falls, (code, next)| falls | (code > next)) {
                return false;
            }
        }
        validity.count(codes.len()) == codes.len()
    })
}

/// The distinct codes of an ascending slice, each with its number of rows.
pub(crate) fn runs<C: Code>(mut codes: &[C]) -> Vec<(C, usize)> {
    let mut runs = Vec::new();
    while let Some(&first) = codes.first() {
        // Doubling first keeps the search for a short run short.
        let mut reach = 1;
        while codes.get(reach) == Some(&first) {
            reach *= 2;
        }
        let rows = codes[..reach.min(codes.len())].partition_point(|&code| code == first);
        runs.push((first, rows));
        codes = &codes[rows..];
    }
    runs
}
