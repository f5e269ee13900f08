//! Labels to codes.

use std::hint::select_unpredictable;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x32, u32x16};
use foldhash::HashMap;

use crate::bitmap::{Converted, low_bits};
use crate::code::{BLOCK, Code};
use crate::decode::Offset;
use crate::perfect_hash::PerfectHash;

/// Bytes of a row that are compared with one vector operation, whatever the row's length.
const WINDOW: usize = 32;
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
    entries: Box<[Entry<C>]>,
    labels: Box<[Box<[u8]>]>,
}

#[derive(Clone, Copy, Debug)]
struct Entry<C> {
    window: [u8; WINDOW],
    /// One bit for each byte of the window that is part of the label.
    used: u32,
    len: u32,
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
        let sources: Vec<_> = [views].iter().chain(buffers).copied().collect();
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
        dispatch!(level, simd => match &self.index {
            Some(index) if index.has_long => collect(simd, rows, block, #[inline(always)] |row| {
                index.probe::<true, true, _>(simd, row).unwrap_or_else(|| self.search(row))
            }),
            Some(index) if index.hashes_tail => collect(simd, rows, block, #[inline(always)] |row| {
                index.probe::<true, false, _>(simd, row).unwrap_or_else(|| self.search(row))
            }),
            Some(index) => collect(simd, rows, block, #[inline(always)] |row| {
                index.probe::<false, false, _>(simd, row).unwrap_or_else(|| self.search(row))
            }),
            None => collect(simd, rows, block, #[inline(always)] |row| self.search(row)),
        })
    }

    #[inline(always)]
    fn search(&self, row: Row) -> Probe<C> {
        let label = row.buffer.get(row.start..row.start.wrapping_add(row.len));
        match label.and_then(|label| self.code_of(label)) {
            Some(code) => Probe { code, mismatch: 0 },
            None => Probe { code: C::default(), mismatch: 1 },
        }
    }

    #[cold]
    #[inline(never)]
    fn code_of(&self, label: &[u8]) -> Option<C> {
        self.by_label.get(label).copied()
    }
}

/// A string within its buffer, so that a window can reach past its end.
#[derive(Clone, Copy)]
struct Row<'a> {
    buffer: &'a [u8],
    start: usize,
    len: usize,
}

struct Probe<C> {
    code: C,
    /// Zero if the row is the label of `code`.
    mismatch: u32,
}

#[inline(always)]
fn collect<'a, C: Code, S: Simd, I: Iterator<Item = Row<'a>>>(
    simd: S,
    rows: usize,
    block: impl Fn(usize, usize) -> I,
    probe: impl Fn(Row) -> Probe<C>,
) -> Converted<C> {
    let mut codes = vec![C::default(); rows];
    let mut found = Vec::with_capacity(rows.div_ceil(BLOCK));
    let mut mismatches = [0; BLOCK];
    for (index, codes) in codes.chunks_mut(BLOCK).enumerate() {
        let len = codes.len();
        for ((code, mismatch), row) in
            codes.iter_mut().zip(&mut mismatches).zip(block(index * BLOCK, len))
        {
            Probe { code: *code, mismatch: *mismatch } = probe(row);
        }
        let mut word = 0;
        for (at, lanes) in mismatches.as_chunks().0.iter().enumerate() {
            word |= u32x16::load_array_ref(simd, lanes).simd_eq(0).to_bitmask() << (at * 16);
        }
        found.push(word & low_bits(len));
    }
    Converted { codes, found }
}

impl<C: Code> Index<C> {
    fn new(by_label: &HashMap<Box<[u8]>, C>) -> Option<Self> {
        let longest = by_label.keys().map(|label| label.len()).max()?;
        u32::try_from(longest).ok()?;
        let has_long = longest > WINDOW;
        let (hashes_tail, keys) = [has_long, true].into_iter().find_map(|hashes_tail| {
            let keys = by_label.keys().map(|label| Key::of(label, hashes_tail));
            let keys = keys.collect::<Option<Vec<_>>>()?;
            let distinct: foldhash::HashSet<_> = keys.iter().collect();
            (distinct.len() == keys.len()).then_some((hashes_tail, keys))
        })?;
        // About half of all seeds work.
        let (seeds, placement) = (1..=64u64).find_map(|attempt| {
            let seeds = [0x9e37_79b9_7f4a_7c15, 0xc2b2_ae3d_27d4_eb4f].map(|odd| mix(attempt, odd));
            let hashes: Vec<_> = keys.iter().map(|key| key.hash(seeds)).collect();
            Some((seeds, PerfectHash::new(&hashes)?))
        })?;

        // An empty slot repeats some member, so it matches nothing but that member's label.
        let mut members = vec![by_label.iter().next()?; placement.slots()];
        let mut labels = vec![Box::default(); placement.slots()].into_boxed_slice();
        for (key, member) in keys.iter().zip(by_label) {
            let slot = placement.slot(key.hash(seeds));
            members[slot] = member;
            if member.0.len() > WINDOW {
                labels[slot] = member.0.clone();
            }
        }
        let entries = members.iter().map(|(label, code)| Entry {
            window: window_of(label),
            used: low_bits(label.len()) as u32,
            len: label.len() as u32,
            code: **code,
        });
        Some(Self { seeds, hashes_tail, has_long, entries: entries.collect(), placement, labels })
    }

    /// Gives `None` for a row so near the end of its buffer that it has no whole window.
    #[inline(always)]
    fn probe<const TAIL: bool, const LONG: bool, S: Simd>(
        &self,
        simd: S,
        row: Row,
    ) -> Option<Probe<C>> {
        let rest = row.buffer.get(row.start..)?;
        let window = rest.first_chunk::<WINDOW>()?;
        let len = u32::try_from(row.len).ok()?;
        let slot = self.placement.slot(Key::read(rest, row.len, TAIL)?.hash(self.seeds));
        let entry = &self.entries[slot];
        let same =
            u8x32::load_array_ref(simd, window).simd_eq(u8x32::load_array_ref(simd, &entry.window));
        let mut mismatch = (!same.to_bitmask() as u32 & entry.used) | (len ^ entry.len);
        if LONG && row.len > WINDOW {
            mismatch |= u32::from(rest.get(..row.len)? != &*self.labels[slot]);
        }
        Some(Probe { code: entry.code, mismatch })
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
        const KEEP: [u64; 9] = {
            let mut masks = [u64::MAX; 9];
            let mut len = 0;
            while len < 8 {
                masks[len] = (1 << (8 * len)) - 1;
                len += 1;
            }
            masks
        };
        let kept = len.min(8);
        let word_at =
            |at: usize| Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?) & KEEP[kept]);
        let tail = if with_tail { word_at(len - kept)? } else { 0 };
        Some(Self { head: word_at(0)?, tail, len: len as u64 })
    }

    #[inline(always)]
    fn hash(&self, seeds: [u64; 2]) -> u64 {
        mix(self.head ^ seeds[0], (self.tail ^ seeds[1]).wrapping_add(self.len))
    }
}

#[inline(always)]
fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

fn window_of(label: &[u8]) -> [u8; WINDOW] {
    std::array::from_fn(|at| label.get(at).copied().unwrap_or(0))
}
