//! Parquet's hybrid of runs and bit-packing, which holds a page's dictionary keys and its NULLs.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x16, u8x32, u32x8};

use crate::lane::Lane;

/// Values a step: four groups of eight. A group takes as many bytes as a value takes bits.
const STEP: usize = 32;
/// The most bytes that a step reads.
const WINDOW: usize = 4 * 32 + 32;
/// With the bits before it in its first byte, such a value lies within four bytes.
const MAX_VECTOR_WIDTH: usize = 25;

/// Some values of a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Run<'a> {
    /// One value, and how often it comes.
    Repeated(u32, usize),
    /// So many values at the start of these bytes, least significant bit first.
    Packed(&'a [u8], usize),
}

/// The runs that hold the first `count` values of `width` bits. They end early if the bytes are
/// malformed or too few.
pub fn runs(mut bytes: &[u8], width: usize, mut count: usize) -> impl Iterator<Item = Run<'_>> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            (count > 0 && width <= 32).then_some(())?;
            let end = bytes.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
            let (header, rest) = bytes.split_at(end);
            let header = header.iter().rfold(0, |high, &byte| high << 7 | u64::from(byte & 0x7f));
            let (is_packed, length) = (header & 1 == 1, header >> 1);
            let taken = (length << (3 * u8::from(is_packed))).min(count as u64) as usize;
            count -= taken;
            if is_packed {
                // Some writers leave the padding off the last group.
                bytes = rest.get(taken.checked_mul(width)?.div_ceil(8)..)?;
                return Some(Run::Packed(rest, taken));
            }
            let value;
            (value, bytes) = rest.split_at_checked(width.div_ceil(8))?;
            Some(Run::Repeated(
                value.iter().rfold(0, |high, &byte| high << 8 | u32::from(byte)),
                taken,
            ))
        },
    )
}

/// The first `count` values of `width` bits, as the bits of unsigned numbers of the size of `T`.
///
/// `None` if the bytes are malformed or too few, `T` is too narrow, or a value is not below `bound`.
pub fn unpack<T: Lane>(
    level: Level,
    bytes: &[u8],
    width: usize,
    count: usize,
    bound: u32,
) -> Option<Vec<T>> {
    (width <= 32 && width <= 8 * size_of::<T>()).then_some(())?;
    // A step stores whole vectors, of which the next run overwrites the excess.
    let (mut output, mut end) = (vec![T::default(); count.checked_add(STEP)?], 0);
    let is_valid = dispatch!(level, simd => {
        let pattern = Pattern::new(simd, width);
        for run in runs(bytes, width, count) {
            match run {
                Run::Repeated(value, 1..) if value >= bound => return None,
                Run::Repeated(value, count) => {
                    output[end..end + count].fill(T::from_low_bits(value.into()));
                    end += count;
                }
                Run::Packed(bytes, count) => {
                    let steps = output[end..].as_chunks_mut().0.iter_mut().take(count.div_ceil(STEP));
                    for (step, values) in steps.enumerate() {
                        let rest = &bytes[step * 4 * width..];
                        match rest.first_chunk() {
                            Some(window) => pattern.step(simd, window, values),
                            None => pattern.step(simd, &padded(rest), values),
                        }
                    }
                    end += count;
                }
            }
        }
        let highest = output[..end].iter().map(|value| value.steps_above(T::default(), u32::MAX)).max();
        Some(end == count && highest.is_none_or(|highest| highest < bound))
    })?;
    output.truncate(count);
    is_valid.then_some(output)
}

#[cold]
fn padded(rest: &[u8]) -> [u8; WINDOW] {
    let mut window = [0; WINDOW];
    window[..rest.len()].copy_from_slice(rest);
    window
}

/// Where the eight values of a group lie. Each half of a vector is loaded with four of them.
struct Pattern<S: Simd> {
    width: usize,
    shuffle: u8x32<S>,
    shifts: u32x8<S>,
    ones: u32,
}

impl<S: Simd> Pattern<S> {
    #[inline(always)]
    fn new(simd: S, width: usize) -> Self {
        let first_bit = |lane: usize| lane * width - lane / 4 * (width / 2 * 8);
        Self {
            width,
            shuffle: u8x32::from_fn(simd, |at| (first_bit(at / 4) / 8 + at % 4) as u8 & 15),
            shifts: u32x8::from_fn(simd, |lane| first_bit(lane) as u32 % 8),
            ones: ((1u64 << width) - 1) as u32,
        }
    }

    #[inline(always)]
    fn group(&self, simd: S, window: &[u8; WINDOW], number: usize) -> u32x8<S> {
        let width = self.width.min(MAX_VECTOR_WIDTH);
        let low = u8x16::from_slice(simd, &window[number * width..][..16]);
        let high = u8x16::from_slice(simd, &window[number * width + width / 2..][..16]);
        let lanes: u32x8<S> = low.combine(high).swizzle_dyn_within_blocks(self.shuffle).bitcast();
        (lanes >> self.shifts) & self.ones
    }

    #[inline(always)]
    fn step<T: Lane>(&self, simd: S, window: &[u8; WINDOW], output: &mut [T; STEP]) {
        if self.width > MAX_VECTOR_WIDTH || size_of::<T>() > 4 || cfg!(target_endian = "big") {
            for (index, value) in output.iter_mut().enumerate() {
                let (byte, bit) = (index * self.width / 8, index * self.width % 8);
                let word = window[byte..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
                *value = T::from_low_bits(((word >> bit) as u32 & self.ones).into());
            }
            return;
        }
        let (a, b) = (self.group(simd, window, 0), self.group(simd, window, 1));
        let (c, d) = (self.group(simd, window, 2), self.group(simd, window, 3));
        match size_of::<T>() {
            1 => (a.relaxed_narrow(b).relaxed_narrow(c.relaxed_narrow(d)))
                .store_slice(bytemuck::cast_slice_mut(output)),
            2 => (a.relaxed_narrow(b).combine(c.relaxed_narrow(d)))
                .store_slice(bytemuck::cast_slice_mut(output)),
            _ => {
                let (front, back) = bytemuck::cast_slice_mut(output).split_at_mut(16);
                a.combine(b).store_slice(front);
                c.combine(d).store_slice(back);
            }
        }
    }
}
