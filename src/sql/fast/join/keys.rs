//! The keys of a join's smaller side, as a bit and a row for each integer of their range.
//!
//! Keys that lie too far apart are hashed into a small range. That is a Bloom filter, and only sieves.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Lane, Level, in_bits};
use datafusion::common::{Result, internal_err};
use datafusion::execution::memory_pool::MemoryReservation;

use super::super::kernel_exprs::Expr;
use super::super::numbers::range;
use super::super::task::{Held, rows_in};
use crate::compute::{mask, true_rows, with_lanes};

/// The ranges that always pay: for the bits, and for a table of rows. Any enum's codes are within.
const FREE_BITS: u64 = 1 << 22;
const FREE_SLOTS: u64 = 1 << 16;
/// Beyond them, how many integers each row may bring.
const BITS_A_ROW: u64 = 2048;
const SLOTS_A_ROW: u64 = 8;
const MAX_SPAN: u64 = 1 << 27;
/// With so many bits for each hashed key, at most 3% of other keys pass.
const BITS_A_HASH: usize = 32;

pub(super) fn can_be_key(data_type: &DataType) -> bool {
    data_type.is_integer() || *data_type == DataType::Date32
}

#[derive(Debug)]
pub(super) struct Keys {
    base: i64,
    /// The place of every integer outside the range. Its bit is not set.
    span: u64,
    /// Little-endian, so that they can be read as bytes.
    words: Vec<u64>,
    /// The row of each key. Empty unless they are distinct.
    rows: Vec<u32>,
    /// For keys with wide gaps, how many lie before each word. `rows` then has no gaps.
    ranks: Vec<u32>,
    /// How many bits of each key's hash stand for it, if it does not stand for itself.
    hash_bits: Option<u32>,
    pub(super) has_null: bool,
    pub(super) are_distinct: bool,
    memory: MemoryReservation,
}

impl Keys {
    /// The values of `key`. `None` if there are none or too many, or the pool refuses.
    pub(super) fn of(
        key: &Expr,
        rows: &Held,
        wants_rows: bool,
        memory: &MemoryReservation,
    ) -> Result<Option<Self>> {
        let values = |batch: &RecordBatch| key.evaluate(batch)?.into_array(batch.num_rows());
        let arrays = rows.batches().map(values).collect::<Result<Vec<_>>>()?;
        if let Some(exact) = Self::new(&arrays, wants_rows, memory.new_empty()) {
            return Ok(Some(exact));
        }
        let span = (rows_in(rows.batches()) * BITS_A_HASH).max(BITS_A_HASH).next_power_of_two();
        let Some(bits) = (span as u64 <= MAX_SPAN).then_some(span.ilog2()) else { return Ok(None) };
        let hashes = arrays.iter().map(|array| hashed(array, bits)).collect::<Result<Vec<_>>>()?;
        let keys = Self::new(&hashes, false, memory.new_empty());
        Ok(keys.map(|keys| Self { hash_bits: Some(bits), ..keys }))
    }

    fn new(arrays: &[ArrayRef], wants_rows: bool, memory: MemoryReservation) -> Option<Self> {
        let range_of = |array: &ArrayRef| with_lanes!(array, values => range(values, array.nulls()), _ => None);
        let (base, last) =
            arrays.iter().filter_map(range_of).reduce(|(a, b), (c, d)| (a.min(c), b.max(d)))?;
        let count =
            u64::from(u32::try_from(arrays.iter().map(|array| array.len()).sum::<usize>()).ok()?);
        let span = Some(last.abs_diff(base))
            .filter(|&gap| gap < MAX_SPAN.min(FREE_BITS + count * BITS_A_ROW))?
            + 1;
        let words = span as usize / 64 + 1;
        memory.try_grow(words * size_of::<u64>()).ok()?;
        let has_null = arrays.iter().any(|array| array.null_count() > 0);
        let (rows, ranks, hash_bits) = Default::default();
        let (bits, mut are_distinct) = (vec![0; words], true);
        let mut keys = Self {
            base,
            span,
            words: bits,
            rows,
            ranks,
            hash_bits,
            has_null,
            are_distinct,
            memory,
        };

        keys.for_each(arrays, |keys, place, _| {
            let (word, bit) = (&mut keys.words[place / 64], (1u64 << (place % 64)).to_le());
            are_distinct &= *word & bit == 0;
            *word |= bit;
        });
        keys.are_distinct = are_distinct;
        let has_gaps = span > FREE_SLOTS + count * SLOTS_A_ROW;
        let slots = 1 + if has_gaps { count } else { span } as usize;
        let size = (slots + usize::from(has_gaps) * words) * size_of::<u32>();
        if wants_rows && are_distinct && keys.memory.try_grow(size).is_ok() {
            let before = keys.words.iter().filter(|_| has_gaps).scan(0, |before, word| {
                Some(std::mem::replace(before, *before + word.count_ones()))
            });
            (keys.ranks, keys.rows) = (before.collect(), vec![0; slots]);
            keys.for_each(arrays, |keys, place, row| {
                let slot = if has_gaps { keys.rank(place) } else { place };
                keys.rows[slot] = row;
            });
        }
        Some(keys)
    }

    /// Calls `visit` with the place and the row of each key that is not NULL.
    fn for_each(&mut self, arrays: &[ArrayRef], mut visit: impl FnMut(&mut Self, usize, u32)) {
        let mut first = 0;
        for array in arrays {
            let nulls = array.nulls();
            with_lanes!(
                array,
                values => for (row, &value) in values.iter().enumerate() {
                    if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                        let place = self.place(value);
                        visit(self, place, (first + row) as u32);
                    }
                },
                _ => ()
            );
            first += array.len();
        }
    }

    /// How many keys lie before a place.
    fn rank(&self, place: usize) -> usize {
        let below = u64::from_le(self.words[place / 64]) & ((1 << (place % 64)) - 1);
        (self.ranks[place / 64] + below.count_ones()) as usize
    }

    fn place<T: Lane>(&self, value: T) -> usize {
        value.to_wide().wrapping_sub(self.base).cast_unsigned().min(self.span) as usize
    }

    /// Whether [`in_bits`] needs no load for each row.
    pub(super) fn fit_in_registers(&self) -> bool {
        self.span < 2048
    }

    pub(super) fn has_rows(&self) -> bool {
        !self.rows.is_empty()
    }

    pub(super) fn are_exact(&self) -> bool {
        self.hash_bits.is_none()
    }

    /// The rows that have one of the keys, and a few more unless those are exact. NULL is none.
    pub(super) fn matches(&self, array: &dyn Array) -> Result<BooleanBuffer> {
        let hashes = self.hash_bits.map(|bits| hashed(array, bits)).transpose()?;
        let array = hashes.as_deref().unwrap_or(array);
        let found = with_lanes!(
            array,
            values => in_bits(Level::new(), values, Lane::from_low_bits(self.base), bytemuck::cast_slice(&self.words)),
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
            values => match self.ranks.is_empty() {
                true => values.iter().map(|&value| self.rows[self.place(value)]).collect(),
                false => values.iter().map(|&value| self.rows[self.rank(self.place(value))]).collect(),
            },
            _ => return not_integers(array)
        );
        Ok(UInt32Array::new(rows.into(), matched.map(Into::into)))
    }
}

/// The high bits of each value's product with an odd number, on which all of its bits have a bearing.
fn hashed(array: &dyn Array, bits: u32) -> Result<ArrayRef> {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let hash =
        |value: i64| (value.cast_unsigned().wrapping_mul(GOLDEN_RATIO) >> (64 - bits)) as u32;
    let hashes: Vec<_> = with_lanes!(
        array,
        values => values.iter().map(|value| hash(value.to_wide())).collect(),
        _ => return not_integers(array)
    );
    Ok(Arc::new(UInt32Array::new(hashes.into(), array.nulls().cloned())))
}

fn not_integers<T>(array: &dyn Array) -> Result<T> {
    internal_err!("expected a key of integers, found {}", array.data_type())
}
