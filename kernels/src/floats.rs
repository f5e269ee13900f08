//! Comparing and rounding the floats that stand beside codes.

use fearless_simd::{Level, dispatch};

use crate::compare::Comparison;
use crate::lane::Lane;
use crate::numbers::{in_pairs, with_value};

/// The bitmap of `values[i] op value`, for floats that are given as their bits.
///
/// The order is that of [`f64::total_cmp`], except that -0.0 equals 0.0.
pub fn compare_floats<T: Lane>(level: Level, values: &[T], op: Comparison, value: T) -> Vec<u64> {
    with_value::<T, true>(level, values, op, value)
}

/// The bitmap of `left[i] op right[i]` in the order of [`compare_floats`], over the rows that both
/// have.
pub fn compare_float_pairs<T: Lane>(
    level: Level,
    left: &[T],
    op: Comparison,
    right: &[T],
) -> Vec<u64> {
    in_pairs::<T, true>(level, left, op, right)
}

/// Which whole number a float becomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    /// As by [`f64::floor`].
    Down,
    /// As by [`f64::ceil`].
    Up,
    /// As by [`f64::round`].
    Nearest,
}

/// Each value times `factor`, made whole and divided by `factor` again.
///
/// On default compiler flags, rounding is otherwise a call into the C library for each value.
pub fn round(level: Level, values: &[f64], rounding: Rounding, factor: f64) -> Vec<f64> {
    #[inline(always)]
    fn each(values: &mut [f64], factor: f64, whole: impl Fn(f64) -> f64) {
        if factor == 1.0 {
            values.iter_mut().for_each(|value| *value = whole(*value));
        } else {
            values.iter_mut().for_each(|value| *value = whole(*value * factor) / factor);
        }
    }
    let mut output = values.to_vec();
    dispatch!(level, _ => match rounding {
        Rounding::Down => each(&mut output, factor, f64::floor),
        Rounding::Up => each(&mut output, factor, f64::ceil),
        Rounding::Nearest => each(&mut output, factor, f64::round),
    });
    output
}
