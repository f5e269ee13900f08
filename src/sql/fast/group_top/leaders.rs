//! The best keys so far in each window partition.

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;

use super::super::slots::Layout;
use super::{GroupTop, MAX_SLOTS};
use crate::compute::OrderKeys;
use crate::sql::fast::kernel_exprs::Expr;

/// The keys that sort first in each partition. Forgetting them only lets more rows pass.
pub(super) struct Leaders {
    pub(super) top: GroupTop,
    /// `None` once it has given up.
    pub(super) layout: Option<Layout>,
    /// By slot: up to `limit` keys in order, and the last if there are that many.
    pub(super) best: Vec<Vec<u64>>,
    pub(super) bounds: Vec<u64>,
    pub(super) slots: Vec<u32>,
    pub(super) reservation: MemoryReservation,
}

impl Leaders {
    /// The rows that pass, or `None` for all.
    pub(super) fn choose(&mut self, batch: &RecordBatch) -> Result<Option<BooleanBuffer>> {
        let (Some(mut layout), rows) = (self.layout.take(), batch.num_rows()) else {
            return Ok(None);
        };
        let evaluate = |expr: &Expr| expr.evaluate(batch)?.into_array(rows);
        let mut arrays = self.top.exprs().map(evaluate).collect::<Result<Vec<ArrayRef>>>()?;
        let order = arrays.pop().ok_or_else(|| internal_datafusion_err!("expected a sort key"))?;
        if self.bounds.is_empty() || !layout.assign(&arrays, rows, &mut self.slots) {
            let (limit, reservation) = (self.top.limit, &self.reservation);
            let fits = |slots: usize| {
                slots <= MAX_SLOTS
                    && reservation.try_resize(slots * (limit + 5) * size_of::<u64>()).is_ok()
            };
            let wider = layout.widened(&arrays).filter(|wider| {
                fits(wider.slots()) && wider.assign(&arrays, rows, &mut self.slots)
            });
            let slots = wider.as_ref().map_or(0, Layout::slots);
            (self.best, self.bounds) = (vec![Vec::new(); slots], vec![u64::MAX; slots]);
            let Some(wider) = wider else {
                self.reservation.free();
                return Ok(None);
            };
            layout = wider;
        }
        let Some(OrderKeys { mut keys, .. }) = OrderKeys::new(&order, self.top.order.options, 0)
        else {
            return Ok(None);
        };
        let null = if self.top.order.options.nulls_first { 0 } else { u64::MAX };
        order
            .nulls()
            .iter()
            .for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| keys[row] = null));
        self.layout = Some(layout);

        let (bounds, slots) = (&mut self.bounds[..], &self.slots[..rows]);
        let mut passes = |row: usize| {
            let (slot, key) = (slots[row] as usize, keys[row]);
            let passes = key <= bounds[slot];
            if passes && key < bounds[slot] {
                bounds[slot] = admit(&mut self.best[slot], key, &self.top);
            }
            passes
        };
        // Rows often come in order of time. Taken from the wrong end, each would lead in turn.
        if !keys.iter().step_by(rows / 8 + 1).is_sorted_by(|earlier, later| earlier >= later) {
            return Ok(Some(BooleanBuffer::collect_bool(rows, passes)));
        }
        let backwards = BooleanBuffer::collect_bool(rows, |step| passes(rows - 1 - step));
        let mut kept = BooleanBufferBuilder::new(rows);
        kept.append_n(rows, false);
        backwards.set_indices().for_each(|step| kept.set_bit(rows - 1 - step, true));
        Ok(Some(kept.finish()))
    }
}

/// Adds a key to the best, and gives the last key that may pass from now on.
fn admit(best: &mut Vec<u64>, key: u64, top: &GroupTop) -> u64 {
    match best.binary_search(&key) {
        Ok(_) if top.is_dense => {}
        Ok(place) | Err(place) => best.insert(place, key),
    }
    best.truncate(top.limit);
    best.get(top.limit - 1).copied().unwrap_or(u64::MAX)
}
