//! Membership in a set of codes: `IN`, patterns, ranges in a custom order, and validation.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64};

use crate::bitmap::{Collect, Find, Scan, Validity};
use crate::code::{BLOCK, Code, Vector, distance, load};
use crate::compare::{Comparison, compare_block};
use crate::nibble_hash::NibbleHash;
use crate::shuffle::{Page, Pages, has_bit, shuffle_by_sign};
use crate::table::CodeTable;

/// Codes in a page: the bits of one shuffle table.
const PAGE: usize = 128;
/// Up to this many codes, one comparison each beats a lookup.
const MAX_LISTED: usize = 8;
/// Rows that are checked with one branch.
const RUN: usize = 32 * BLOCK;

/// A set of codes, prepared for testing many rows.
#[derive(Clone, Debug)]
pub struct CodeSet<C>(Form<C>);

#[derive(Clone, Debug)]
enum Form<C> {
    One(C),
    Range {
        first: C,
        last: C,
    },
    /// Up to 16 one-byte codes.
    Hashed(NibbleHash),
    Listed(Vec<C>),
    /// A code at distance `d` from `base` is bit `d / 16 % 8` of `pages[d / 128][d % 16]`.
    Paged {
        base: C,
        pages: Pages,
    },
    /// The same, with few enough pages to stay in registers.
    TwoPages {
        base: C,
        pages: [Page; 2],
    },
    Table(CodeTable<C, u8>),
}

impl<C: Code> FromIterator<C> for CodeSet<C> {
    fn from_iter<I: IntoIterator<Item = C>>(codes: I) -> Self {
        Self(Form::new(codes.into_iter().collect()))
    }
}

impl<C: Code> Form<C> {
    fn new(codes: Vec<C>) -> Self {
        let (Some(&first), Some(&last)) = (codes.iter().min(), codes.iter().max()) else {
            return Self::Listed(codes);
        };
        let span = usize::from(distance(first, last)) + 1;
        if span == 1 {
            return Self::One(first);
        }
        let mut pages = vec![[0u8; 16]; span.div_ceil(PAGE)];
        for &code in &codes {
            let at = usize::from(distance(first, code));
            pages[at / PAGE][at % 16] |= 1 << (at / 16 % 8);
        }
        let distinct = || pages.iter().map(|&page| u128::from_ne_bytes(page).count_ones());
        if codes.len() >= span && distinct().sum::<u32>() as usize == span {
            return Self::Range { first, last };
        }
        if size_of::<C>() == 1 {
            if let Some(hash) = NibbleHash::new(codes.iter().map(|code| code.widen() as u8)) {
                return Self::Hashed(hash);
            }
        } else if codes.len() <= MAX_LISTED {
            return Self::Listed(codes);
        }
        match pages.len() {
            ..=2 => {
                let second = pages.get(1).copied().unwrap_or_default();
                Self::TwoPages { base: first, pages: [pages[0], second] }
            }
            count if count <= dispatch!(Level::new(), simd => Pages::most_that_pay(simd)) => {
                Self::Paged { base: first, pages: Pages::new(&pages, 0) }
            }
            _ => Self::Table(CodeTable::new(codes.iter().map(|&code| (code, 1)), 0)),
        }
    }
}

impl<C: Code> CodeSet<C> {
    /// The bitmap of the rows whose code is in the set.
    pub fn test(&self, level: Level, codes: &[C]) -> Vec<u64> {
        dispatch!(level, simd => self.scan(simd, Collect(codes)))
    }

    /// The first valid row whose code is in the set.
    pub fn first_inside(&self, level: Level, codes: &[C], validity: Validity) -> Option<usize> {
        self.find(level, Find { codes, validity, wanted: true })
    }

    /// The first valid row whose code is not in the set.
    pub fn first_outside(&self, level: Level, codes: &[C], validity: Validity) -> Option<usize> {
        let start = match self.0 {
            Form::Range { first, last } => {
                dispatch!(level, simd => leading_rows_in_range(simd, codes, first, last))
            }
            _ => 0,
        };
        let rest = Find { codes: &codes[start..], validity: validity.skip(start), wanted: false };
        Some(start + self.find(level, rest)?)
    }

    fn find(&self, level: Level, find: Find<C>) -> Option<usize> {
        dispatch!(level, simd => self.scan(simd, find))
    }

    #[inline(always)]
    fn scan<S: Simd, T: Scan<C>>(&self, simd: S, scan: T) -> T::Output {
        match self.0 {
            Form::One(code) => {
                let code = Vector::<C, S>::splat(simd, code);
                scan.run(
                    #[inline(always)]
                    |block| {
                        compare_block(
                            simd,
                            block,
                            Comparison::Eq,
                            #[inline(always)]
                            |_| code,
                        )
                    },
                )
            }
            Form::Range { first, last } => scan.run(
                #[inline(always)]
                |block| in_range(simd, block, first, last),
            ),
            Form::Hashed(hash) if hash.is_direct() => scan.run(
                #[inline(always)]
                |block| in_hash::<true, _, _>(simd, block, &hash),
            ),
            Form::Hashed(hash) => scan.run(
                #[inline(always)]
                |block| in_hash::<false, _, _>(simd, block, &hash),
            ),
            Form::Listed(ref list) => scan.run(
                #[inline(always)]
                |block| in_list(simd, block, list),
            ),
            Form::TwoPages { base, pages } => scan.run(
                #[inline(always)]
                |block| in_two_pages(simd, block, base, &pages),
            ),
            Form::Paged { base, ref pages } => scan.run(
                #[inline(always)]
                |block| in_pages(simd, block, base, pages),
            ),
            Form::Table(ref table) => scan.run(
                #[inline(always)]
                |block| in_table(simd, block, table),
            ),
        }
    }
}

/// Moving `first` to the smallest code leaves one bound to test.
#[inline(always)]
fn shift_and_bound<C: Code, S: Simd>(simd: S, first: C, last: C) -> (Vector<C, S>, Vector<C, S>) {
    let shift = Vector::<C, S>::splat(simd, first) - C::MIN;
    (shift, Vector::<C, S>::splat(simd, last) - shift)
}

/// A number of leading rows that are all in the range, NULL or not. A maximum packs no bits, and so
/// tells that faster.
#[inline(always)]
fn leading_rows_in_range<C: Code, S: Simd>(simd: S, codes: &[C], first: C, last: C) -> usize {
    let (shift, bound) = shift_and_bound(simd, first, last);
    let mut inside = 0;
    for run in codes.as_chunks::<RUN>().0 {
        let mut highest = bound;
        for row in (0..RUN).step_by(Vector::<C, S>::LEN) {
            highest = highest.max(load(simd, run, row) - shift);
        }
        if !highest.simd_eq(bound).all_true() {
            break;
        }
        inside += RUN;
    }
    inside
}

#[inline(always)]
fn in_range<C: Code, S: Simd>(simd: S, block: &[C; BLOCK], first: C, last: C) -> u64 {
    let (shift, bound) = shift_and_bound(simd, first, last);
    !C::pack::<S>(
        #[inline(always)]
        |row| (load(simd, block, row) - shift).simd_gt(bound),
    )
}

#[inline(always)]
fn in_hash<const DIRECT: bool, C: Code, S: Simd>(
    simd: S,
    block: &[C; BLOCK],
    hash: &NibbleHash,
) -> u64 {
    let (bytes, _) = C::distances(simd, block, C::default());
    hash.probe::<DIRECT, S>(simd, bytes).1.to_bitmask()
}

#[inline(always)]
fn in_list<C: Code, S: Simd>(simd: S, block: &[C; BLOCK], list: &[C]) -> u64 {
    let mut word = 0;
    for &code in list {
        word |= C::pack::<S>(
            #[inline(always)]
            |row| load(simd, block, row).simd_eq(code),
        );
    }
    word
}

#[inline(always)]
fn in_two_pages<C: Code, S: Simd>(simd: S, block: &[C; BLOCK], base: C, pages: &[Page; 2]) -> u64 {
    let (low, high) = C::distances(simd, block, base);
    let found = has_bit(simd, shuffle_by_sign(simd, pages, low & 0x8f), low >> 4);
    if size_of::<C>() == 1 { found } else { found & high.simd_eq(0) }.to_bitmask()
}

#[inline(always)]
fn in_pages<C: Code, S: Simd>(simd: S, block: &[C; BLOCK], base: C, pages: &Pages) -> u64 {
    let (low, high) = C::distances(simd, block, base);
    let byte = pages.look_up(simd, high.saturating_add(high) | (low >> 7), low & 15);
    has_bit(simd, byte, low >> 4).to_bitmask()
}

#[inline(always)]
fn in_table<C: Code, S: Simd>(simd: S, block: &[C; BLOCK], table: &CodeTable<C, u8>) -> u64 {
    let mut flags = [0; BLOCK];
    table.lookup_chunk(block, Validity::default(), 0, &mut flags);
    u8x64::load_array(simd, flags).simd_eq(1).to_bitmask()
}
