//! The integers that kernels move and compare. Any value of one of these sizes can travel as one.

use bytemuck::Pod;
use fearless_simd::prelude::*;

/// `i8`, `i16`, `i32` or `i64`.
pub trait Lane: SimdIntElement + Pod + Send + Sync {
    /// Keeps the low bits of `value`.
    fn from_low_bits(value: i64) -> Self;

    /// The value as an `i64`.
    fn to_wide(self) -> i64;

    /// How far the value lies above `base`, modulo the width, and at most `bound`.
    #[doc(hidden)]
    fn steps_above(self, base: Self, bound: u32) -> u32;
}

macro_rules! lane {
    ($($integer:ty => $unsigned:ty),*) => {$(
        impl Lane for $integer {
            #[inline(always)]
            fn from_low_bits(value: i64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_wide(self) -> i64 {
                self.into()
            }

            #[inline(always)]
            fn steps_above(self, base: Self, bound: u32) -> u32 {
                <$unsigned>::from(self.wrapping_sub(base).cast_unsigned()).min(bound.into()) as u32
            }
        }
    )*};
}
lane!(i8 => u32, i16 => u32, i32 => u32, i64 => u64);
