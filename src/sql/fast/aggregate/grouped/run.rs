//! The aggregation of one partition, from its first batch to its states.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{TryEmitter, async_try_stream};
use datafusion::physical_plan::aggregates::evaluate_group_by;
use futures::{StreamExt, TryStreamExt, stream};

use super::super::groups::Groups;
use super::Dense;
use crate::sql::fast::kernel_exec::slices;
use crate::sql::fast::slots::Layout;
use crate::sql::fast::task::{Batches, Held, Task};

/// Wide rows are not worth holding until that is known.
const MAX_HELD_BYTES: usize = 16 << 20;
/// Slots pay once there is a row for this many, beyond the first few.
const SLOTS_A_ROW: usize = 8;
const FREE_SLOTS: usize = 4096;
/// Keys that keep leaving their ranges are not few.
const MAX_LAYOUTS: usize = 32;

pub(super) struct Run {
    pub(super) dense: Arc<Dense>,
    pub(super) task: Task,
    pub(super) reservation: MemoryReservation,
}

type Output = TryEmitter<RecordBatch, DataFusionError>;

impl Run {
    fn bases(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        self.dense
            .bases
            .iter()
            .map(|base| base.evaluate(batch)?.into_array(batch.num_rows()))
            .collect()
    }

    fn reserved(&self, layout: Option<Layout>) -> Option<Layout> {
        layout.filter(|layout| {
            self.reservation.try_resize(Groups::fixed_size(layout, &self.dense.calls)).is_ok()
        })
    }

    /// Holds the first batches until it is clear that slots pay.
    pub(super) async fn start(self, mut input: Batches) -> Result<Batches> {
        let (dense, task) = (Arc::clone(&self.dense), self.task.clone());
        let mut held = Held::new(self.reservation.new_empty());
        let layout = self.layout(&mut input, &mut held).await?;
        // A grouping set without keys has a row even then.
        if held.batches().next().is_none() && dense.keys.is_single() {
            return Ok(stream::empty().boxed());
        }
        let input = held.then(input);
        let Some(layout) = self.reserved(layout) else {
            drop(self);
            return dense.source.fall_back(&dense.steps.whole, input, &task);
        };
        let states = async_try_stream(|out| self.states(layout, input, out)).boxed();
        match &dense.steps.last {
            Some(last) => task.fall_back(last, states),
            None => Ok(states),
        }
    }

    /// A layout that pays for the rows that have been moved to `held`.
    async fn layout(&self, input: &mut Batches, held: &mut Held) -> Result<Option<Layout>> {
        let pays =
            |layout: &Layout, rows| rows > 0 && layout.slots() <= FREE_SLOTS + rows * SLOTS_A_ROW;
        let (mut layout, mut rows) = (self.dense.layout.clone(), 0);
        let is_known = self.dense.is_by_enums();
        while let Some(batch) = input.try_next().await? {
            let wider = if is_known { Some(layout) } else { layout.widened(&self.bases(&batch)?) };
            rows += batch.num_rows();
            let may_hold = held.push(batch) && held.size() <= MAX_HELD_BYTES;
            match wider {
                Some(wider) if pays(&wider, rows) => return Ok(Some(wider)),
                Some(wider) if may_hold => layout = wider,
                _ => return Ok(None),
            }
        }
        // All rows are here, and a filter may have left them few of their enums' members.
        let mut fitted = Some(self.dense.layout.emptied());
        for batch in held.batches() {
            let bases = self.bases(batch)?;
            fitted = fitted.and_then(|layout| layout.widened(&bases));
        }
        Ok(fitted.filter(|layout| pays(layout, rows)))
    }

    async fn states(self, layout: Layout, mut input: Batches, mut out: Output) -> Result<()> {
        let dense = &self.dense;
        let (mut groups, mut layouts) = (Groups::new(layout, &dense.calls)?, 1);
        while let Some(batch) = input.try_next().await? {
            loop {
                let (has_slots, bases) = {
                    let bases = self.bases(&batch)?;
                    let has_slots = match &dense.counted {
                        Some(known) => groups.count(&bases[0], known.codes())?,
                        None => groups.update(&batch, &bases)?,
                    };
                    (has_slots, bases)
                };
                let size = groups.size();
                if has_slots
                    && (size <= self.reservation.size()
                        || self.reservation.try_resize(size).is_ok())
                {
                    break;
                }
                layouts += usize::from(!has_slots);
                let next = if has_slots {
                    Some(groups.layout.clone())
                } else {
                    groups.layout.widened(&bases)
                };
                self.emit(groups, &mut out).await?;
                let Some(next) = self.reserved(next.filter(|_| layouts <= MAX_LAYOUTS)) else {
                    self.reservation.free();
                    let rest = stream::iter((!has_slots).then_some(Ok(batch))).chain(input).boxed();
                    let mut states =
                        dense.source.fall_back(&dense.steps.partial, rest, &self.task)?;
                    while let Some(batch) = states.try_next().await? {
                        out.emit(batch).await;
                    }
                    return Ok(());
                };
                groups = Groups::new(next, &dense.calls)?;
                if has_slots {
                    break;
                }
            }
        }
        self.emit(groups, &mut out).await
    }

    /// Gives the states once for each grouping set.
    async fn emit(&self, groups: Groups, out: &mut Output) -> Result<()> {
        let (dense, (rows, bases, states)) = (&self.dense, groups.finish()?);
        // The step that merges them needs the memory now.
        self.reservation.free();
        if rows == 0 {
            return Ok(());
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let bases =
            RecordBatch::try_new_with_options(Arc::clone(&dense.base_schema), bases, &options)?;
        for keys in evaluate_group_by(&dense.keys, &bases)? {
            let batch = RecordBatch::try_new(
                dense.steps.partial.schema(),
                [keys, states.clone()].concat(),
            )?;
            for slice in slices(&batch, self.task.batch_size()) {
                out.emit(slice).await;
            }
        }
        Ok(())
    }
}
