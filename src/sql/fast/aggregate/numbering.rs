//! Numbers the distinct combinations of some integer keys, in the order in which they come.

use std::hash::BuildHasher;
use std::hint::black_box;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow_enum_kernels::Lane;
use datafusion::common::{Result, internal_err};
use foldhash::quality::RandomState;

use crate::compute::with_lanes;
use crate::sql::fast::slots::{can_be_dense, narrowed};

/// Rows whose entries are fetched together, so that their cache misses overlap.
const WINDOW: usize = 128;
/// What an [`Entry`] has room for: a `BIGINT` and two enums, say.
const MAX_KEY_BITS: usize = 96;

/// Where the keys lie in one number. Each has its own bits, and above them one for NULL.
#[derive(Clone, Debug)]
pub(super) struct Packing(Vec<Part>);

#[derive(Clone, Debug)]
struct Part {
    data_type: DataType,
    shift: usize,
    bits: usize,
}

impl Packing {
    /// `None` unless the keys are integers, or stored as such, and fit together.
    pub(super) fn new<'a>(types: impl Iterator<Item = &'a DataType>) -> Option<Self> {
        let mut used = 0;
        let parts = types.map(|data_type| {
            let bits = 8 * data_type.primitive_width().unwrap_or(1);
            let part = Part { data_type: data_type.clone(), shift: used, bits };
            used += bits + 1;
            let is_integer =
                can_be_dense(data_type) || matches!(data_type, DataType::Timestamp(..));
            (is_integer && used <= MAX_KEY_BITS).then_some(part)
        });
        parts.collect::<Option<_>>().map(Self)
    }

    /// What one combination takes when it is unpacked.
    pub(super) fn bytes(&self) -> usize {
        self.0.iter().map(|part| part.bits + 1).sum::<usize>().div_ceil(8)
    }

    pub(super) fn pack(&self, arrays: &[ArrayRef], rows: usize) -> Result<Vec<u128>> {
        let mut keys = vec![0; rows];
        for (part, array) in self.0.iter().zip(arrays) {
            let array = match array.data_type() {
                DataType::Boolean => &cast(array, &DataType::Int8)?,
                _ => array,
            };
            let ones = u64::MAX >> (64 - part.bits);
            with_lanes!(
                array,
                values => for (key, value) in keys.iter_mut().zip(values) {
                    *key |= u128::from(value.to_wide().cast_unsigned() & ones) << part.shift;
                },
                _ => return internal_err!("expected a key of integers, found {}", array.data_type())
            );
            let nulls = array.nulls().map(|nulls| !nulls.inner());
            for row in nulls.iter().flat_map(|nulls| nulls.set_indices()) {
                keys[row] &= !(u128::from(ones) << part.shift);
                keys[row] |= 1 << (part.shift + part.bits);
            }
        }
        Ok(keys)
    }

    pub(super) fn unpack(&self, keys: &[u128]) -> Result<Vec<ArrayRef>> {
        let column = |Part { data_type, shift, bits }: &Part| {
            let ones = u64::MAX >> (64 - bits);
            let values = keys.iter().map(|key| ((key >> shift) as u64 & ones).cast_signed());
            let null_bit = 1 << (shift + bits);
            let nulls = keys
                .iter()
                .any(|key| key & null_bit != 0)
                .then(|| keys.iter().map(|key| key & null_bit == 0).collect::<NullBuffer>());
            narrowed(Int64Array::new(values.collect(), nulls), data_type)
        };
        self.0.iter().map(column).collect()
    }
}

/// A key in the low bits, and above it its number plus one. A free entry is 0.
type Entry = u128;
const KEY: Entry = (1 << MAX_KEY_BITS) - 1;

/// A table with linear probing. A general one would take each row's cache misses one by one.
#[derive(Default)]
pub(super) struct Numbering {
    hasher: RandomState,
    /// A power of two, of which at most two thirds are taken.
    entries: Vec<Entry>,
    len: usize,
}

impl Numbering {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    fn entries_for(&self, rows: usize) -> usize {
        ((self.len + rows) * 3 / 2 + 1).next_power_of_two().max(self.entries.len())
    }

    /// The bytes that it takes with room for `rows` more keys, if it can number so many.
    pub(super) fn size_for(&self, rows: usize) -> Option<usize> {
        u32::try_from(self.len + rows).ok().map(|_| self.entries_for(rows) * size_of::<Entry>())
    }

    /// The hash's high bits choose it, so a table that grows is written from front to back.
    fn home(&self, key: u128) -> usize {
        ((u128::from(self.hasher.hash_one(key)) * self.entries.len() as u128) >> 64) as usize
    }

    /// The entry of `key`, or the free one where it belongs.
    fn find(&mut self, key: u128, mut place: usize) -> &mut Entry {
        while self.entries[place] != 0 && self.entries[place] & KEY != key {
            place = (place + 1) & (self.entries.len() - 1);
        }
        &mut self.entries[place]
    }

    fn make_room(&mut self, rows: usize) {
        let count = self.entries_for(rows);
        if count > self.entries.len() {
            let old = std::mem::replace(&mut self.entries, vec![0; count]);
            for entry in old.into_iter().filter(|&entry| entry != 0) {
                *self.find(entry & KEY, self.home(entry & KEY)) = entry;
            }
        }
    }

    /// Sets `numbers` to the number of each key, and adds the keys that are new to `new`.
    pub(super) fn assign(&mut self, keys: &[u128], numbers: &mut Vec<usize>, new: &mut Vec<u128>) {
        self.make_room(keys.len());
        numbers.clear();
        let mut homes = [0; WINDOW];
        for keys in keys.chunks(WINDOW) {
            let homes = &mut homes[..keys.len()];
            homes.iter_mut().zip(keys).for_each(|(home, &key)| *home = self.home(key));
            black_box(homes.iter().fold(0, |all, &home| all ^ self.entries[home] as u64));
            numbers.extend(keys.iter().zip(homes).map(|(&key, &mut home)| {
                let next = self.len;
                let entry = self.find(key, home);
                if *entry != 0 {
                    return (*entry >> MAX_KEY_BITS) as usize - 1;
                }
                *entry = key | (next as u128 + 1) << MAX_KEY_BITS;
                self.len += 1;
                new.push(key);
                next
            }));
        }
    }
}
