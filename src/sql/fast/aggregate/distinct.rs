//! `count(DISTINCT e)` of an enum, as a bit for each member in each slot.

use std::sync::Arc;

use arrow::array::{ArrayRef, ListArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;
use arrow::util::bit_iterator::BitIndexIterator;
use datafusion::common::Result;

use super::call::Call;
use crate::sql::fast::slots::Layout;

/// Beyond this, most bits would stay unset, and DataFusion's hash set is the smaller.
const MAX_BYTES: usize = 4 << 20;

pub(super) struct Distinct {
    /// Numbers the members, with NULL last.
    members: Layout,
    seen: Vec<u8>,
    /// By row of the last batch.
    numbers: Vec<u32>,
}

impl Distinct {
    /// The bytes for so many slots, if the call is served here.
    pub(super) fn bytes(call: &Call, slots: usize) -> Option<usize> {
        let bytes = call.distinct_members.as_ref()?.slots().div_ceil(8) * slots;
        (bytes <= MAX_BYTES).then_some(bytes)
    }

    pub(super) fn new(call: &Call, slots: usize) -> Option<Self> {
        let seen = vec![0; Self::bytes(call, slots)?];
        Some(Self { members: call.distinct_members.clone()?, seen, numbers: Vec::new() })
    }

    /// Finds the member of each row, and says whether all have one.
    pub(super) fn prepare(&mut self, call: &Call, batch: &RecordBatch) -> Result<bool> {
        let values = call.all_values(batch, None)?;
        Ok(self.members.assign(&values, batch.num_rows(), &mut self.numbers))
    }

    /// Takes in the batch that has been prepared, whose rows have these slots.
    pub(super) fn update(&mut self, slots: &[u32]) {
        let (stride, seen) = (self.members.slots().div_ceil(8), self.seen.as_mut_slice());
        for (&slot, &number) in slots.iter().zip(&self.numbers) {
            seen[slot as usize * stride + number as usize / 8] |= 1 << (number % 8);
        }
    }

    /// DataFusion's state for the slots `used`, which is a list of the values.
    pub(super) fn state(&self, used: &[u32]) -> Result<Vec<ArrayRef>> {
        let (stride, members) = (self.members.slots().div_ceil(8), self.members.slots() - 1);
        let (mut numbers, mut offsets) = (Vec::new(), vec![0]);
        for &slot in used {
            let seen = BitIndexIterator::new(&self.seen, slot as usize * stride * 8, members);
            numbers.extend(seen.map(|number| number as u32));
            offsets.push(numbers.len() as i32);
        }
        let list = |values: ArrayRef| {
            let item = Field::new_list_field(values.data_type().clone(), true);
            let offsets = OffsetBuffer::new(offsets.clone().into());
            Ok(Arc::new(ListArray::try_new(item.into(), offsets, values, None)?) as ArrayRef)
        };
        self.members.keys_of(&numbers)?.into_iter().map(list).collect()
    }
}
