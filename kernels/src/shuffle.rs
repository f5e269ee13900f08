//! Table lookups by byte shuffles.

use std::array::from_fn;

use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x16, u8x32, u8x64};

use crate::code::has_wide_vectors;

/// Sixteen bytes: what one shuffle chooses from.
pub(crate) type Page = [u8; 16];

/// Looks each of `indices`, which are below 16, up in `page`.
#[inline(always)]
pub(crate) fn shuffle<S: Simd>(simd: S, page: &Page, indices: u8x64<S>) -> u8x64<S> {
    u8x64::block_splat(u8x16::load_array_ref(simd, page)).swizzle_dyn_within_blocks(indices)
}

/// Whether each of `bytes` has the bit that the low three bits of `bits` number. They are below 16.
#[inline(always)]
pub(crate) fn has_bit<S: Simd>(simd: S, bytes: u8x64<S>, bits: u8x64<S>) -> mask8x64<S> {
    const BITS: Page = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];
    let bit = shuffle(simd, &BITS, bits);
    (bytes & bit).simd_eq(bit)
}

/// Looks the low nibble of each index up in the first page, or in the second if its top bit is set.
#[inline(always)]
pub(crate) fn shuffle_by_sign<S: Simd>(simd: S, pages: &[Page; 2], indices: u8x64<S>) -> u8x64<S> {
    let [first, second] = [twice(pages[0]), twice(pages[1])];
    let (low, high) = indices.split();
    let low = shuffle_unless_negative(simd, &first, low)
        | shuffle_unless_negative(simd, &second, low ^ 0x80);
    let high = shuffle_unless_negative(simd, &first, high)
        | shuffle_unless_negative(simd, &second, high ^ 0x80);
    low.combine(high)
}

#[inline(always)]
fn twice(page: Page) -> [u8; 32] {
    let mut both = [0; 32];
    both[..16].copy_from_slice(&page);
    both[16..].copy_from_slice(&page);
    both
}

/// As many pages as an index can choose from while its top bit stays clear.
const GROUP: usize = 8;

/// A table of any number of pages, in groups.
#[derive(Clone, Debug)]
pub(crate) struct Pages {
    /// For AVX-512, where one instruction chooses from a whole group.
    groups: Vec<[Page; GROUP]>,
    /// Each page as its difference from the one before it in the group. A lane sums the pages up to
    /// its own, which takes a shuffle and an exclusive or a page. Each is there twice over, since a
    /// plain load is cheaper than a broadcast.
    differences: Vec<[[u8; 32]; GROUP]>,
    missing: u8,
}

impl Pages {
    /// Past the pages, the table holds `missing`.
    pub(crate) fn new(pages: &[Page], missing: u8) -> Self {
        let whole = |group: &[Page]| from_fn(|at| group.get(at).copied().unwrap_or([missing; 16]));
        let groups: Vec<_> = pages.chunks(GROUP).map(whole).collect();
        let differences = |group: &[Page; GROUP]| {
            let page = |at: usize| u128::from_ne_bytes(group[at]);
            from_fn(|at| twice((page(at) ^ at.checked_sub(1).map_or(0, page)).to_ne_bytes()))
        };
        Self { differences: groups.iter().map(differences).collect(), groups, missing }
    }

    /// Past this many pages, a scalar lookup a row is faster.
    #[inline(always)]
    pub(crate) fn most_that_pay<S: Simd>(simd: S) -> usize {
        if has_wide_vectors(simd) { 16 * GROUP } else { 2 * GROUP }
    }

    /// For each lane, byte `column` of page `page`. The columns are below 16.
    #[inline(always)]
    pub(crate) fn look_up<S: Simd>(&self, simd: S, page: u8x64<S>, column: u8x64<S>) -> u8x64<S> {
        if has_wide_vectors(simd) {
            return self.look_up_whole(simd, page, column);
        }
        // Half a block at a time, so that AVX2 keeps the indices in registers.
        let (pages, columns) = (page.split(), column.split());
        self.look_up_half(simd, pages.0, columns.0)
            .combine(self.look_up_half(simd, pages.1, columns.1))
    }

    #[inline(always)]
    fn look_up_whole<S: Simd>(&self, simd: S, page: u8x64<S>, column: u8x64<S>) -> u8x64<S> {
        let in_group = (page & (GROUP as u8 - 1)) << 4 | column;
        let mut pages_ahead = page & !(GROUP as u8 - 1);
        let mut value = u8x64::splat(simd, self.missing);
        for group in &self.groups {
            let (first, second) = group.as_flattened().split_at(64);
            let found = u8x64::from_slice(simd, first)
                .concat_swizzle_dyn(u8x64::from_slice(simd, second), in_group);
            value = pages_ahead.simd_eq(0).select(found, value);
            pages_ahead -= GROUP as u8;
        }
        value
    }

    #[inline(always)]
    fn look_up_half<S: Simd>(&self, simd: S, page: u8x32<S>, column: u8x32<S>) -> u8x32<S> {
        let in_group = (page & (GROUP as u8 - 1)) << 4 | column;
        let mut pages_ahead = page & !(GROUP as u8 - 1);
        let mut value = u8x32::splat(simd, self.missing);
        for group in &self.differences {
            let mut sum = u8x32::splat(simd, 0);
            for (at, difference) in group.iter().enumerate() {
                sum ^= shuffle_unless_negative(simd, difference, in_group - 16 * at as u8);
            }
            value = pages_ahead.simd_eq(0).select(sum, value);
            pages_ahead -= GROUP as u8;
        }
        value
    }
}

/// Looks the low nibble of each index up, and gives zero where its top bit is set.
#[inline(always)]
fn shuffle_unless_negative<S: Simd>(simd: S, page: &[u8; 32], indices: u8x32<S>) -> u8x32<S> {
    let page = u8x32::load_array_ref(simd, page);
    // That is just what the instruction does on x86, from SSSE3 on.
    #[cfg(target_arch = "x86_64")]
    if simd.level().as_sse4_2().is_some() {
        return page.swizzle_dyn_within_blocks(indices);
    }
    indices.simd_lt(128).select(page.swizzle_dyn_within_blocks(indices & 15), u8x32::splat(simd, 0))
}
