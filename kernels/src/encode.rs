//! Labels to codes.

use std::hint::select_unpredictable;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x32, u64x8};
use foldhash::HashMap;

use crate::bitmap::{Converted, low_bits};
use crate::code::{BLOCK, Code};
use crate::decode::Offset;
use crate::perfect_hash::{PerfectHash, mix};

/// Bytes of a row that are compared with one vector operation, whatever the row's length.
const WINDOW: usize = 32;
/// Up to this many labels, a few seeds find a hash whose top byte tells them apart.
const MAX_DIRECT: usize = 32;
/// The longest string that an Arrow string view holds within itself.
const MAX_INLINE: usize = 12;

/// Finds the codes of labels. Every hit is checked against the whole label.
#[derive(Clone, Debug)]
pub struct Encoder<C> {
    by_label: HashMap<Box<[u8]>, C>,
    /// Absent if some labels agree in length and in their first and last eight bytes.
    index: Option<Index<C>>,
}

#[derive(Clone, Debug)]
struct Index<C> {
    seeds: [u64; 2],
    /// Whether the hash needs the last eight bytes as well as the first.
    hashes_tail: bool,
    /// Whether some label is longer than the window.
    has_long: bool,
    placement: PerfectHash,
    /// These three have an element for each slot.
    windows: Box<[Window]>,
    entries: Box<[Entry<C>]>,
    long_labels: Box<[Box<[u8]>]>,
}

#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
struct Window([u8; WINDOW]);

#[derive(Clone, Copy, Debug)]
#[repr(align(8))]
struct Entry<C> {
    /// One bit for each byte of the window that is part of the label.
    used: u32,
    len: u16,
    code: C,
}

impl<C: Code> Encoder<C> {
    /// Prepares the lookup of `(label, code)` pairs.
    pub fn new<'a>(members: impl Iterator<Item = (&'a str, C)>) -> Self {
        let by_label = members.map(|(label, code)| (label.as_bytes().into(), code)).collect();
        Self { index: Index::new(&by_label), by_label }
    }

    /// Encodes the strings `data[offsets[i]..offsets[i + 1]]`. One out of bounds is not found.
    pub fn encode<O: Offset>(&self, level: Level, offsets: &[O], data: &[u8]) -> Converted<C> {
        self.encode_rows(
            level,
            offsets.len().saturating_sub(1),
            #[inline(always)]
            |first, rows| {
                offsets[first..=first + rows].windows(2).map(
                    #[inline(always)]
                    |bounds| {
                        let (start, end) = (bounds[0].to_usize(), bounds[1].to_usize());
                        Row { buffer: data, start, len: end.wrapping_sub(start) }
                    },
                )
            },
        )
    }

    /// Encodes 16-byte string views in Arrow's layout. One out of bounds is not found.
    pub fn encode_views(&self, level: Level, views: &[u8], buffers: &[&[u8]]) -> Converted<C> {
        // With the views as one more buffer, short and long strings need no branch.
        let mut sources: Vec<_> = [views].iter().chain(buffers).copied().collect();
        // Many views may share the few strings at the end of a dictionary, which have no window.
        let padded;
        if let [only] = buffers
            && only.len() <= (views.len() / 4).min(1 << 16)
        {
            padded = [only, &[0; WINDOW][..]].concat();
            sources[1] = &padded;
        }
        let (words, _) = views.as_chunks::<4>();
        let (views, _) = words.as_chunks::<4>();
        let sources = sources.as_slice();
        self.encode_rows(
            level,
            views.len(),
            #[inline(always)]
            |first, rows| {
                views[first..first + rows].iter().zip(first..).map(
                    #[inline(always)]
                    |(view, row)| {
                        let field = |at: usize| u32::from_le_bytes(view[at]) as usize;
                        let inline = field(0) <= MAX_INLINE;
                        let source = select_unpredictable(inline, 0, field(2).wrapping_add(1));
                        Row {
                            buffer: sources.get(source).copied().unwrap_or_default(),
                            start: select_unpredictable(inline, row * 16 + 4, field(3)),
                            len: field(0),
                        }
                    },
                )
            },
        )
    }

    /// `block` gives the rows of a block, from its first row and its length.
    #[inline(always)]
    fn encode_rows<'a, I: Iterator<Item = Row<'a>>>(
        &self,
        level: Level,
        rows: usize,
        block: impl Fn(usize, usize) -> I,
    ) -> Converted<C> {
        let mut codes = vec![C::default(); rows];
        let mut found = Vec::with_capacity(rows.div_ceil(BLOCK));
        dispatch!(level, simd => {
            for (number, codes) in codes.chunks_mut(BLOCK).enumerate() {
                let (first, len) = (number * BLOCK, codes.len());
                let probed = match &self.index {
                    Some(index) => index.encode_block(simd, block(first, len), codes),
                    None => None,
                };
                found.push(probed.unwrap_or_else(|| self.search(block(first, len), codes)));
            }
        });
        Converted { codes, found }
    }

    /// Sets the codes of a block by the hash map, and gives the rows that were found.
    #[inline(never)]
    fn search<'a>(&self, rows: impl Iterator<Item = Row<'a>>, codes: &mut [C]) -> u64 {
        let mut found = 0;
        for (at, (row, code)) in rows.zip(codes).enumerate() {
            let label = row.buffer.get(row.start..row.start.wrapping_add(row.len));
            if let Some(&member) = label.and_then(|label| self.by_label.get(label)) {
                (*code, found) = (member, found | 1 << at);
            }
        }
        found
    }
}

/// A string within its buffer, so that a window can reach past its end.
#[derive(Clone, Copy)]
struct Row<'a> {
    buffer: &'a [u8],
    start: usize,
    len: usize,
}

impl<C: Code> Index<C> {
    fn new(by_label: &HashMap<Box<[u8]>, C>) -> Option<Self> {
        let longest = by_label.keys().map(|label| label.len()).max()?;
        u16::try_from(longest).ok()?;
        let has_long = longest > WINDOW;
        let (hashes_tail, keys) = [has_long, true].into_iter().find_map(|hashes_tail| {
            let keys = by_label.keys().map(|label| Key::of(label, hashes_tail));
            let keys = keys.collect::<Option<Vec<_>>>()?;
            let distinct: foldhash::HashSet<_> = keys.iter().collect();
            (distinct.len() == keys.len()).then_some((hashes_tail, keys))
        })?;
        // About half of all seeds work.
        let (seeds, placement, hashes) = (1..=96u64).find_map(|attempt| {
            let seeds = [0x9e37_79b9_7f4a_7c15, 0xc2b2_ae3d_27d4_eb4f].map(|odd| mix(attempt, odd));
            let direct = attempt <= 32 && keys.len() <= MAX_DIRECT && !hashes_tail;
            let hashes: Vec<_> = keys.iter().map(|key| key.hash(seeds, direct)).collect();
            let place = if direct { PerfectHash::direct } else { PerfectHash::new };
            Some((seeds, place(&hashes)?, hashes))
        })?;

        // An empty slot repeats some member, so it matches nothing but that member's label.
        let slots = placement.slots::<false>();
        let mut members = vec![by_label.iter().next()?; slots];
        let mut long_labels = vec![Box::default(); slots].into_boxed_slice();
        for (hash, member) in hashes.into_iter().zip(by_label) {
            let slot = match placement.is_direct() {
                true => placement.slot::<true>(hash),
                false => placement.slot::<false>(hash),
            };
            members[slot] = member;
            if member.0.len() > WINDOW {
                long_labels[slot] = member.0.clone();
            }
        }
        let windows = members.iter().map(|(label, _)| Window(window_of(label))).collect();
        let entries = members.iter().map(|(label, code)| Entry {
            used: low_bits(label.len()) as u32,
            len: label.len() as u16,
            code: **code,
        });
        let entries = entries.collect();
        Some(Self { seeds, hashes_tail, has_long, placement, windows, entries, long_labels })
    }

    /// Sets the codes of a block, and gives the rows that were found.
    ///
    /// It gives up if a row is so near the end of its buffer that it has no whole window.
    #[inline(always)]
    fn encode_block<'a, S: Simd>(
        &self,
        simd: S,
        rows: impl Iterator<Item = Row<'a>>,
        codes: &mut [C],
    ) -> Option<u64> {
        if self.has_long {
            self.probe::<false, true, true, S>(simd, rows, codes)
        } else if self.hashes_tail {
            self.probe::<false, true, false, S>(simd, rows, codes)
        } else if self.placement.is_direct() {
            self.probe::<true, false, false, S>(simd, rows, codes)
        } else {
            self.probe::<false, false, false, S>(simd, rows, codes)
        }
    }

    #[inline(always)]
    fn probe<'a, const DIRECT: bool, const TAIL: bool, const LONG: bool, S: Simd>(
        &self,
        simd: S,
        rows: impl Iterator<Item = Row<'a>>,
        codes: &mut [C],
    ) -> Option<u64> {
        // Slices of one known length spare the loop its bounds checks.
        let slots = self.placement.slots::<DIRECT>();
        let (windows, entries) = (&self.windows[..slots], &self.entries[..slots]);
        slots.checked_sub(1)?;
        let (seeds, len) = (self.seeds, codes.len());
        let mut mismatches = [0; BLOCK];
        for ((row, code), mismatch) in rows.zip(codes).zip(&mut mismatches) {
            let window: &[u8; WINDOW] =
                row.buffer.get(row.start..row.start.checked_add(WINDOW)?)?.try_into().ok()?;
            let bytes = if LONG { row.buffer.get(row.start..)? } else { window };
            // A row that is longer than the window is no member then, whatever its hash.
            let hashed = if TAIL && !LONG { row.len.min(WINDOW) } else { row.len };
            let slot =
                self.placement.slot::<DIRECT>(Key::read(bytes, hashed, TAIL)?.hash(seeds, DIRECT));
            let entry = &entries[slot];
            let same = u8x32::load_array_ref(simd, window)
                .simd_eq(u8x32::load_array_ref(simd, &windows[slot].0));
            *mismatch = (!same.to_bitmask() & u64::from(entry.used))
                | (row.len as u64 ^ u64::from(entry.len));
            if LONG && row.len > WINDOW {
                *mismatch |= u64::from(bytes.get(..row.len)? != &*self.long_labels[slot]);
            }
            *code = entry.code;
        }
        let mut found = 0;
        for (at, lanes) in mismatches.as_chunks().0.iter().enumerate() {
            found |= u64x8::load_array_ref(simd, lanes).simd_eq(0).to_bitmask() << (at * 8);
        }
        Some(found & low_bits(len))
    }
}

/// The parts of a label that are hashed.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    head: u64,
    tail: u64,
    len: u64,
}

impl Key {
    fn of(label: &[u8], with_tail: bool) -> Option<Self> {
        let padded = window_of(label);
        Self::read(if label.len() < 8 { &padded } else { label }, label.len(), with_tail)
    }

    /// The key of the first `len` of `bytes`, which must go on for at least eight.
    #[inline(always)]
    fn read(bytes: &[u8], len: usize, with_tail: bool) -> Option<Self> {
        const KEEP: [u64; 2 * WINDOW] = {
            let mut masks = [u64::MAX; 2 * WINDOW];
            let mut len = 0;
            while len < 8 {
                masks[len] = (1 << (8 * len)) - 1;
                len += 1;
            }
            masks
        };
        // Without the tail no label is longer than the window, so a remainder serves for a minimum.
        let keep = KEEP[if with_tail { len.min(8) } else { len % KEEP.len() }];
        let word_at = |at: usize| Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?) & keep);
        let tail = if with_tail { word_at(len.saturating_sub(8))? } else { 0 };
        Some(Self { head: word_at(0)?, tail, len: len as u64 })
    }

    #[inline(always)]
    fn hash(&self, seeds: [u64; 2], only_top_byte: bool) -> u64 {
        if only_top_byte {
            return self.head.wrapping_add(self.len).wrapping_mul(seeds[0]);
        }
        mix(self.head ^ seeds[0], (self.tail ^ seeds[1]).wrapping_add(self.len))
    }
}

fn window_of(label: &[u8]) -> [u8; WINDOW] {
    std::array::from_fn(|at| label.get(at).copied().unwrap_or(0))
}
