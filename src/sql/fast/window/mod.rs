//! `EnumWindowExec`: window functions and aggregates, each for a whole window partition at once.
//!
//! DataFusion's streaming window computes them row by row. Above a sort there is nothing to stream.

mod frames;
mod moving;
mod picked;

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{concat, concat_batches, partition};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::utils::get_row_at_idx;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{TryEmitter, async_try_stream};
use datafusion::functions_window::lead_lag::WindowShift;
use datafusion::functions_window::rank::Rank;
use datafusion::functions_window::row_number::RowNumber;
use datafusion::logical_expr::WindowUDF;
use datafusion::physical_expr::window::{StandardWindowExpr, WindowExpr};
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec, WindowUDFExpr};
use futures::{StreamExt, TryStreamExt};

use self::frames::Frame;
use self::moving::Moving;
use self::picked::Picked;
use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, slices, stock_node};
use super::kernel_exprs::{Expr, is_plain};
use super::task::{Batches, Held, Task};

/// A partition's text must fit the offsets of one array.
const MAX_HELD_BYTES: usize = 1 << 30;

/// The function of a call, unless that is an aggregate.
pub(super) fn function_of(call: &Arc<dyn WindowExpr>) -> Option<&Arc<WindowUDF>> {
    let standard = call.as_any().downcast_ref::<StandardWindowExpr>()?.get_standard_func_expr();
    Some(standard.as_any().downcast_ref::<WindowUDFExpr>()?.fun())
}

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let (calls, input) = if let Some(stock) = plan.downcast_ref::<WindowAggExec>() {
        (stock.window_expr(), Arc::clone(stock.input()))
    } else if let Some(stock) = plan.downcast_ref::<BoundedWindowAggExec>()
        && stock.input_order_mode == InputOrderMode::Sorted
        && stock.state_observer().is_none()
    {
        (stock.window_expr(), Arc::clone(stock.input()))
    } else {
        return Ok(None);
    };
    let keys = calls.first().map_or(Vec::new(), |call| call.partition_by().to_vec());
    let is_flat = input.schema().fields().iter().all(|field| {
        let data_type = field.data_type();
        data_type.is_primitive() || data_type.is_string() || *data_type == DataType::Boolean
    });
    let applies = stock_node::<SortExec>(&input).is_some()
        && is_flat
        && !keys.is_empty()
        && keys.iter().all(is_plain)
        && calls.iter().all(|call| call.partition_by() == keys);
    if !applies {
        return Ok(None);
    }
    let calls = Vec::from_iter(calls.iter().map(|call| Call::of(call, &input.schema())));
    let window = Window { stock: Arc::clone(plan), input, keys, calls };
    // That one goes by whole partitions too, but first copies all its input into one batch.
    let gains = plan.is::<WindowAggExec>() || window.calls.iter().all(Call::gains);
    Ok(gains.then(|| KernelExec::plan(plan, window)))
}

#[derive(Debug)]
struct Call {
    stock: Arc<dyn WindowExpr>,
    /// Without it, DataFusion computes the call, a partition at a time.
    own: Option<(Frame, OverFrames)>,
}

#[derive(Debug)]
enum OverFrames {
    Moving(Moving),
    Picked(Picked),
}

impl Call {
    fn of(call: &Arc<dyn WindowExpr>, schema: &Schema) -> Self {
        let frame = call.get_window_frame();
        let function = match function_of(call) {
            Some(_) => Picked::of(&**call).map(OverFrames::Picked),
            // DataFusion computes this once for the partition.
            None if frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded() => None,
            None => Moving::of(&**call, schema).map(OverFrames::Moving),
        };
        Self { stock: Arc::clone(call), own: Frame::of(&**call, schema).zip(function) }
    }

    /// Whether it is faster on a whole partition than row by row.
    fn gains(&self) -> bool {
        let function = function_of(&self.stock).map(|function| function.inner());
        self.own.is_some()
            || function.is_some_and(|own| {
                own.is::<WindowShift>() || own.is::<Rank>() || own.is::<RowNumber>()
            })
    }

    fn evaluate(&self, rows: &RecordBatch, partitions: &[Range<usize>]) -> Result<ArrayRef> {
        if let Some((frame, function)) = &self.own
            && let Some(frames) = frame.of_rows(rows, partitions)?
        {
            return match function {
                OverFrames::Moving(moving) => moving.evaluate(rows, frames),
                OverFrames::Picked(picked) => picked.evaluate(rows, frames),
            };
        }
        let of = |part: &Range<usize>| self.stock.evaluate(&rows.slice(part.start, part.len()));
        let values = partitions.iter().map(of).collect::<Result<Vec<_>>>()?;
        Ok(concat(&values.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }
}

#[derive(Debug)]
struct Window {
    stock: Plan,
    input: Plan,
    keys: Vec<Expr>,
    calls: Vec<Call>,
}

type Output = TryEmitter<RecordBatch, DataFusionError>;

impl Window {
    fn keys_of(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        self.keys.iter().map(|key| key.evaluate(batch)?.into_array(batch.num_rows())).collect()
    }

    async fn run(self: Arc<Self>, mut input: Batches, task: Task, mut out: Output) -> Result<()> {
        // The last partition so far, which the next batch may go on with.
        let (mut open, mut open_key) = (Held::new(task.spillable()), Vec::new());
        let (mut has_room, copy) = (true, task.spillable());
        while has_room && let Some(batch) = input.try_next().await? {
            let keys = self.keys_of(&batch)?;
            let mut ranges = partition(&keys)?.ranges();
            let Some(last) = ranges.pop() else { continue };
            let mut first = 0;
            if get_row_at_idx(&keys, 0)? == open_key && !ranges.is_empty() {
                first = ranges.remove(0).end;
                open.push(batch.slice(0, first));
            }
            let last_key = get_row_at_idx(&keys, last.start)?;
            if last.start > 0 || last_key != open_key {
                self.close(&mut open, &task, &mut out).await?;
                if !ranges.is_empty() {
                    let whole = batch.slice(first, last.start - first);
                    let ranges = ranges.iter().map(|range| range.start - first..range.end - first);
                    out.emit(self.with_values(whole, ranges)?).await;
                }
            }
            open_key = last_key;
            has_room = open.push(batch.slice(last.start, last.len()))
                && open.size() <= MAX_HELD_BYTES
                && copy.try_resize(2 * open.size()).is_ok();
        }
        if has_room {
            return self.close(&mut open, &task, &mut out).await;
        }
        drop(copy);
        let mut rest = task.fall_back(&self.stock, open.then(input))?;
        while let Some(batch) = rest.try_next().await? {
            out.emit(batch).await;
        }
        Ok(())
    }

    /// Gives the rows that are held, which are one whole partition.
    async fn close(&self, open: &mut Held, task: &Task, out: &mut Output) -> Result<()> {
        let whole = concat_batches(&self.input.schema(), open.batches())?;
        while open.pop().is_some() {}
        if whole.num_rows() > 0 {
            let all = 0..whole.num_rows();
            for batch in slices(&self.with_values(whole, [all].into_iter())?, task.batch_size()) {
                out.emit(batch).await;
            }
        }
        Ok(())
    }

    fn with_values(
        &self,
        rows: RecordBatch,
        ranges: impl Iterator<Item = Range<usize>>,
    ) -> Result<RecordBatch> {
        let (ranges, mut columns) = (Vec::from_iter(ranges), rows.columns().to_vec());
        for call in &self.calls {
            columns.push(call.evaluate(&rows, &ranges)?);
        }
        Ok(RecordBatch::try_new(self.stock.schema(), columns)?)
    }
}

impl Kernel for Window {
    fn name(&self) -> &'static str {
        "EnumWindowExec"
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let (input, task) = (start.input(&self.input)?, start.task.clone());
        Ok(async_try_stream(move |out| self.run(input, task, out)).boxed())
    }
}
