//! Values as small whole numbers, by which a table can be indexed.

use arrow::array::{Array, Float64Array, Int32Array};
use arrow::buffer::NullBuffer;
use arrow_enum_kernels::{Lane, Level, bounds, compress};

use crate::array::validity_of;

/// A number for each float, if [`float_of`] gives back the very same bits.
pub(super) fn whole_numbers(floats: &Float64Array, scale: f64) -> Option<Int32Array> {
    // Adding this leaves the nearest whole number in the low bits.
    const ROUNDER: f64 = (1u64 << 52) as f64;
    let number = |float: f64| {
        (float.abs() * scale + ROUNDER).to_bits() as i32 & i32::MAX
            ^ (float.to_bits() as i64 >> 63) as i32
    };
    let numbers: Int32Array = floats.unary(number);
    let (given, found) = (&floats.values()[..], &numbers.values()[..]);
    let differs =
        |(float, &number): (&f64, &i32)| float_of(number, scale).to_bits() != float.to_bits();
    let is_exact = !given.iter().zip(found).fold(false, |any, pair| any | differs(pair))
        || (0..floats.len()).all(|row| floats.is_null(row) || !differs((&given[row], &found[row])));
    is_exact.then_some(numbers)
}

/// Negative floats count down from -1, which is -0.0.
pub(super) fn float_of(number: i32, scale: f64) -> f64 {
    let size = f64::from(number ^ number >> 31) / scale;
    f64::from_bits(size.to_bits() | u64::from(number < 0) << 63)
}

pub(super) fn range<T: Lane>(values: &[T], nulls: Option<&NullBuffer>) -> Option<(i64, i64)> {
    let (level, validity) = (Level::new(), validity_of(nulls));
    let valid = nulls.map(|_| compress(level, values, validity));
    bounds(level, valid.as_deref().unwrap_or(values))
        .map(|(low, high)| (low.to_wide(), high.to_wide()))
}
