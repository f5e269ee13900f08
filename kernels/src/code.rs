//! The two widths of code, and what differs between them.

use std::hash::Hash;

use fearless_simd::prelude::*;
use fearless_simd::{i8x64, i16x32, u8x64};

use crate::lane::Lane;

/// Rows in a block: as many as one bitmap word has bits.
pub(crate) const BLOCK: usize = 64;

/// The widest vector of `C` at level `S`.
pub(crate) type Vector<C, S> = <C as SimdIntElement>::Native<S>;
pub(crate) type Mask<C, S> = <Vector<C, S> as SimdBase<S>>::Mask;

/// `i8` or `i16`.
pub trait Code: Lane + Into<i16> + Hash {
    /// The smallest code.
    const MIN: Self;
    /// The largest code.
    const MAX: Self;

    /// Keeps the low bits of `value`.
    fn truncate(value: i16) -> Self;

    /// The code as an `i16`.
    #[inline(always)]
    fn widen(self) -> i16 {
        self.into()
    }

    /// Packs the masks of one block into a word. `mask_at` takes the first row of a vector.
    #[doc(hidden)]
    fn pack<S: Simd>(mask_at: impl Fn(usize) -> Mask<Self, S>) -> u64;

    /// Minus one in each true lane, zero in the others.
    #[doc(hidden)]
    fn lanes_of<S: Simd>(mask: Mask<Self, S>) -> Vector<Self, S>;

    /// The low and the high byte of each code's distance above `base`, modulo the width.
    #[doc(hidden)]
    fn distances<S: Simd>(simd: S, block: &[Self; BLOCK], base: Self) -> (u8x64<S>, u8x64<S>);
}

impl Code for i8 {
    const MIN: Self = i8::MIN;
    const MAX: Self = i8::MAX;

    #[inline(always)]
    fn truncate(value: i16) -> Self {
        value as i8
    }

    #[inline(always)]
    fn pack<S: Simd>(mask_at: impl Fn(usize) -> Mask<Self, S>) -> u64 {
        let mut word = 0;
        for vector in 0..BLOCK / S::i8s::LEN {
            let row = vector * S::i8s::LEN;
            word |= mask_at(row).to_bitmask() << row;
        }
        word
    }

    #[inline(always)]
    fn lanes_of<S: Simd>(mask: Mask<Self, S>) -> Vector<Self, S> {
        mask.to_vector()
    }

    #[inline(always)]
    fn distances<S: Simd>(simd: S, block: &[i8; BLOCK], base: i8) -> (u8x64<S>, u8x64<S>) {
        let distance = i8x64::load_array_ref(simd, block) - base;
        (distance.cast_unsigned(), u8x64::splat(simd, 0))
    }
}

impl Code for i16 {
    const MIN: Self = i16::MIN;
    const MAX: Self = i16::MAX;

    #[inline(always)]
    fn truncate(value: i16) -> Self {
        value
    }

    #[inline(always)]
    fn pack<S: Simd>(mask_at: impl Fn(usize) -> Mask<Self, S>) -> u64 {
        i8::pack::<S>(
            #[inline(always)]
            |row| mask_at(row).narrow(mask_at(row + S::i16s::LEN)),
        )
    }

    #[inline(always)]
    fn lanes_of<S: Simd>(mask: Mask<Self, S>) -> Vector<Self, S> {
        mask.to_vector()
    }

    #[inline(always)]
    fn distances<S: Simd>(simd: S, block: &[i16; BLOCK], base: i16) -> (u8x64<S>, u8x64<S>) {
        let first = (i16x32::from_slice(simd, &block[..32]) - base).cast_unsigned();
        let second = (i16x32::from_slice(simd, &block[32..]) - base).cast_unsigned();
        (first.narrow(second), (first >> 8).relaxed_narrow(second >> 8))
    }
}

/// How far `code` lies above `base`, modulo 65,536.
#[inline(always)]
pub(crate) fn distance<C: Code>(base: C, code: C) -> u16 {
    code.widen().wrapping_sub(base.widen()) as u16
}

/// The code that lies `distance` above `base`.
#[inline(always)]
pub(crate) fn code_at<C: Code>(base: C, distance: usize) -> C {
    C::truncate(base.widen().wrapping_add(distance as i16))
}

/// Loads the vector that starts at `row`.
#[inline(always)]
pub(crate) fn load<C: Lane, S: Simd>(simd: S, codes: &[C], row: usize) -> Vector<C, S> {
    Vector::<C, S>::from_slice(simd, &codes[row..row + Vector::<C, S>::LEN])
}

/// Copies the last, short block of a slice into a whole one.
#[inline(always)]
pub(crate) fn pad<C: Lane>(rest: &[C]) -> [C; BLOCK] {
    let mut block = [C::default(); BLOCK];
    block[..rest.len()].copy_from_slice(rest);
    block
}

/// Whether a vector holds a block of bytes, as with AVX-512.
#[inline(always)]
pub(crate) fn has_wide_vectors<S: Simd>(_: S) -> bool {
    S::u8s::LEN == BLOCK
}
