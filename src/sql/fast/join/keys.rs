//! The keys of a join's smaller side, as a bit and a row for each integer of their range.

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow_enum_kernels::{Lane, Level, in_bits};
use datafusion::common::{Result, internal_err};
use datafusion::execution::memory_pool::MemoryReservation;

use super::super::slots::range;
use crate::compute::{mask, true_rows, with_lanes};

/// Any enum's codes are within this range, which always pays.
const FREE_SPAN: u64 = 1 << 16;
/// Beyond it, how many integers a row may bring into the bits, and into the rows.
const BITS_A_ROW: u64 = 2048;
const SLOTS_A_ROW: u64 = 8;
const MAX_SPAN: u64 = 1 << 27;

#[derive(Debug)]
pub(super) struct Keys {
    base: i64,
    /// The place of every integer outside the range. Its bit is not set.
    span: u64,
    bits: Vec<u8>,
    /// The row of each key. Empty unless they are distinct and near each other.
    rows: Vec<u32>,
    pub(super) has_null: bool,
}

impl Keys {
    /// `None` if there are none, they lie too far apart, or the pool refuses.
    pub(super) fn of(
        arrays: &[ArrayRef],
        wants_rows: bool,
        reservation: &MemoryReservation,
    ) -> Option<Self> {
        let range_of = |array: &ArrayRef| with_lanes!(array, values => range(values, array.nulls()), _ => None);
        let (base, last) =
            arrays.iter().filter_map(range_of).reduce(|(a, b), (c, d)| (a.min(c), b.max(d)))?;
        let count =
            u64::from(u32::try_from(arrays.iter().map(|array| array.len()).sum::<usize>()).ok()?);
        let span = Some(last.abs_diff(base))
            .filter(|&gap| gap < MAX_SPAN.min(FREE_SPAN + count * BITS_A_ROW))?
            + 1;
        let has_rows = wants_rows && count <= span && span <= FREE_SPAN + count * SLOTS_A_ROW;
        let (bytes, slots) = (span as usize / 8 + 1, if has_rows { span as usize + 1 } else { 0 });
        reservation.try_grow(bytes + slots * size_of::<u32>()).ok()?;

        let has_null = arrays.iter().any(|array| array.null_count() > 0);
        let mut keys = Self { base, span, bits: vec![0; bytes], rows: vec![0; slots], has_null };
        let mut first_row = 0;
        for array in arrays {
            with_lanes!(array, values => keys.add(values, array, first_row), _ => return None);
            first_row += array.len();
        }
        Some(keys)
    }

    fn add<T: Lane>(&mut self, values: &[T], array: &dyn Array, first_row: usize) {
        let nulls = array.nulls();
        for (row, &value) in values
            .iter()
            .enumerate()
            .filter(|&(row, _)| nulls.is_none_or(|nulls| nulls.is_valid(row)))
        {
            let place = self.place(value);
            if !self.rows.is_empty() && self.has(place) {
                self.rows = Vec::new();
            } else if let Some(slot) = self.rows.get_mut(place) {
                *slot = (first_row + row) as u32;
            }
            self.bits[place / 8] |= 1 << (place % 8);
        }
    }

    fn place<T: Lane>(&self, value: T) -> usize {
        value.to_wide().wrapping_sub(self.base).cast_unsigned().min(self.span) as usize
    }

    fn has(&self, place: usize) -> bool {
        self.bits[place / 8] >> (place % 8) & 1 == 1
    }

    pub(super) fn has_rows(&self) -> bool {
        !self.rows.is_empty()
    }

    /// The rows that have one of the keys. NULL is none.
    pub(super) fn matches(&self, array: &dyn Array) -> Result<BooleanBuffer> {
        let found = with_lanes!(
            array,
            values => in_bits(Level::new(), values, Lane::from_low_bits(self.base), &self.bits),
            _ => return not_integers(array)
        );
        Ok(true_rows(&mask(found, array.len(), array.nulls())))
    }

    /// For each row the row with its key, if it [`matches`](Self::matches), and else NULL.
    pub(super) fn rows_of(
        &self,
        array: &dyn Array,
        matched: Option<BooleanBuffer>,
    ) -> Result<UInt32Array> {
        let rows: Vec<_> = with_lanes!(
            array,
            values => values.iter().map(|&value| self.rows[self.place(value)]).collect(),
            _ => return not_integers(array)
        );
        Ok(UInt32Array::new(rows.into(), matched.map(Into::into)))
    }
}

fn not_integers<T>(array: &dyn Array) -> Result<T> {
    internal_err!("expected a key of integers, found {}", array.data_type())
}
