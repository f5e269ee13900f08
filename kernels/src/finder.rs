//! One label to its code, for callers that have no buffer of them.

use std::hint::select_unpredictable;

use foldhash::HashMap;

use crate::perfect_hash::{PerfectHash, mix};

/// The longest label that its [`Words`] tell from all others of its length.
const MAX_SHORT: usize = 32;

/// Finds the code of a label with no branch on its length, which would be anyone's guess.
#[derive(Clone, Debug)]
pub struct Finder<C> {
    seeds: [u64; 4],
    placement: PerfectHash,
    entries: Box<[Entry<C>]>,
    others: HashMap<Box<[u8]>, C>,
}

#[derive(Clone, Copy, Debug)]
struct Entry<C> {
    words: Words,
    len: u8,
    code: C,
}

type Words = [u64; 4];

impl<C: Copy + Default> Finder<C> {
    /// Prepares the lookup of `(label, code)` pairs, whose labels differ.
    pub fn new<'a>(members: impl Iterator<Item = (&'a str, C)>) -> Self {
        let members = members.map(|(label, code)| (label.as_bytes(), code));
        let (mut short, mut others): (Vec<_>, Vec<_>) =
            members.partition(|(label, _)| label.len() <= MAX_SHORT);
        let placed = (1..=32).find_map(|attempt| {
            let seeds = [1, 2, 3, 4].map(|at| mix(attempt * 4 + at, 0x9e37_79b9_7f4a_7c15));
            let hashes = short.iter().map(|(label, _)| hash(words(label), label.len(), seeds));
            Some((seeds, PerfectHash::new(&hashes.collect::<Vec<_>>())?))
        });
        let (seeds, placement) = placed.unwrap_or_else(|| {
            others.append(&mut short);
            ([0; 4], PerfectHash::empty())
        });
        let none = Entry { words: [0; 4], len: u8::MAX, code: C::default() };
        let mut entries = vec![none; placement.slots::<false>()].into_boxed_slice();
        for (label, code) in short {
            let slot = placement.slot::<false>(hash(words(label), label.len(), seeds));
            entries[slot] = Entry { words: words(label), len: label.len() as u8, code };
        }
        let others = others.into_iter().map(|(label, code)| (label.into(), code)).collect();
        Self { seeds, placement, entries, others }
    }

    /// The code of a label, which is matched exactly.
    #[inline(always)]
    pub fn find(&self, label: &[u8]) -> Option<C> {
        if label.len() <= MAX_SHORT {
            let words = words(label);
            let entry =
                &self.entries[self.placement.slot::<false>(hash(words, label.len(), self.seeds))];
            let mut differences = label.len() as u64 ^ u64::from(entry.len);
            for (ours, theirs) in words.into_iter().zip(entry.words) {
                differences |= ours ^ theirs;
            }
            if differences == 0 {
                return Some(entry.code);
            }
        }
        self.find_other(label)
    }

    #[inline(never)]
    fn find_other(&self, label: &[u8]) -> Option<C> {
        self.others.get(label).copied()
    }
}

/// Loads that overlap, and together cover a label. Those that it is too short for read zeros.
#[inline(always)]
fn words(label: &[u8]) -> Words {
    let len = label.len();
    let [ones, fours, eights] = [at_least::<1>(label), at_least::<4>(label), at_least::<8>(label)];
    let bytes = [0, len / 2, usize::MAX].map(|at| load::<1>(ones, at));
    let halves = load::<4>(fours, 0) | load::<4>(fours, usize::MAX) << 32;
    [
        load::<8>(eights, 0) | select_unpredictable(len < 8, halves, 0),
        load::<8>(eights, 8),
        load::<8>(eights, 16),
        select_unpredictable(
            len < 8,
            bytes[0] | bytes[1] << 8 | bytes[2] << 16,
            load::<8>(eights, usize::MAX),
        ),
    ]
}

#[inline(always)]
fn at_least<const N: usize>(label: &[u8]) -> &[u8] {
    select_unpredictable(label.len() >= N, label, &[0; N])
}

/// The `N` bytes from `at`, or the last `N`.
#[inline(always)]
fn load<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    if let Some(last) = bytes.len().checked_sub(N) {
        word[..N].copy_from_slice(&bytes[at.min(last)..][..N]);
    }
    u64::from_le_bytes(word)
}

#[inline(always)]
fn hash(words: Words, len: usize, seeds: [u64; 4]) -> u64 {
    mix(words[0] ^ seeds[0], (words[3] ^ seeds[1]).wrapping_add((len as u64) << 58))
        ^ mix(words[1] ^ seeds[2], words[2] ^ seeds[3])
}
