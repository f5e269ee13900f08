//! Values as unsigned numbers that compare as they sort.

use arrow::array::{Array, AsArray};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Decimal128Type};
use arrow_enum_kernels::Lane;

use super::lanes::with_lanes;

const SIGN: u64 = 1 << 63;

/// A number a row, such that a row with a smaller number sorts earlier.
pub(crate) struct OrderKeys {
    /// Arbitrary under a NULL.
    pub(crate) keys: Vec<u64>,
    /// Whether rows with equal numbers are equal too.
    pub(crate) is_exact: bool,
}

impl OrderKeys {
    /// `None` for a type that has no such numbers. The first `skipped` bytes of text do not count.
    pub(crate) fn new(array: &dyn Array, options: SortOptions, skipped: usize) -> Option<Self> {
        use DataType::*;
        let flip = if options.descending { u64::MAX } else { 0 };
        let (data_type, mut is_exact) = (array.data_type(), true);
        let keys = match data_type {
            Boolean => {
                array.as_boolean().values().iter().map(|bit| u64::from(bit) ^ flip).collect()
            }
            Decimal128(..) => {
                let values = array.as_primitive::<Decimal128Type>().values();
                is_exact = values.iter().all(|&value| i64::try_from(value).is_ok());
                let clamped =
                    |value: &i128| (*value).clamp(i64::MIN.into(), i64::MAX.into()) as u64;
                values.iter().map(|value| clamped(value) ^ SIGN ^ flip).collect()
            }
            Utf8 | LargeUtf8 | Utf8View => {
                is_exact = false;
                let text = text_of(array)?;
                (0..array.len()).map(|row| prefix(text(row), skipped) ^ flip).collect()
            }
            Interval(_) => return None,
            _ => with_lanes!(array, values => numbers(values, data_type, flip), _ => return None),
        };
        Some(Self { keys, is_exact })
    }
}

fn numbers<T: Lane>(values: &[T], data_type: &DataType, flip: u64) -> Vec<u64> {
    let (values, all) = (values.iter().map(|value| value.to_wide()), u64::MAX >> (64 - T::BITS));
    if data_type.is_unsigned_integer() {
        values.map(|value| value as u64 & all ^ flip).collect()
    } else if data_type.is_floating() {
        // The total order, as in arrow: the bits of a negative number run backwards.
        values.map(|bits| bits as u64 ^ (bits >> 63) as u64 & all >> 1 ^ SIGN ^ flip).collect()
    } else {
        values.map(|value| value as u64 ^ SIGN ^ flip).collect()
    }
}

fn text_of<'a>(array: &'a dyn Array) -> Option<Box<dyn Fn(usize) -> &'a [u8] + 'a>> {
    Some(match array.data_type() {
        DataType::Utf8 => Box::new(|row| array.as_string::<i32>().value(row).as_bytes()),
        DataType::LargeUtf8 => Box::new(|row| array.as_string::<i64>().value(row).as_bytes()),
        _ => {
            let views = array.as_string_view_opt()?;
            Box::new(|row| views.value(row).as_bytes())
        }
    })
}

/// How many bytes all rows of a string array begin with alike. Zero for another array.
pub(super) fn shared_prefix(array: &dyn Array) -> usize {
    let Some(text) = text_of(array) else { return 0 };
    let mut rows = (0..array.len()).filter(|&row| array.is_valid(row)).map(text);
    let mut shared = rows.next().unwrap_or_default();
    while let Some(row) = rows.next().filter(|_| !shared.is_empty()) {
        shared =
            &shared[..shared.iter().zip(row).take_while(|(ours, theirs)| ours == theirs).count()];
    }
    shared.len()
}

fn prefix(text: &[u8], skipped: usize) -> u64 {
    let text = text.get(skipped..).unwrap_or_default();
    match text.first_chunk() {
        Some(&bytes) => u64::from_be_bytes(bytes),
        None => text.iter().zip((0..8).rev()).map(|(&byte, at)| u64::from(byte) << (8 * at)).sum(),
    }
}
