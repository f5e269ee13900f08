//! Parquet's hybrid of runs and bit-packing, which holds a page's dictionary keys and its NULLs.

use std::hint::select_unpredictable;
use std::marker::PhantomData;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x16, u8x32, u16x16, u32x8};

use crate::bitmap::low_bits;
use crate::lane::Lane;

/// Values a step: four groups of eight. A group takes as many bytes as a value takes bits.
const STEP: usize = 32;
/// The most bytes that a step reads.
const WINDOW: usize = 4 * 32 + 32;
/// With the bits before it in its first byte, such a value lies within four bytes.
const MAX_VECTOR_WIDTH: usize = 25;

/// With the bits before them in their first byte, this many lie within a word.
const BITS_A_STEP: usize = 56;

/// Some values of a page.
struct Run<'a> {
    /// Whether each has its own bits, least significant first. If not, one stands for all.
    is_packed: bool,
    /// They are at the start of these.
    bytes: &'a [u8],
    count: usize,
}

/// Takes a run of up to `most` values of `width` bits. `None` if the bytes are malformed or too few.
#[inline(always)]
fn next_run<'a>(bytes: &mut &'a [u8], width: usize, most: usize) -> Option<Run<'a>> {
    let (header, rest) = match **bytes {
        [short @ ..0x80, ref rest @ ..] => (short.into(), rest),
        _ => {
            let end = bytes.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
            let (header, rest) = bytes.split_at(end);
            (header.iter().rfold(0, |high, &byte| high << 7 | u64::from(byte & 0x7f)), rest)
        }
    };
    let is_packed = header & 1 == 1;
    let count = (header >> 1 << (3 * u8::from(is_packed))).min(most as u64) as usize;
    // Some writers leave the padding off the last group.
    *bytes =
        rest.get(select_unpredictable(is_packed, count, 1).checked_mul(width)?.div_ceil(8)..)?;
    Some(Run { is_packed, bytes: rest, count })
}

/// The first `count` values of one bit, as the bytes of a bitmap whose further bits are set.
///
/// `None` if the bytes are malformed or too few.
pub fn unpack_bits(level: Level, mut bytes: &[u8], count: usize) -> Option<Vec<u8>> {
    // The zeros are noted, so that a run of ones of any length is only a step forward.
    let mut zeros = Zeros { bytes: vec![0; count / 8 + 8], end: 0, open: 0 };
    dispatch!(level, _ => {
        while zeros.end < count {
            // With a few NULLs, short runs of both kinds alternate in a way that no branch predicts.
            if let Some(&[header, ref body @ ..]) = bytes.first_chunk::<9>() {
                let (is_packed, length) = (header & 1 == 1, usize::from(header >> 1));
                let (rows, value) = (length << (3 * (header & 1)), body[0]);
                let most = select_unpredictable(!is_packed & (value == 1), 63, BITS_A_STEP);
                if (header < 0x80) & (is_packed | (value <= 1)) & (rows <= most.min(count - zeros.end)) {
                    let repeated = u64::from(value).wrapping_sub(1);
                    zeros.add(select_unpredictable(is_packed, !u64::from_le_bytes(*body), repeated), rows);
                    bytes = &bytes[select_unpredictable(is_packed, 1 + length, 2)..];
                    continue;
                }
            }
            let run = next_run(&mut bytes, 1, count - zeros.end)?;
            match (run.is_packed, run.bytes) {
                (false, [1, ..]) => zeros.add(0, run.count),
                (false, [2..=u8::MAX, ..]) if run.count > 0 => return None,
                _ => for first in (0..run.count).step_by(BITS_A_STEP) {
                    let rest = if run.is_packed { &run.bytes[first / 8..] } else { &[0; 8] };
                    let word = rest.first_chunk().copied().unwrap_or_else(|| padded(rest));
                    zeros.add(!u64::from_le_bytes(word), BITS_A_STEP.min(run.count - first));
                },
            }
        }
        Some(())
    })?;
    zeros.bytes.truncate(count.div_ceil(8));
    zeros.bytes.iter_mut().for_each(|byte| *byte = !*byte);
    Some(zeros.bytes)
}

/// A bitmap that is being written.
struct Zeros {
    bytes: Vec<u8>,
    end: usize,
    /// The bits before `end` in its byte.
    open: u64,
}

impl Zeros {
    /// Appends `rows` bits, of which only the first [`BITS_A_STEP`] may be set.
    #[inline(always)]
    fn add(&mut self, bits: u64, rows: usize) {
        let used = self.end % 8;
        let word = self.open | (bits & low_bits(rows.min(BITS_A_STEP))) << used;
        self.bytes[self.end / 8..][..8].copy_from_slice(&word.to_le_bytes());
        self.open = word >> ((used + rows) / 8 * 8).min(63);
        self.end += rows;
    }
}

/// The first `count` values of `width` bits, as the bits of unsigned numbers of the size of `T`.
///
/// `None` if the bytes are malformed or too few, `T` is too narrow, or a value is not below `bound`.
pub fn unpack<T: Lane>(
    level: Level,
    mut bytes: &[u8],
    width: usize,
    count: usize,
    bound: u32,
) -> Option<Vec<T>> {
    (width <= 32 && width <= 8 * size_of::<T>()).then_some(())?;
    // A step stores whole vectors, of which the next run overwrites the excess.
    let (mut output, mut end) = (vec![T::default(); count.checked_add(STEP)?], 0);
    let is_valid = dispatch!(level, simd => {
        // A repeated value is unpacked like any other, so that short runs cost no branch.
        let patterns = [Pattern::new(simd, 0, width.next_multiple_of(8)), Pattern::new(simd, width, width)];
        while end < count {
            let run = next_run(&mut bytes, width, count - end)?;
            let pattern = &patterns[usize::from(run.is_packed)];
            let is_long = !run.is_packed & (run.count > 2 * STEP);
            let steps = if is_long { 1 } else { run.count.div_ceil(STEP) };
            for (step, values) in output[end..].as_chunks_mut().0.iter_mut().take(steps).enumerate() {
                let rest = &run.bytes[step * 4 * pattern.stride..];
                match rest.first_chunk() {
                    Some(window) => pattern.step(simd, window, values),
                    None => pattern.step(simd, &padded(rest), values),
                }
            }
            if is_long {
                let value = output[end];
                output[end..end + run.count].fill(value);
            }
            end += run.count;
        }
        let highest = output[..end].iter().map(|value| value.steps_above(T::default(), u32::MAX)).max();
        Some(highest.is_none_or(|highest| highest < bound))
    })?;
    output.truncate(count);
    is_valid.then_some(output)
}

/// What [`unpack`] gives at `positions`, without unpacking the other values or checking them.
///
/// `None` for its reasons, and possibly if the positions do not ascend.
pub fn unpack_at<T: Lane>(
    mut bytes: &[u8],
    width: usize,
    positions: &[u32],
    bound: u32,
) -> Option<Vec<T>> {
    (width <= 32 && width <= 8 * size_of::<T>()).then_some(())?;
    let (mut run, mut first) = (Run { is_packed: false, bytes, count: 0 }, 0);
    let count = positions.last().map_or(0, |&last| (last as usize).saturating_add(1));
    let mut output = vec![T::default(); positions.len()];
    for (value, &position) in output.iter_mut().zip(positions) {
        while (position as usize).checked_sub(first)? >= run.count {
            first += run.count;
            run = next_run(&mut bytes, width, count - first)?;
        }
        let (stride, bits) =
            select_unpredictable(run.is_packed, (width, width), (0, width.next_multiple_of(8)));
        let bit = (position as usize - first) * stride;
        let rest = &run.bytes[bit / 8..];
        let word = u64::from_le_bytes(rest.first_chunk().copied().unwrap_or_else(|| padded(rest)));
        let key = (word >> (bit % 8)) & low_bits(bits);
        (key < bound.into()).then_some(())?;
        *value = T::from_low_bits(key as i64);
    }
    Some(output)
}

#[cold]
fn padded<const N: usize>(rest: &[u8]) -> [u8; N] {
    let mut window = [0; N];
    window[..rest.len()].copy_from_slice(rest);
    window
}

/// Where the values lie that fill a vector of `T`. Each half of it is loaded with the bytes of its own.
///
/// A value is cut out in a lane that is wider than its bits. Two values of one or two bytes end up in
/// each such lane, so the even ones are cut out first and then the odd ones.
struct Pattern<T, S: Simd> {
    /// The bits from one value to the next.
    stride: usize,
    shuffles: [u8x32<S>; 2],
    /// For lanes of two bytes, which AVX2 cannot shift apart, these are factors.
    shifts: [u8x32<S>; 2],
    ones: u32,
    values: PhantomData<T>,
}

impl<T: Lane, S: Simd> Pattern<T, S> {
    const VALUES_A_HALF: usize = 16 / size_of::<T>();
    const LANE_BYTES: usize = if size_of::<T>() == 1 { 2 } else { 4 };

    #[inline(always)]
    fn new(simd: S, stride: usize, width: usize) -> Self {
        let ((even, even_shifts), (odd, odd_shifts)) =
            (Self::cut(simd, stride, 0), Self::cut(simd, stride, 1));
        let (shuffles, shifts) = ([even, odd], [even_shifts, odd_shifts]);
        Self { stride, shuffles, shifts, ones: low_bits(width) as u32, values: PhantomData }
    }

    /// The shuffle and the shifts for the value that comes at `place` in each lane.
    #[inline(always)]
    fn cut(simd: S, stride: usize, place: usize) -> (u8x32<S>, u8x32<S>) {
        let first_bit = |lane: usize| {
            let value = lane * Self::LANE_BYTES / size_of::<T>() + place;
            value * stride - value / Self::VALUES_A_HALF * (Self::VALUES_A_HALF * stride / 8 * 8)
        };
        let byte = |at: usize| first_bit(at / Self::LANE_BYTES) / 8 + at % Self::LANE_BYTES;
        let shifts = match size_of::<T>() {
            1 => u16x16::from_fn(simd, |lane| 256 >> (first_bit(lane) % 8)).bitcast(),
            _ => u32x8::from_fn(simd, |lane| first_bit(lane) as u32 % 8).bitcast(),
        };
        (u8x32::from_fn(simd, |at| byte(at) as u8 & 15), shifts)
    }

    #[inline(always)]
    fn vector(&self, simd: S, window: &[u8; WINDOW], number: usize) -> u8x32<S> {
        let bits = Self::VALUES_A_HALF * self.stride.min(MAX_VECTOR_WIDTH.min(8 * size_of::<T>()));
        let low = u8x16::from_slice(simd, &window[number * (bits / 4)..][..16]);
        let high = u8x16::from_slice(simd, &window[number * (bits / 4) + bits / 8..][..16]);
        let even = low.combine(high).swizzle_dyn_within_blocks(self.shuffles[0]);
        let odd = low.combine(high).swizzle_dyn_within_blocks(self.shuffles[1]);
        if size_of::<T>() == 1 {
            let even = even.bitcast::<u16x16<S>>() * self.shifts[0].bitcast::<u16x16<S>>();
            let odd = odd.bitcast::<u16x16<S>>() * self.shifts[1].bitcast::<u16x16<S>>();
            return ((even >> 8) & self.ones as u16 | odd & (self.ones << 8) as u16).bitcast();
        }
        let even = even.bitcast::<u32x8<S>>() >> self.shifts[0].bitcast::<u32x8<S>>() & self.ones;
        let odd = odd.bitcast::<u32x8<S>>() >> self.shifts[1].bitcast::<u32x8<S>>() & self.ones;
        if size_of::<T>() == 2 { even | odd << 16 } else { even }.bitcast()
    }

    #[inline(always)]
    fn step(&self, simd: S, window: &[u8; WINDOW], output: &mut [T; STEP]) {
        if self.stride > MAX_VECTOR_WIDTH || size_of::<T>() > 4 || cfg!(target_endian = "big") {
            for (index, value) in output.iter_mut().enumerate() {
                let (byte, bit) = (index * self.stride / 8, index * self.stride % 8);
                let word = window[byte..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
                *value = T::from_low_bits(((word >> bit) as u32 & self.ones).into());
            }
            return;
        }
        let vectors = bytemuck::cast_slice_mut(output).as_chunks_mut::<32>().0;
        for (number, output) in vectors.iter_mut().enumerate() {
            self.vector(simd, window, number).store_slice(output);
        }
    }
}
