//! A perfect hash of up to 16 bytes, so that one shuffle looks a value up.

use std::cmp::Reverse;

use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x64};

use crate::shuffle::shuffle;

/// A key's slot is its low nibble, rotated by an amount that its high nibble selects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NibbleHash {
    /// What to add to a key of each high nibble: it clears that nibble and rotates the other.
    addends: [u8; 16],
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

        let mut hash = Self { addends: [0; 16], keys: [keys.clone().next()?; 16] };
        let mut taken = 0;
        for row in fullest_first {
            let rotation = (0..16).find(|&by| rows[row].rotate_left(by) & taken == 0)?;
            taken |= rows[row].rotate_left(rotation);
            hash.addends[row] = (rotation as u8).wrapping_sub(16 * row as u8);
        }
        for key in keys {
            hash.keys[hash.slot(key)] = key;
        }
        Some(hash)
    }

    /// Whether the low nibble alone is the slot, which saves half the work.
    pub(crate) fn is_direct(&self) -> bool {
        self.addends.iter().all(|addend| addend & 15 == 0)
    }

    pub(crate) fn slot(&self, key: u8) -> usize {
        usize::from(key.wrapping_add(self.addends[usize::from(key >> 4)]) & 15)
    }

    /// The slot of each byte, and whether the byte is a key. `DIRECT` requires `is_direct`.
    #[inline(always)]
    pub(crate) fn probe<const DIRECT: bool, S: Simd>(
        &self,
        simd: S,
        bytes: u8x64<S>,
    ) -> (u8x64<S>, mask8x64<S>) {
        let slots = match DIRECT {
            true => bytes & 15,
            // The sum is below 32, and a shuffle on x86 ignores the fifth bit.
            false if cfg!(target_arch = "x86_64") => {
                bytes + shuffle(simd, &self.addends, bytes >> 4)
            }
            false => (bytes + shuffle(simd, &self.addends, bytes >> 4)) & 15,
        };
        (slots, shuffle(simd, &self.keys, slots).simd_eq(bytes))
    }
}
