//! Table lookups by byte shuffles.

use fearless_simd::prelude::*;
use fearless_simd::{u8x16, u8x32, u8x64};

/// Sixteen bytes: what one shuffle chooses from.
pub(crate) type Page = [u8; 16];

/// Looks each of `indices`, which are below 16, up in `page`.
#[inline(always)]
pub(crate) fn shuffle<S: Simd>(simd: S, page: &Page, indices: u8x64<S>) -> u8x64<S> {
    u8x64::block_splat(u8x16::load_array_ref(simd, page)).swizzle_dyn_within_blocks(indices)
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
///
/// Each page is stored as its difference from the one before it in the group. A lane then sums the
/// pages up to its own, which takes a shuffle and an exclusive or a page.
#[derive(Clone, Debug)]
pub(crate) struct Pages {
    /// Each twice over, since a plain load is cheaper than a broadcast.
    groups: Vec<[[u8; 32]; GROUP]>,
    missing: u8,
}

impl Pages {
    /// Past the pages, the table holds `missing`.
    pub(crate) fn new(pages: &[Page], missing: u8) -> Self {
        let differences = |group: &[Page]| {
            let page =
                |at: usize| u128::from_ne_bytes(group.get(at).copied().unwrap_or([missing; 16]));
            std::array::from_fn(|at| {
                twice((page(at) ^ at.checked_sub(1).map_or(0, page)).to_ne_bytes())
            })
        };
        Self { groups: pages.chunks(GROUP).map(differences).collect(), missing }
    }

    /// For each lane, byte `column` of page `page`. The columns are below 16.
    #[inline(always)]
    pub(crate) fn look_up<S: Simd>(&self, simd: S, page: u8x64<S>, column: u8x64<S>) -> u8x64<S> {
        // Half a block at a time, so that AVX2 keeps the indices in registers.
        let (pages, columns) = (page.split(), column.split());
        self.look_up_half(simd, pages.0, columns.0)
            .combine(self.look_up_half(simd, pages.1, columns.1))
    }

    #[inline(always)]
    fn look_up_half<S: Simd>(&self, simd: S, page: u8x32<S>, column: u8x32<S>) -> u8x32<S> {
        let in_group = (page & (GROUP as u8 - 1)) << 4 | column;
        let mut pages_ahead = page & !(GROUP as u8 - 1);
        let mut value = u8x32::splat(simd, self.missing);
        for group in &self.groups {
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
