//! Several small keys as the digits of one number.

use fearless_simd::{Level, dispatch};

use crate::bitmap::Validity;
use crate::lane::Lane;
use crate::table::CHUNK;

/// The place of one key in a number. Its digit is its distance from `base`, and `span` for NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digit {
    /// The smallest value.
    pub base: i64,
    /// How many values there are.
    pub span: u32,
    /// What one step of the digit adds to the number.
    pub stride: u32,
}

/// Adds each row's digit to its number, and says whether all valid rows were within the span.
/// If not, the numbers mean nothing.
pub fn add_digits<T: Lane>(
    level: Level,
    values: &[T],
    validity: Validity,
    Digit { base, span, stride }: Digit,
    numbers: &mut [u32],
) -> bool {
    let base = T::from_low_bits(base);
    dispatch!(level, _simd => {
        if !validity.may_have_nulls() {
            let mut highest = 0;
            for (number, value) in numbers.iter_mut().zip(values) {
                let digit = value.steps_above(base, span);
                highest = highest.max(digit);
                *number = number.wrapping_add(digit.wrapping_mul(stride));
            }
            return highest < span || values.is_empty();
        }
        let mut digits = [0; CHUNK];
        for (index, (numbers, values)) in numbers.chunks_mut(CHUNK).zip(values.chunks(CHUNK)).enumerate() {
            let digits = &mut digits[..values.len()];
            let mut outside = 0;
            for (digit, value) in digits.iter_mut().zip(values) {
                *digit = value.steps_above(base, span);
                outside += u32::from(*digit == span);
            }
            validity.skip(index * CHUNK).for_each_null(values.len(), |row| {
                outside -= u32::from(std::mem::replace(&mut digits[row], span) == span);
            });
            if outside > 0 {
                return false;
            }
            for (number, digit) in numbers.iter_mut().zip(digits) {
                *number = number.wrapping_add(digit.wrapping_mul(stride));
            }
        }
        true
    })
}
