//! `EnumMergeExec`: the last step of an aggregation by integers, with all keys packed into one.
//!
//! Where an enum shares the key with something of many values, such as a user's number, this step
//! gets nearly all rows.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateOutputMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::call::{accumulator_of, states_merge_in_any_order};
use super::numbering::{Numbering, Packing};
use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exec::{Kernel, KernelExec, Start};
use crate::sql::fast::task::{Batches, Task};

pub(super) fn replace(plan: &Plan, stock: &AggregateExec) -> Result<Option<Plan>> {
    let (keys, calls, input) = (stock.group_expr(), stock.aggr_expr(), stock.input().schema());
    let widths = calls.iter().map(|call| Ok(call.state_fields()?.len()));
    let (key_count, widths) = (keys.expr().len(), widths.collect::<Result<Vec<_>>>()?);
    let are_first_columns = keys.expr().iter().enumerate().all(|(index, (key, _))| {
        key.downcast_ref::<Column>().is_some_and(|column| column.index() == index)
    });
    let applies = stock.mode().output_mode() == AggregateOutputMode::Final
        && stock.input().output_ordering().is_none()
        && stock.limit_options().is_none()
        && keys.is_single()
        && key_count > 0
        && are_first_columns
        && input.fields().len() == key_count + widths.iter().sum::<usize>()
        && calls.iter().all(states_merge_in_any_order);
    let types = input.fields().iter().take(key_count).map(|key| key.data_type());
    Ok(Packing::new(types)
        .filter(|_| applies)
        .map(|packing| KernelExec::plan(plan, Merge { stock: stock.clone(), packing, widths })))
}

#[derive(Debug)]
struct Merge {
    stock: AggregateExec,
    packing: Packing,
    /// How many columns each call's state has.
    widths: Vec<usize>,
}

impl Kernel for Merge {
    fn name(&self) -> &'static str {
        "EnumMergeExec"
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let (mut input, task) = (start.input(self.stock.input())?, start.task.clone());
        let mut groups = Groups {
            numbering: Numbering::default(),
            numbers: Vec::new(),
            batch_size: task.batch_size(),
            key_batches: Vec::new(),
            last_keys: Vec::new(),
            calls: self.stock.aggr_expr().iter().map(accumulator_of).collect::<Result<_>>()?,
            reservation: task.spillable(),
            merge: self,
        };
        let rows = async move {
            while let Some(batch) = input.try_next().await? {
                if !groups.update(&batch)? {
                    let rest = stream::iter([Ok(batch)]).chain(input).boxed();
                    return groups.left_to_stock(rest, &task);
                }
            }
            let schema = groups.merge.stock.schema();
            let (rows, reservation) =
                groups.finish(schema, |call| Ok(vec![call.evaluate(EmitTo::All)?]))?;
            Ok::<_, DataFusionError>(rows.inspect(move |_| _ = &reservation).boxed())
        };
        Ok(stream::once(rows).try_flatten().boxed())
    }
}

struct Groups {
    merge: Arc<Merge>,
    numbering: Numbering,
    /// By row of the last batch.
    numbers: Vec<usize>,
    batch_size: usize,
    /// The keys by number: the columns of whole batches, and then those that are still packed.
    key_batches: Vec<Vec<ArrayRef>>,
    last_keys: Vec<u128>,
    calls: Vec<Box<dyn GroupsAccumulator>>,
    reservation: MemoryReservation,
}

impl Groups {
    /// Takes in a batch. If the pool has no room for it, it does nothing and says so.
    fn update(&mut self, batch: &RecordBatch) -> Result<bool> {
        let rows = batch.num_rows();
        let size = self.numbering.size_for(rows).map(|table| table + self.size_of_groups());
        if size.is_none_or(|size| self.reservation.try_resize(size).is_err()) {
            return Ok(false);
        }
        let packing = &self.merge.packing;
        let (keys, mut states) =
            batch.columns().split_at(self.merge.stock.group_expr().expr().len());
        self.numbering.assign(&packing.pack(keys, rows)?, &mut self.numbers, &mut self.last_keys);
        let whole = self.last_keys.len() / self.batch_size * self.batch_size;
        for keys in self.last_keys.drain(..whole).as_slice().chunks(self.batch_size) {
            self.key_batches.push(packing.unpack(keys)?);
        }
        for (call, &width) in self.calls.iter_mut().zip(&self.merge.widths).filter(|_| rows > 0) {
            let own;
            (own, states) = states.split_at(width);
            call.merge_batch(own, &self.numbers, self.numbering.len())?;
        }
        Ok(true)
    }

    fn size_of_groups(&self) -> usize {
        let states = self.calls.iter().map(|call| call.size());
        self.numbering.len() * self.merge.packing.bytes() + states.sum::<usize>()
    }

    /// The keys, and what `columns` gives for each call.
    fn finish(
        mut self,
        schema: SchemaRef,
        columns: fn(&mut dyn GroupsAccumulator) -> Result<Vec<ArrayRef>>,
    ) -> Result<(Batches, MemoryReservation)> {
        // The table goes, and the step above may need its memory.
        self.reservation.shrink(self.reservation.size().saturating_sub(self.size_of_groups()));
        if !self.last_keys.is_empty() {
            self.key_batches.push(self.merge.packing.unpack(&self.last_keys)?);
        }
        let mut values = Vec::new();
        for call in self.calls.iter_mut().filter(|_| !self.key_batches.is_empty()) {
            values.extend(columns(call.as_mut())?);
        }
        let starts = (0..).step_by(self.batch_size);
        let batches = self.key_batches.into_iter().zip(starts).map(move |(mut columns, start)| {
            let rows = columns[0].len();
            columns.extend(values.iter().map(|all| all.slice(start, rows)));
            Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
        });
        Ok((stream::iter(batches).boxed(), self.reservation))
    }

    /// DataFusion's step, which can spill, gets the states so far and the rest.
    fn left_to_stock(self, rest: Batches, task: &Task) -> Result<Batches> {
        let stock = self.merge.stock.clone();
        let (states, _) = self.finish(stock.input().schema(), |call| call.state(EmitTo::All))?;
        task.fall_back(&(Arc::new(stock) as Plan), states.chain(rest).boxed())
    }
}
