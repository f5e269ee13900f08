//! Values as small whole numbers, by which a table can be indexed.

use arrow::array::{Array, AsArray, Int32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Decimal128Type, TimeUnit};
use arrow_enum_kernels::{Lane, Level, bounds, compress, floor_divide};

use crate::array::validity_of;
use crate::compute::buffer_of;

pub(super) const MINUTE: i64 = 60;
pub(super) const HOUR: i64 = 60 * MINUTE;
pub(super) const DAY: i64 = 24 * HOUR;

pub(super) fn ticks_in(seconds: i64, unit: TimeUnit) -> i64 {
    seconds
        * match unit {
            TimeUnit::Second => 1,
            TimeUnit::Millisecond => 1_000,
            TimeUnit::Microsecond => 1_000_000,
            TimeUnit::Nanosecond => 1_000_000_000,
        }
}

/// How a float, a decimal or a timestamp stands for a whole number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Grain {
    /// The number is the float times this.
    Scale(f64),
    /// The timestamp is the number times this.
    Step(i64),
    /// The number is the decimal without its point.
    Digits,
}

impl Grain {
    /// Those that are worth trying for a type, from the coarsest.
    pub(super) fn all_of(data_type: &DataType) -> Vec<Self> {
        match data_type {
            DataType::Float64 => [1.0, 10.0, 100.0, 1000.0].map(Self::Scale).into(),
            DataType::Timestamp(unit, _) => {
                [DAY, HOUR, MINUTE, 1].map(|seconds| Self::Step(ticks_in(seconds, *unit))).into()
            }
            DataType::Decimal128(..) => vec![Self::Digits],
            _ => Vec::new(),
        }
    }

    /// A number for each value, if [`bits_of`](Self::bits_of) gives back the very same bits.
    pub(super) fn numbers_of(self, array: &dyn Array) -> Option<Int32Array> {
        let bits = || Some(buffer_of(array)?.typed_data::<i64>());
        let (numbers, is_exact) = match self {
            Self::Digits => {
                let decimals = array.as_primitive_opt::<Decimal128Type>()?;
                return decimals.try_unary(i32::try_from).ok();
            }
            Self::Scale(scale) => {
                let bits = bits()?;
                let numbers = Vec::from_iter(bits.iter().map(|&bits| number_of(bits, scale)));
                let differs = |(&bits, &number)| float_of(number, scale) ^ bits;
                let differences =
                    bits.iter().zip(&numbers).fold(0, |any, pair| any | differs(pair));
                (numbers, differences == 0)
            }
            Self::Step(step) => floor_divide(Level::new(), bits()?, step),
        };
        let bits = bits()?;
        let fits = |row: usize| self.bits_of(numbers[row]) == bits[row] || array.is_null(row);
        let is_exact = is_exact || (0..bits.len()).all(fits);
        is_exact.then(|| Int32Array::new(numbers.into(), array.nulls().cloned()))
    }

    /// The bits of the value that a number stands for.
    pub(super) fn bits_of(self, number: i32) -> i64 {
        match self {
            Self::Scale(scale) => float_of(number, scale),
            Self::Digits => number.into(),
            Self::Step(step) => i64::from(number).wrapping_mul(step),
        }
    }
}

/// Negative floats count down from -1, which is -0.0.
fn number_of(bits: i64, scale: f64) -> i32 {
    // Adding this leaves the nearest whole number in the low bits.
    const ROUNDER: f64 = (1u64 << 52) as f64;
    let size = f64::from_bits(bits.cast_unsigned()).abs() * scale;
    (size + ROUNDER).to_bits() as i32 & i32::MAX ^ (bits >> 63) as i32
}

fn float_of(number: i32, scale: f64) -> i64 {
    let size = f64::from(number ^ number >> 31) / scale;
    size.to_bits().cast_signed() | i64::from(number < 0) << 63
}

/// A number that ascends in the order of a sort. NULL is the least or the greatest.
pub(super) type Place = i128;

pub(super) fn place(value: Option<i64>, options: SortOptions) -> Place {
    match value.map(Place::from) {
        None if options.nulls_first => Place::MIN,
        None => Place::MAX,
        Some(value) if options.descending => -value,
        Some(value) => value,
    }
}

/// The least and the greatest of the values that are not NULL.
pub(super) fn range<T: Lane>(values: &[T], nulls: Option<&NullBuffer>) -> Option<(i64, i64)> {
    let (level, validity) = (Level::new(), validity_of(nulls));
    let valid = nulls.map(|_| compress(level, values, validity));
    bounds(level, valid.as_deref().unwrap_or(values))
        .map(|(low, high)| (low.to_wide(), high.to_wide()))
}
