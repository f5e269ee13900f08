//! Reading and writing one bit a row.

use std::borrow::Cow;

use crate::code::{BLOCK, Code, pad};
use crate::lane::Lane;
use crate::prefetch::prefetch_after;

/// Which rows hold a value, as bits in Arrow's order. The default has no NULLs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Validity<'a> {
    bytes: &'a [u8],
    shift: usize,
}

impl<'a> Validity<'a> {
    /// Row `i` is valid if bit `offset + i` of `bytes` is set, or lies past their end.
    pub fn new(bytes: &'a [u8], offset: usize) -> Self {
        Self { bytes: bytes.get(offset / 8..).unwrap_or_default(), shift: offset % 8 }
    }

    /// The validity of the rows from `row` on.
    #[inline(always)]
    pub(crate) fn skip(self, row: usize) -> Self {
        Self::new(self.bytes, self.shift + row)
    }

    #[inline(always)]
    pub(crate) fn may_have_nulls(self) -> bool {
        !self.bytes.is_empty()
    }

    /// The bits of block number `block`.
    #[inline(always)]
    pub(crate) fn word(self, block: usize) -> u64 {
        let rest = self.bytes.get(block * 8..).unwrap_or_default();
        let window = match rest.first_chunk() {
            Some(window) => u128::from_le_bytes(*window),
            None => rest.iter().rfold(u128::MAX, |bits, &byte| bits << 8 | u128::from(byte)),
        };
        (window >> (self.shift % 8)) as u64
    }

    /// The words that can be read without shifting. Most bitmaps begin at a byte.
    #[inline(always)]
    pub(crate) fn aligned_words(self) -> &'a [[u8; 8]] {
        if self.shift == 0 { self.bytes.as_chunks().0 } else { &[] }
    }

    /// The first `rows` bits as whole words, whose other bits are zero. Only a bitmap that does not
    /// begin at a byte is copied.
    #[inline(always)]
    pub(crate) fn words(self, rows: usize) -> Words<'a> {
        let count = rows / BLOCK;
        let whole = match self.aligned_words().get(..count) {
            Some(aligned) => Cow::Borrowed(aligned),
            None => (0..count).map(|block| self.word(block).to_le_bytes()).collect(),
        };
        Words { whole, last: self.word(count) & low_bits(rows % BLOCK) }
    }

    /// Calls `visit` with each NULL row below `rows`, in order.
    #[inline(always)]
    pub(crate) fn for_each_null(self, rows: usize, mut visit: impl FnMut(usize)) {
        if !self.may_have_nulls() {
            return;
        }
        for block in 0..rows.div_ceil(BLOCK) {
            let mut nulls = !self.word(block) & low_bits(rows - block * BLOCK);
            while nulls != 0 {
                visit(block * BLOCK + nulls.trailing_zeros() as usize);
                nulls &= nulls - 1;
            }
        }
    }

    /// The number of valid rows below `rows`.
    #[inline(always)]
    pub(crate) fn count(self, rows: usize) -> usize {
        if !self.may_have_nulls() {
            return rows;
        }
        let aligned = if self.shift == 0 { self.bytes.as_chunks().0 } else { &[] };
        let whole = &aligned[..aligned.len().min(rows / BLOCK)];
        let mut valid = 0;
        for &word in whole {
            valid += u64::from_le_bytes(word).count_ones() as usize;
        }
        for block in whole.len()..rows.div_ceil(BLOCK) {
            valid += (self.word(block) & low_bits(rows - block * BLOCK)).count_ones() as usize;
        }
        valid
    }
}

/// Bits for a loop with no test in it.
pub(crate) struct Words<'a> {
    whole: Cow<'a, [[u8; 8]]>,
    /// The bits after the whole words, of which there may be none.
    pub(crate) last: u64,
}

impl Words<'_> {
    #[inline(always)]
    pub(crate) fn whole(&self) -> impl ExactSizeIterator<Item = u64> {
        self.whole.iter().map(|&word| u64::from_le_bytes(word))
    }

    /// The bytes of the whole words.
    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
        self.whole.as_flattened()
    }

    /// One of the groups of `N` words. The last is filled up with zeros.
    #[inline(always)]
    pub(crate) fn group<const N: usize>(&self, group: usize) -> [u64; N] {
        let (groups, rest) = self.whole.as_chunks::<N>();
        let words = groups.get(group).copied().unwrap_or_else(|| {
            let mut words = [[0; 8]; N];
            words[..rest.len()].copy_from_slice(rest);
            words[rest.len()] = self.last.to_le_bytes();
            words
        });
        words.map(u64::from_le_bytes)
    }
}

/// The result of a conversion that some rows may not survive.
#[derive(Debug)]
pub struct Converted<C> {
    /// One code a row, arbitrary where the row was not found.
    pub codes: Vec<C>,
    /// A bitmap of the rows that were found.
    pub found: Vec<u64>,
}

impl<C> Converted<C> {
    /// The first valid row that was not found.
    pub fn first_missing(&self, validity: Validity) -> Option<usize> {
        // Most often there is none, which a loop without an exit shows fastest.
        let whole = self.found.get(..self.codes.len() / BLOCK).unwrap_or_default();
        let all_found = whole.iter().fold(u64::MAX, |all, word| all & word) == u64::MAX;
        let start = if all_found { whole.len() } else { 0 };
        let mut words = self.found.iter().enumerate().skip(start);
        let row = words.find_map(|(block, found)| {
            let missing = !found & validity.word(block);
            (missing != 0).then(|| block * BLOCK + missing.trailing_zeros() as usize)
        })?;
        (row < self.codes.len()).then_some(row)
    }
}

/// A word with its lowest `count` bits set, or all of them.
#[inline(always)]
pub(crate) fn low_bits(count: usize) -> u64 {
    if count >= BLOCK { u64::MAX } else { (1 << count) - 1 }
}

/// Something to do with a test that turns a block of codes into a word.
///
/// A kernel with several ways to test picks one and hands it over, so the choice is made once a
/// call and each loop is compiled around its test.
pub(crate) trait Scan<C> {
    type Output;
    fn run(self, test: impl Fn(&[C; BLOCK]) -> u64) -> Self::Output;
}

/// Collects the words into a bitmap.
pub(crate) struct Collect<'a, C>(pub(crate) &'a [C]);

impl<C: Lane> Scan<C> for Collect<'_, C> {
    type Output = Vec<u64>;

    #[inline(always)]
    fn run(self, test: impl Fn(&[C; BLOCK]) -> u64) -> Vec<u64> {
        // Memory serves two runs at once faster than one.
        let half = self.0.len() / (2 * BLOCK);
        let (whole, rest) = self.0.split_at(2 * half * BLOCK);
        let (early, late) = whole.as_chunks().0.split_at(half);
        let mut bitmap = Vec::with_capacity(self.0.len().div_ceil(BLOCK));
        let (early_words, late_words) = bitmap.spare_capacity_mut().split_at_mut(half);
        let (early, late) = (early_words.iter_mut().zip(early), late_words.iter_mut().zip(late));
        for ((early_word, early), (late_word, late)) in early.zip(late) {
            prefetch_after(early);
            early_word.write(test(early));
            prefetch_after(late);
            late_word.write(test(late));
        }
        // SAFETY: there is room for a word for each block, and the loop wrote those of both halves.
        unsafe { bitmap.set_len(2 * half) };
        for block in rest.chunks(BLOCK) {
            bitmap.push(test(&pad(block)) & low_bits(block.len()));
        }
        bitmap
    }
}

/// Finds the first valid row whose bit equals `wanted`.
pub(crate) struct Find<'a, C> {
    pub(crate) codes: &'a [C],
    pub(crate) validity: Validity<'a>,
    pub(crate) wanted: bool,
}

impl<C: Code> Scan<C> for Find<'_, C> {
    type Output = Option<usize>;

    #[inline(always)]
    fn run(self, test: impl Fn(&[C; BLOCK]) -> u64) -> Option<usize> {
        let flip = if self.wanted { 0 } else { u64::MAX };
        let (blocks, rest) = self.codes.as_chunks();
        // Most often there is none, which a run of blocks shows with one branch.
        const RUN: usize = 128;
        let mut words = [0; RUN];
        for (number, run) in blocks.chunks(RUN).enumerate() {
            let words = &mut words[..run.len()];
            let mut hits = 0;
            for (word, block) in words.iter_mut().zip(run) {
                *word = test(block);
                hits |= *word ^ flip;
            }
            if hits == 0 {
                continue;
            }
            for (word, index) in words.iter().zip(number * RUN..) {
                let hits = (word ^ flip) & self.validity.word(index);
                if hits != 0 {
                    return Some(index * BLOCK + hits.trailing_zeros() as usize);
                }
            }
        }
        let valid = self.validity.word(blocks.len()) & low_bits(rest.len());
        let hits = (test(&pad(rest)) ^ flip) & valid;
        (hits != 0).then(|| blocks.len() * BLOCK + hits.trailing_zeros() as usize)
    }
}
