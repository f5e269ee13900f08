//! The groups of one layout, and the states of their calls.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Int64Array, RecordBatch};
use arrow_enum_kernels::{Code, Lane, Level, counts};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::call::{Call, accumulator_of};
use super::distinct::Distinct;
use super::fold::Fold;
use crate::array::validity_of;
use crate::compute::with_codes;
use crate::sql::fast::slots::{Layout, narrowed};

const NO_GROUP: u32 = u32::MAX;

pub(super) struct Groups {
    pub(super) layout: Layout,
    calls: Arc<[Call]>,
    states: Vec<State>,
    /// By slot.
    rows: Vec<i64>,
    /// DataFusion's accumulators allow no gaps, so for them groups are numbered as they come.
    group_of_slot: Vec<u32>,
    slot_of_group: Vec<u32>,
    /// By row of the last batch.
    slots: Vec<u32>,
    groups: Vec<usize>,
}

enum State {
    Own(Fold),
    Distinct(Distinct),
    Stock(Box<dyn GroupsAccumulator>),
}

impl Groups {
    /// The most that is held besides DataFusion's accumulators.
    pub(super) fn fixed_size(layout: &Layout, calls: &[Call]) -> usize {
        let folds = calls.iter().filter(|call| {
            call.simple.is_some() && (call.filter.is_some() || !call.arguments.is_empty())
        });
        let bits = calls.iter().filter_map(|call| Distinct::bytes(call, layout.slots()));
        bits.sum::<usize>()
            + layout.slots()
                * (size_of::<i64>()
                    + 2 * size_of::<u32>()
                    + folds.filter_map(|call| call.simple).map(Fold::bytes).sum::<usize>())
    }

    pub(super) fn new(layout: Layout, calls: &Arc<[Call]>) -> Result<Self> {
        let state = |call: &Call| {
            Ok(match (call.simple, Distinct::new(call, layout.slots())) {
                (Some(kind), _) => State::Own(Fold::new(kind, call, layout.slots())),
                (_, Some(distinct)) => State::Distinct(distinct),
                _ => State::Stock(accumulator_of(&call.stock)?),
            })
        };
        let states: Vec<_> = calls.iter().map(state).collect::<Result<_>>()?;
        let has_stock = states.iter().any(|state| matches!(state, State::Stock(_)));
        Ok(Self {
            states,
            calls: Arc::clone(calls),
            rows: vec![0; layout.slots()],
            group_of_slot: vec![NO_GROUP; if has_stock { layout.slots() } else { 0 }],
            slot_of_group: Vec::new(),
            slots: Vec::new(),
            groups: Vec::new(),
            layout,
        })
    }

    pub(super) fn size(&self) -> usize {
        let stock = self
            .states
            .iter()
            .map(|state| if let State::Stock(stock) = state { stock.size() } else { 0 });
        Self::fixed_size(&self.layout, &self.calls) + stock.sum::<usize>()
    }

    /// Takes in a batch. If a row has no slot, it does nothing and says so.
    pub(super) fn update(&mut self, batch: &RecordBatch, keys: &[ArrayRef]) -> Result<bool> {
        if !self.layout.assign(keys, batch.num_rows(), &mut self.slots) {
            return Ok(false);
        }
        for (call, state) in self.calls.iter().zip(&mut self.states) {
            if let State::Distinct(distinct) = state
                && !distinct.prepare(call, batch)?
            {
                return Ok(false);
            }
        }
        let rows = self.rows.as_mut_slice();
        self.slots.iter().for_each(|&slot| rows[slot as usize] += 1);
        if !self.group_of_slot.is_empty() {
            self.number_groups();
        }
        for (call, state) in self.calls.iter().zip(&mut self.states) {
            match state {
                State::Own(fold) => fold.update(call, batch, &self.slots, self.layout.slots())?,
                State::Distinct(distinct) => distinct.update(&self.slots),
                State::Stock(accumulator) => {
                    let mask = call
                        .selection(batch)?
                        .map(|kept| BooleanArray::new(kept.rows().clone(), None));
                    let values = call.all_values(batch, mask.as_ref())?;
                    accumulator.update_batch(
                        &values,
                        &self.groups,
                        mask.as_ref(),
                        self.slot_of_group.len(),
                    )?;
                }
            }
        }
        Ok(true)
    }

    /// As [`update`](Self::update), if the calls only count rows and the one key has these codes.
    pub(super) fn count(&mut self, key: &ArrayRef, members: &[i16]) -> Result<bool> {
        let mut runs: Vec<_> = with_codes!(key, codes => {
            let expected: Vec<_> = members.iter().map(|&code| Code::truncate(code)).collect();
            let runs = counts(Level::new(), codes, validity_of(key.nulls()), &expected);
            runs.into_iter().map(|(code, rows)| (Some(code.to_wide()), rows)).collect()
        });
        runs.extend((key.null_count() > 0).then(|| (None, key.null_count())));
        let distinct =
            narrowed(runs.iter().map(|&(code, _)| code).collect::<Int64Array>(), key.data_type())?;
        let fits = self.layout.assign(&[distinct], runs.len(), &mut self.slots);
        for (&slot, (_, rows)) in self.slots.iter().zip(runs).filter(|_| fits) {
            self.rows[slot as usize] += rows as i64;
        }
        Ok(fits)
    }

    fn number_groups(&mut self) {
        let (group_of_slot, slot_of_group) =
            (self.group_of_slot.as_mut_slice(), &mut self.slot_of_group);
        self.groups.resize(self.slots.len(), 0);
        for (row_group, &slot) in self.groups.iter_mut().zip(&self.slots) {
            let group = &mut group_of_slot[slot as usize];
            if *group == NO_GROUP {
                *group = add_group(slot_of_group, slot);
            }
            *row_group = *group as usize;
        }
    }

    /// The number of groups, their keys, and the columns of their states.
    pub(super) fn finish(self) -> Result<(usize, Vec<ArrayRef>, Vec<ArrayRef>)> {
        let used = match self.group_of_slot.is_empty() {
            true => (0..)
                .zip(&self.rows)
                .filter_map(|(slot, &rows)| (rows > 0).then_some(slot))
                .collect(),
            false => self.slot_of_group,
        };
        let mut columns = Vec::new();
        for (call, state) in self.calls.iter().zip(self.states).filter(|_| !used.is_empty()) {
            columns.extend(match state {
                State::Own(fold) => fold.state(call, &used, &self.rows)?,
                State::Distinct(distinct) => distinct.state(&used)?,
                State::Stock(mut accumulator) => accumulator.state(EmitTo::All)?,
            });
        }
        Ok((used.len(), self.layout.keys_of(&used)?, columns))
    }
}

#[cold]
fn add_group(slot_of_group: &mut Vec<u32>, slot: u32) -> u32 {
    slot_of_group.push(slot);
    slot_of_group.len() as u32 - 1
}
