//! A collision-free placement of 64-bit hashes, by hashing and displacing.

use std::cmp::Reverse;

/// The slots of a direct placement: one for each value of a hash's top byte.
const DIRECT_SLOTS: usize = 256;

/// The low half of a hash picks a bucket. The bucket's displacement moves the high half to a slot
/// that no other key has.
#[derive(Clone, Debug)]
pub(crate) struct PerfectHash {
    /// As many as there are slots: a power of two.
    displacements: Box<[u32]>,
    is_direct: bool,
}

impl PerfectHash {
    /// Fails if two hashes agree in all the bits used; other hashes of the same keys may do.
    pub(crate) fn new(hashes: &[u64]) -> Option<Self> {
        let slots = (hashes.len() + hashes.len() / 64).next_power_of_two();
        let bucket_of = |hash: u64| hash as usize & (slots - 1);
        let home_of = |hash: u64| (hash >> 32) as usize & (slots - 1);

        let mut sorted = hashes.to_vec();
        sorted.sort_unstable_by_key(|&hash| (bucket_of(hash), home_of(hash)));
        let mut buckets: Vec<_> = sorted.chunk_by(|&a, &b| bucket_of(a) == bucket_of(b)).collect();
        buckets.sort_by_key(|bucket| Reverse(bucket.len()));

        let mut displacements = vec![0; slots].into_boxed_slice();
        let mut taken = vec![false; slots];
        for bucket in buckets {
            if bucket.windows(2).any(|pair| home_of(pair[0]) == home_of(pair[1])) {
                return None;
            }
            let fits = |by: &usize| bucket.iter().all(|&hash| !taken[home_of(hash) ^ by]);
            let displacement = (0..slots).find(fits)?;
            bucket.iter().for_each(|&hash| taken[home_of(hash) ^ displacement] = true);
            displacements[bucket_of(bucket[0])] = displacement as u32;
        }
        Some(Self { displacements, is_direct: false })
    }

    /// The placement of no keys.
    pub(crate) fn empty() -> Self {
        Self { displacements: [0].into(), is_direct: false }
    }

    /// A placement in which no hash is displaced. It takes more slots, so it suits only few keys.
    pub(crate) fn direct(hashes: &[u64]) -> Option<Self> {
        let direct = Self { displacements: vec![0; DIRECT_SLOTS].into(), is_direct: true };
        let mut taken = [false; DIRECT_SLOTS];
        let is_first =
            |&hash: &u64| !std::mem::replace(&mut taken[direct.slot::<true>(hash)], true);
        hashes.iter().all(is_first).then_some(direct)
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.is_direct
    }

    #[inline(always)]
    pub(crate) fn slots<const DIRECT: bool>(&self) -> usize {
        if DIRECT { DIRECT_SLOTS } else { self.displacements.len() }
    }

    /// The slot of a hash, which is below [`slots`](Self::slots) for any hash. `DIRECT` must
    /// equal [`is_direct`](Self::is_direct).
    #[inline(always)]
    pub(crate) fn slot<const DIRECT: bool>(&self, hash: u64) -> usize {
        if DIRECT {
            return (hash >> 56) as usize;
        }
        let mask = self.displacements.len().wrapping_sub(1);
        ((hash >> 32) as usize ^ self.displacements[hash as usize & mask] as usize) & mask
    }
}

/// A hash of two words.
#[inline(always)]
pub(crate) fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}
