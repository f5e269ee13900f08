//! Replacing each code by another, of either width.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, mask8x64, u8x64};

use crate::bitmap::{Converted, low_bits};
use crate::code::{BLOCK, Code, code_at, distance, pad};
use crate::compare::{Comparison, compare};
use crate::nibble_hash::NibbleHash;
use crate::prefetch::prefetch_after;
use crate::set::CodeSet;
use crate::shuffle::{Page, Pages, shuffle};
use crate::table::CodeTable;

/// A mapping of some codes of type `F` to codes of type `T`.
#[derive(Clone, Debug)]
pub struct Recoder<F, T> {
    form: Form<F, T>,
    found: Found<F, T>,
}

#[derive(Clone, Debug)]
enum Form<F, T> {
    /// Bytes to bytes, up to 16 of them.
    Hashed {
        hash: NibbleHash,
        values: Page,
    },
    /// Bytes to bytes: a page for each 16 codes from `base`.
    Paged {
        base: F,
        pages: Pages,
        missing: u8,
    },
    Table(CodeTable<F, T>),
}

/// How to tell the rows that the mapping covers.
#[derive(Clone, Debug)]
enum Found<F, T> {
    /// The others come out as this code, which nothing maps to.
    Unless(T),
    /// Every code of `T` is in use.
    Within(CodeSet<F>),
}

impl<F: Code, T: Code> Recoder<F, T> {
    /// Prepares the mapping given as `(from, to)` pairs.
    pub fn new(pairs: &[(F, T)]) -> Self {
        let unused = unused_code(pairs.iter().map(|&(_, to)| to));
        let found = match unused {
            Some(code) => Found::Unless(code),
            None => Found::Within(pairs.iter().map(|&(from, _)| from).collect()),
        };
        Self { form: Form::new(pairs, unused.unwrap_or_default()), found }
    }

    /// Maps each code.
    pub fn recode(&self, level: Level, codes: &[F]) -> Converted<T> {
        let (mapped, found) = match self.form {
            Form::Table(ref table) => (table.lookup(level, codes), None),
            Form::Hashed { hash, values } => {
                return dispatch!(level, simd => {
                    map_bytes(simd, codes, F::default(), #[inline(always)] |bytes| {
                        let (slots, found) = hash.probe::<false, _>(simd, bytes);
                        (shuffle(simd, &values, slots), found)
                    })
                });
            }
            Form::Paged { base, ref pages, missing } => {
                let paged = dispatch!(level, simd => map_bytes(simd, codes, base, #[inline(always)] |bytes| {
                    let values = pages.look_up(simd, bytes >> 4, bytes & 15);
                    (values, values.simd_ne(missing))
                }));
                (paged.codes, Some(paged.found))
            }
        };
        let found = match &self.found {
            Found::Unless(unused) => {
                found.unwrap_or_else(|| compare(level, &mapped, Comparison::NotEq, *unused))
            }
            Found::Within(set) => set.test(level, codes),
        };
        Converted { codes: mapped, found }
    }
}

impl<F: Code, T: Code> Form<F, T> {
    fn new(pairs: &[(F, T)], missing: T) -> Self {
        if size_of::<F>() > 1 || size_of::<T>() > 1 {
            return Self::Table(CodeTable::new(pairs.iter().copied(), missing));
        }
        let missing = byte(missing);
        if let Some(hash) = NibbleHash::new(pairs.iter().map(|&(from, _)| byte(from))) {
            let mut values = [missing; 16];
            for &(from, to) in pairs {
                values[hash.slot(byte(from))] = byte(to);
            }
            return Self::Hashed { hash, values };
        }
        let base = pairs.iter().map(|&(from, _)| from).min().unwrap_or_default();
        let mut pages = Vec::new();
        for &(from, to) in pairs {
            let at = usize::from(distance(base, from));
            pages.resize(pages.len().max(at / 16 + 1), [missing; 16]);
            pages[at / 16][at % 16] = byte(to);
        }
        Self::Paged { base, pages: Pages::new(&pages, missing), missing }
    }
}

fn byte<C: Code>(code: C) -> u8 {
    code.widen() as u8
}

fn unused_code<C: Code>(used: impl ExactSizeIterator<Item = C>) -> Option<C> {
    // Of any n + 1 codes, one is free.
    let mut taken = vec![false; used.len().min(distance(C::MIN, C::MAX).into()) + 1];
    for code in used {
        if let Some(flag) = taken.get_mut(usize::from(distance(C::MIN, code))) {
            *flag = true;
        }
    }
    taken.iter().position(|taken| !taken).map(|at| code_at(C::MIN, at))
}

/// Maps the distances of one-byte codes from `base` to one-byte codes.
#[inline(always)]
fn map_bytes<F: Code, T: Code, S: Simd>(
    simd: S,
    codes: &[F],
    base: F,
    map: impl Fn(u8x64<S>) -> (u8x64<S>, mask8x64<S>),
) -> Converted<T> {
    let (whole, rest) = codes.as_chunks();
    let (last, count) = (pad(rest), codes.len().div_ceil(BLOCK));
    let (mut blocks, mut found) = (Vec::with_capacity(count), vec![0; count]);
    for (index, word) in found.iter_mut().enumerate() {
        let block = whole.get(index).unwrap_or(&last);
        prefetch_after(block);
        let (bytes, is_found) = map(F::distances(simd, block, base).0);
        let mut mapped = [T::default(); BLOCK];
        for (code, byte) in mapped.iter_mut().zip(bytes.to_array()) {
            *code = T::truncate(byte.into());
        }
        blocks.push(mapped);
        *word = is_found.to_bitmask();
    }
    if let Some(word) = found.get_mut(whole.len()) {
        *word &= low_bits(rest.len());
    }
    let mut mapped = blocks.into_flattened();
    mapped.truncate(codes.len());
    Converted { codes: mapped, found }
}
