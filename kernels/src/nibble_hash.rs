//! A perfect hash of up to 16 bytes, so that one shuffle looks a value up.

use std::cmp::Reverse;

use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x16, u8x64};

/// Looks each of `indices`, which are below 16, up in `table`.
#[inline(always)]
pub(crate) fn shuffle<S: Simd>(simd: S, table: &[u8; 16], indices: u8x64<S>) -> u8x64<S> {
    u8x64::block_splat(u8x16::load_array_ref(simd, table)).swizzle_dyn_within_blocks(indices)
}

/// A key's slot is its low nibble, rotated by an amount that its high nibble selects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NibbleHash {
    rotations: [u8; 16],
    /// The key in each slot. An empty slot holds a key that belongs in another.
    keys: [u8; 16],
}

impl NibbleHash {
    /// Fails for more than 16 keys, and for the rare sets that no rotations separate.
    pub(crate) fn new(keys: impl Iterator<Item = u8> + Clone) -> Option<Self> {
        let mut rows = [0u16; 16];
        for key in keys.clone() {
            rows[usize::from(key >> 4)] |= 1 << (key & 15);
        }
        let mut fullest_first: [usize; 16] = std::array::from_fn(|row| row);
        fullest_first.sort_by_key(|&row| Reverse(rows[row].count_ones()));

        let mut hash = Self { rotations: [0; 16], keys: [keys.clone().next()?; 16] };
        let mut taken = 0;
        for row in fullest_first {
            let rotation = (0..16).find(|&by| rows[row].rotate_left(by) & taken == 0)?;
            taken |= rows[row].rotate_left(rotation);
            hash.rotations[row] = rotation as u8;
        }
        for key in keys {
            hash.keys[hash.slot(key)] = key;
        }
        Some(hash)
    }

    /// Whether the low nibble alone is the slot, which saves half the work.
    pub(crate) fn is_direct(&self) -> bool {
        self.rotations == [0; 16]
    }

    pub(crate) fn slot(&self, key: u8) -> usize {
        usize::from(key.wrapping_add(self.rotations[usize::from(key >> 4)]) & 15)
    }

    /// The slot of each byte, and whether the byte is a key. `DIRECT` requires `is_direct`.
    #[inline(always)]
    pub(crate) fn probe<const DIRECT: bool, S: Simd>(
        &self,
        simd: S,
        bytes: u8x64<S>,
    ) -> (u8x64<S>, mask8x64<S>) {
        let rotated =
            if DIRECT { bytes } else { bytes + shuffle(simd, &self.rotations, bytes >> 4) };
        let slots = rotated & 15;
        (slots, shuffle(simd, &self.keys, slots).simd_eq(bytes))
    }
}
