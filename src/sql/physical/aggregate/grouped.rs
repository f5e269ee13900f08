//! Aggregates with keys. Whatever does not fit a layout or the pool is left to DataFusion.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, TryEmitter, async_try_stream};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{
    AggregateExec, AggregateMode, PhysicalGroupBy, evaluate_group_by,
};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, Time,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::Source;
use super::call::{Call, Simple, states_merge_in_any_order};
use super::fold::is_folded;
use super::groups::Groups;
use crate::sql::exprs::{Expr, enum_inputs, on_kernels, over_columns};
use crate::sql::physical::Plan;
use crate::sql::physical::expressions::aggregate_on_kernels;
use crate::sql::physical::kernel_exec::{Kernel, KernelExec, details_of, output, slices};
use crate::sql::physical::rerun::{Batches, resumed, run_over};
use crate::sql::physical::slots::Layout;
use crate::types::AnyEnum;
use crate::types::nested::is_enum;

/// Up to this many members, counting a batch's codes beats counting its rows one by one.
const MAX_COUNTED_MEMBERS: usize = 256;
/// Slots pay once there is a row for this many, beyond the first few.
const SLOTS_A_ROW: usize = 8;
const FREE_SLOTS: usize = 4096;
/// Keys that keep leaving their ranges are not few.
const MAX_LAYOUTS: usize = 32;

pub(super) fn replace(plan: &Plan, stock: &AggregateExec) -> Result<Option<Plan>> {
    let (source, written, calls) = (Source::of(stock), stock.group_expr(), stock.aggr_expr());
    let may_merge = calls.iter().all(states_merge_in_any_order);
    let takes_any_order =
        *stock.mode() == AggregateMode::Partial && stock.input().output_ordering().is_none();
    let has_order = calls.iter().any(|call| !call.order_bys().is_empty());
    if !may_merge && !written.is_single() || !takes_any_order && has_order {
        return Ok(None);
    }
    let exprs =
        written.input_exprs().iter().map(|key| source.expr(key)).collect::<Result<Vec<_>>>()?;
    let mut bases: Vec<Expr> = Vec::new();
    for key in &exprs {
        let inputs = enum_inputs(key, &source.schema).filter(|_| may_merge);
        for base in inputs.unwrap_or_else(|| vec![Arc::clone(key)]) {
            bases.extend((!bases.contains(&base)).then_some(base));
        }
    }
    let fields =
        bases.iter().map(|base| base.return_field(&source.schema)).collect::<Result<Vec<_>>>()?;
    let Some(layout) = Layout::new(&fields) else { return Ok(None) };
    let calls = Call::all(stock, &source, is_folded)?;
    let counts_rows = |call: &Call| {
        call.simple == Some(Simple::Count) && call.arguments.is_empty() && call.filter.is_none()
    };
    let counted = match &fields[..] {
        [only] if calls.iter().all(counts_rows) => AnyEnum::from_field(only)?,
        _ => None,
    };
    let named = exprs
        .iter()
        .zip(written.expr())
        .map(|(key, (_, name))| Ok((over_columns(key, &bases)?, name.clone())));
    let keys = PhysicalGroupBy::new(
        named.collect::<Result<_>>()?,
        written.null_expr().to_vec(),
        written.groups().to_vec(),
        written.has_grouping_set(),
    );
    let fields =
        fields.iter().map(|field| Field::clone(field).with_name("member").with_nullable(true));
    let bases = bases
        .into_iter()
        .map(|base| Ok(on_kernels(base, &source.schema)?.data))
        .collect::<Result<_>>()?;
    let dense = Dense {
        steps: Steps::of(stock)?,
        bases,
        base_schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        keys,
        layout,
        calls: calls.into(),
        counted: counted.filter(|known| known.member_count() <= MAX_COUNTED_MEMBERS),
        source,
        metrics: ExecutionPlanMetricsSet::new(),
    };
    Ok(Some(KernelExec::plan(Arc::clone(plan), Arc::new(dense))))
}

/// DataFusion's aggregate, and the same in two steps if it has one.
#[derive(Debug)]
struct Steps {
    whole: Plan,
    partial: Plan,
    last: Option<Plan>,
}

impl Steps {
    fn of(stock: &AggregateExec) -> Result<Self> {
        let fast = |step: AggregateExec| {
            Ok::<Plan, DataFusionError>(
                aggregate_on_kernels(&step)?.unwrap_or_else(|| Arc::new(step)),
            )
        };
        let whole = fast(stock.clone())?;
        if *stock.mode() == AggregateMode::Partial {
            return Ok(Self { partial: Arc::clone(&whole), whole, last: None });
        }
        let step = |mode, keys: PhysicalGroupBy, input: &Plan| {
            let (calls, filters) = (stock.aggr_expr().to_vec(), stock.filter_expr().to_vec());
            AggregateExec::try_new(
                mode,
                keys,
                calls,
                filters,
                Arc::clone(input),
                stock.input_schema(),
            )
        };
        let partial =
            fast(step(AggregateMode::Partial, stock.group_expr().clone(), stock.input())?)?;
        let last = step(AggregateMode::Final, stock.group_expr().as_final(), &partial)?;
        Ok(Self { whole, partial, last: Some(Arc::new(last)) })
    }
}

#[derive(Debug)]
struct Dense {
    steps: Steps,
    source: Source,
    /// What rows are grouped by.
    bases: Vec<Expr>,
    base_schema: SchemaRef,
    /// The keys, over the bases.
    keys: PhysicalGroupBy,
    layout: Layout,
    calls: Arc<[Call]>,
    /// The one base, if all that is wanted of a batch is how often each code occurs.
    counted: Option<AnyEnum>,
    metrics: ExecutionPlanMetricsSet,
}

impl Kernel for Arc<Dense> {
    fn name(&self) -> &'static str {
        "EnumAggregateExec"
    }

    fn describe(&self) -> String {
        details_of(self.steps.whole.as_ref())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let consumer =
            MemoryConsumer::new(format!("{}[{partition}]", self.name())).with_can_spill(true);
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let input = self.source.rows.execute(partition, Arc::clone(&context))?.fuse().boxed();
        let run = Run {
            dense: Arc::clone(self),
            reservation: consumer.register(context.memory_pool()),
            time: metrics.elapsed_compute().clone(),
            context,
        };
        Ok(output(self.steps.whole.schema(), stream::once(run.start(input)).try_flatten(), metrics))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

/// The aggregation of one partition.
struct Run {
    dense: Arc<Dense>,
    context: Arc<TaskContext>,
    reservation: MemoryReservation,
    time: Time,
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
    async fn start(self, mut input: Batches) -> Result<Batches> {
        let (dense, context) = (Arc::clone(&self.dense), Arc::clone(&self.context));
        let (mut layout, mut held, mut rows) = (dense.layout.clone(), Vec::new(), 0);
        while let Some(batch) = input.try_next().await? {
            let is_known = dense.base_schema.fields().iter().all(|field| is_enum(field));
            let wider = self.reserved(if is_known {
                Some(layout)
            } else {
                layout.widened(&self.bases(&batch)?)
            });
            rows += batch.num_rows();
            held.push(batch);
            let Some(wider) = wider else { break };
            if rows > 0 && wider.slots() <= FREE_SLOTS + rows * SLOTS_A_ROW {
                let states =
                    async_try_stream(|out| self.states(wider, resumed(held, input), out)).boxed();
                return match &dense.steps.last {
                    Some(last) => run_over(last, states, &context),
                    None => Ok(states),
                };
            }
            layout = wider;
        }
        drop(self);
        dense.source.run(&dense.steps.whole, resumed(held, input), &context)
    }

    async fn states(self, layout: Layout, mut input: Batches, mut out: Output) -> Result<()> {
        let dense = &self.dense;
        let (mut groups, mut layouts) = (Groups::new(layout, &dense.calls)?, 1);
        while let Some(batch) = input.try_next().await? {
            loop {
                let (has_slots, bases) = {
                    let (_timer, bases) = (self.time.timer(), self.bases(&batch)?);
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
                    let rest = resumed(Vec::from_iter((!has_slots).then_some(batch)), input);
                    let mut states = dense.source.run(&dense.steps.partial, rest, &self.context)?;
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
            for slice in slices(&batch, self.context.session_config().batch_size()) {
                out.emit(slice).await;
            }
        }
        Ok(())
    }
}
