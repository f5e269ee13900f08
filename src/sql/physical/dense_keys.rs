//! Group numbers for enum keys, by indexing an array.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int16Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int8Type, Int16Type};
use arrow_enum_kernels::{Code, CodeTable, Level};
use datafusion::common::Result;

use crate::error::Error;
use crate::types::AnyEnum;

/// The most combinations of keys that get a slot each: a table of 1 MiB.
const MAX_SLOTS: usize = 1 << 18;
/// The slot of a code that is no member. It is past all others, and a sum of them fits.
const STRAY: u32 = MAX_SLOTS as u32;
const NO_GROUP: u32 = u32::MAX;

/// Gives each combination of members and NULLs a slot, as the digits of a number.
#[derive(Debug)]
pub(super) struct Layout {
    keys: Vec<Key>,
    slots: usize,
}

#[derive(Debug)]
struct Key {
    enum_type: AnyEnum,
    stride: u32,
    /// A member's position times the stride. NULL comes after the last member.
    narrow: CodeTable<i8, u32>,
    wide: CodeTable<i16, u32>,
}

impl Layout {
    /// `None` if the keys have too many combinations.
    pub(super) fn new(types: Vec<AnyEnum>) -> Option<Self> {
        let (mut keys, mut slots) = (Vec::new(), 1usize);
        for enum_type in types {
            let stride = slots as u32;
            slots = slots
                .checked_mul(enum_type.member_count() + 1)
                .filter(|&slots| slots <= MAX_SLOTS)?;
            keys.push(Key {
                narrow: digits(&enum_type, stride),
                wide: digits(&enum_type, stride),
                enum_type,
                stride,
            });
        }
        Some(Self { keys, slots })
    }

    pub(super) fn slots(&self) -> usize {
        self.slots
    }
}

/// Empty for the width that the type does not have.
fn digits<C: Code>(enum_type: &AnyEnum, stride: u32) -> CodeTable<C, u32> {
    let codes = if usize::from(enum_type.bits()) == C::BITS { enum_type.codes() } else { &[] };
    CodeTable::new(
        codes.iter().zip(0..).map(|(&code, position)| (C::truncate(code), position * stride)),
        STRAY,
    )
}

impl Key {
    fn digits_into(&self, array: &dyn Array, digits: &mut Vec<u32>) -> Result<()> {
        digits.clear();
        match array.data_type() {
            DataType::Int8 => self.narrow.lookup_into(
                Level::new(),
                array.as_primitive::<Int8Type>().values(),
                digits,
            ),
            DataType::Int16 => self.wide.lookup_into(
                Level::new(),
                array.as_primitive::<Int16Type>().values(),
                digits,
            ),
            other => return Err(Error::mismatch("enum codes", other).into()),
        }
        if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
            let null = self.enum_type.member_count() as u32 * self.stride;
            (!nulls.inner()).set_indices().for_each(|row| digits[row] = null);
        }
        Ok(())
    }
}

/// The groups seen so far. They are numbered as they come, since accumulators allow no gaps.
pub(super) struct Groups {
    layout: Arc<Layout>,
    group_of_slot: Vec<u32>,
    slot_of_group: Vec<u32>,
    slots: Vec<u32>,
    digits: Vec<u32>,
}

impl Groups {
    pub(super) fn new(layout: Arc<Layout>) -> Self {
        let group_of_slot = vec![NO_GROUP; layout.slots];
        Self {
            layout,
            group_of_slot,
            slot_of_group: Vec::new(),
            slots: Vec::new(),
            digits: Vec::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.slot_of_group.len()
    }

    pub(super) fn size(&self) -> usize {
        [&self.group_of_slot, &self.slot_of_group, &self.slots, &self.digits]
            .iter()
            .map(|list| list.capacity() * 4)
            .sum()
    }

    /// Sets `groups` to the group of each row. If a code is no member, it does nothing and says so.
    pub(super) fn assign(&mut self, keys: &[ArrayRef], groups: &mut Vec<usize>) -> Result<bool> {
        for (index, (key, array)) in self.layout.keys.iter().zip(keys).enumerate() {
            if index == 0 {
                key.digits_into(array, &mut self.slots)?;
            } else {
                key.digits_into(array, &mut self.digits)?;
                self.slots.iter_mut().zip(&self.digits).for_each(|(slot, digit)| *slot += digit);
            }
        }
        if self.slots.iter().fold(0, |all, slot| all | slot) >= STRAY {
            return Ok(false);
        }
        let (group_of_slot, slot_of_group) =
            (self.group_of_slot.as_mut_slice(), &mut self.slot_of_group);
        groups.resize(self.slots.len(), 0);
        for (row_group, &slot) in groups.iter_mut().zip(&self.slots) {
            let group = &mut group_of_slot[slot as usize];
            if *group == NO_GROUP {
                *group = add_group(slot_of_group, slot);
            }
            *row_group = *group as usize;
        }
        Ok(true)
    }

    /// The keys of all groups, which are then forgotten.
    pub(super) fn take_keys(&mut self) -> Result<Vec<ArrayRef>> {
        let slots = std::mem::take(&mut self.slot_of_group);
        slots.iter().for_each(|&slot| self.group_of_slot[slot as usize] = NO_GROUP);
        let column = |key: &Key| {
            let codes = key.enum_type.codes();
            let code_in =
                |slot: &u32| codes.get((slot / key.stride) as usize % (codes.len() + 1)).copied();
            Ok(cast(
                &slots.iter().map(code_in).collect::<Int16Array>(),
                &key.enum_type.storage_type(),
            )?)
        };
        self.layout.keys.iter().map(column).collect()
    }
}

#[cold]
fn add_group(slot_of_group: &mut Vec<u32>, slot: u32) -> u32 {
    slot_of_group.push(slot);
    slot_of_group.len() as u32 - 1
}
