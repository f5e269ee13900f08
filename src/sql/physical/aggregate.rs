//! `EnumAggregateExec`: partial aggregation by enum keys, with no hashing.
//!
//! It feeds DataFusion's accumulators and leaves the final step to DataFusion. A partial step may
//! emit a group more than once, which is how it gives memory back and passes odd rows on.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int16Array, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int8Type, Int16Type, SchemaRef};
use arrow_enum_kernels::{Code, Level, counts};
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::functions_aggregate::count::Count;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::{GroupsAccumulatorAdapter, PhysicalExpr};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, aggregate_expressions};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::Plan;
use super::dense_keys::{Groups, Layout};
use super::kernel_exec::{Kernel, KernelExec, details_of};
use super::predicate::with_codes;
use crate::array::validity_of;
use crate::error::Error;
use crate::types::AnyEnum;

/// Up to this many members, counting a batch's codes beats counting its rows one by one.
const MAX_COUNTED_MEMBERS: usize = 256;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(stock) = plan.downcast_ref::<AggregateExec>() else { return Ok(None) };
    let (keys, calls, input) = (stock.group_expr(), stock.aggr_expr(), stock.input());
    // DataFusion streams sorted input and stops early at a limit, which this would not.
    let applies = keys.is_single()
        && !keys.expr().is_empty()
        && stock.limit_options().is_none()
        && plan.output_ordering().is_none()
        && !input.boundedness().is_unbounded()
        && calls.iter().all(|call| call.order_bys().is_empty());
    let final_mode = match stock.mode() {
        AggregateMode::Partial if applies => None,
        AggregateMode::Single if applies => Some(AggregateMode::Final),
        AggregateMode::SinglePartitioned if applies => Some(AggregateMode::FinalPartitioned),
        _ => return Ok(None),
    };
    let type_of = |(key, _): &(Arc<dyn PhysicalExpr>, _)| {
        Ok(AnyEnum::from_field(&*key.return_field(&input.schema())?)?)
    };
    let Some(types) = keys.expr().iter().map(type_of).collect::<Result<Option<Vec<_>>>>()? else {
        return Ok(None);
    };
    let counted = match &types[..] {
        [only] if only.member_count() <= MAX_COUNTED_MEMBERS && only_counts_rows(stock) => {
            Some(only.clone())
        }
        _ => None,
    };
    let Some(layout) = Layout::new(types) else { return Ok(None) };

    let step = |mode, keys, input| {
        AggregateExec::try_new(
            mode,
            keys,
            calls.to_vec(),
            stock.filter_expr().to_vec(),
            input,
            stock.input_schema(),
        )
    };
    let partial = Arc::new(match final_mode {
        Some(_) => step(AggregateMode::Partial, keys.clone(), Arc::clone(input))?,
        None => stock.clone(),
    });
    let dense = Dense {
        stock: Arc::clone(&partial),
        layout: Arc::new(layout),
        counted,
        metrics: ExecutionPlanMetricsSet::new(),
    };
    let dense = KernelExec::plan(partial, dense);
    Ok(Some(match final_mode {
        Some(mode) => Arc::new(step(mode, keys.as_final(), dense)?),
        None => dense,
    }))
}

/// Whether each aggregate is `count(*)`, or there are none, as in `DISTINCT`.
fn only_counts_rows(stock: &AggregateExec) -> bool {
    let is_present = |arg: &Arc<dyn PhysicalExpr>| {
        arg.downcast_ref::<Literal>().is_some_and(|literal| !literal.value().is_null())
    };
    let counts_rows = |call: &Arc<AggregateFunctionExpr>| {
        call.fun().inner().is::<Count>()
            && !call.is_distinct()
            && call.expressions().iter().all(is_present)
    };
    stock.aggr_expr().iter().all(counts_rows) && stock.filter_expr().iter().all(Option::is_none)
}

#[derive(Debug)]
struct Dense {
    stock: Arc<AggregateExec>,
    layout: Arc<Layout>,
    /// The one key, if all that is wanted of a batch is how often each code occurs.
    counted: Option<AnyEnum>,
    metrics: ExecutionPlanMetricsSet,
}

impl Kernel for Dense {
    fn name(&self) -> &'static str {
        "EnumAggregateExec"
    }

    fn describe(&self) -> String {
        details_of(self.stock.as_ref())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let consumer =
            MemoryConsumer::new(format!("{}[{partition}]", self.name())).with_can_spill(true);
        let reservation = consumer.register(context.memory_pool());
        if reservation.try_grow(self.layout.slots() * size_of::<u32>()).is_err() {
            return self.stock.execute(partition, context);
        }
        let state = State {
            stock: Arc::clone(&self.stock),
            counted: self.counted.clone(),
            arguments: aggregate_expressions(self.stock.aggr_expr(), &AggregateMode::Partial, 0)?,
            accumulators: accumulators(&self.stock)?,
            groups: Groups::new(Arc::clone(&self.layout)),
            row_groups: Vec::new(),
            reservation,
            metrics: BaselineMetrics::new(&self.metrics, partition),
        };
        let batch_size = context.session_config().batch_size();
        let input = self.stock.input().execute(partition, context)?;
        let outputs = stream::try_unfold(Some((state, input)), |running| async move {
            let Some((mut state, mut input)) = running else { return Ok(None) };
            while let Some(batch) = input.try_next().await? {
                if let Some(output) = state.update(&batch)? {
                    return Ok(Some((state.record(output), Some((state, input)))));
                }
            }
            state.emit().map(|output| Some((state.record(output), None)))
        });
        let in_batches = outputs.map_ok(move |output: RecordBatch| {
            let starts = (0..output.num_rows()).step_by(batch_size);
            stream::iter(starts.map(move |start| {
                Ok(output.slice(start, batch_size.min(output.num_rows() - start)))
            }))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.stock.schema(),
            in_batches.try_flatten().boxed(),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

fn accumulators(stock: &AggregateExec) -> Result<Vec<Box<dyn GroupsAccumulator>>> {
    let accumulator = |call: &Arc<AggregateFunctionExpr>| {
        if call.groups_accumulator_supported() {
            return call.create_groups_accumulator();
        }
        let call = Arc::clone(call);
        Ok(Box::new(GroupsAccumulatorAdapter::new(move || call.create_accumulator())) as _)
    };
    stock.aggr_expr().iter().map(accumulator).collect()
}

/// The aggregation of one partition.
struct State {
    stock: Arc<AggregateExec>,
    counted: Option<AnyEnum>,
    arguments: Vec<Vec<Arc<dyn PhysicalExpr>>>,
    accumulators: Vec<Box<dyn GroupsAccumulator>>,
    groups: Groups,
    row_groups: Vec<usize>,
    reservation: MemoryReservation,
    metrics: BaselineMetrics,
}

impl State {
    /// Takes in a batch, and gives output if some cannot be held.
    fn update(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let time = self.metrics.elapsed_compute().clone();
        let _timer = time.timer();
        let evaluate =
            |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(batch)?.into_array(batch.num_rows());
        let keys = self
            .stock
            .group_expr()
            .expr()
            .iter()
            .map(|(key, _)| evaluate(key))
            .collect::<Result<Vec<_>>>()?;
        if batch.num_rows() == 0 || self.merge_counts(&keys)? {
            return Ok(None);
        }
        let filter_of = |filter: &Option<_>| {
            filter.as_ref().map(|filter| Ok(evaluate(filter)?.as_boolean().clone())).transpose()
        };
        let filters = self
            .stock
            .filter_expr()
            .iter()
            .map(filter_of)
            .collect::<Result<Vec<Option<BooleanArray>>>>()?;
        // An argument may fail on the rows that its filter drops.
        let arguments = self.arguments.iter().zip(&filters).map(|(arguments, filter)| {
            let on_kept_rows = |argument: &Arc<dyn PhysicalExpr>| match filter {
                Some(kept) if !argument.children().is_empty() => {
                    argument.evaluate_selection(batch, kept)?.into_array(batch.num_rows())
                }
                _ => evaluate(argument),
            };
            arguments.iter().map(on_kept_rows).collect()
        });
        let arguments = arguments.collect::<Result<Vec<Vec<_>>>>()?;
        let inputs = self.accumulators.iter_mut().zip(arguments.iter().zip(&filters));

        if !self.groups.assign(&keys, &mut self.row_groups)? {
            let states = inputs.map(|(accumulator, (values, filter))| {
                accumulator.convert_to_state(values, filter.as_ref())
            });
            return output(self.stock.schema(), keys, states).map(Some);
        }
        for (accumulator, (values, filter)) in inputs {
            accumulator.update_batch(
                values,
                &self.row_groups,
                filter.as_ref(),
                self.groups.len(),
            )?;
        }
        let size = self.groups.size()
            + self.accumulators.iter().map(|accumulator| accumulator.size()).sum::<usize>();
        if size > self.reservation.size() && self.reservation.try_resize(size).is_err() {
            return self.emit().map(Some);
        }
        Ok(None)
    }

    /// Hands `count(*)` one number a member, and says whether that was possible.
    fn merge_counts(&mut self, keys: &[ArrayRef]) -> Result<bool> {
        let (Some(enum_type), [key]) = (&self.counted, keys) else { return Ok(false) };
        let mut runs: Vec<_> = with_codes!(key, codes => {
            let expected: Vec<_> = enum_type.codes().iter().map(|&code| Code::truncate(code)).collect();
            let runs = counts(Level::new(), codes, validity_of(key.nulls()), &expected);
            runs.into_iter().map(|(code, rows)| (Some(code.widen()), rows)).collect()
        });
        runs.extend((key.null_count() > 0).then(|| (None, key.null_count())));
        let distinct =
            cast(&runs.iter().map(|&(code, _)| code).collect::<Int16Array>(), key.data_type())?;
        if !self.groups.assign(&[distinct], &mut self.row_groups)? {
            return Ok(false);
        }
        let rows =
            [Arc::new(Int64Array::from_iter_values(runs.iter().map(|&(_, rows)| rows as i64)))
                as _];
        for accumulator in &mut self.accumulators {
            accumulator.merge_batch(&rows, &self.row_groups, self.groups.len())?;
        }
        Ok(true)
    }

    fn emit(&mut self) -> Result<RecordBatch> {
        if self.groups.len() == 0 {
            return Ok(RecordBatch::new_empty(self.stock.schema()));
        }
        let full = std::mem::replace(&mut self.accumulators, accumulators(&self.stock)?);
        let states = full.into_iter().map(|mut accumulator| accumulator.state(EmitTo::All));
        let batch = output(self.stock.schema(), self.groups.take_keys()?, states);
        self.reservation.shrink(self.reservation.size().saturating_sub(self.groups.size()));
        batch
    }

    fn record(&self, output: RecordBatch) -> RecordBatch {
        self.metrics.record_output(output.num_rows());
        output
    }
}

fn output(
    schema: SchemaRef,
    mut columns: Vec<ArrayRef>,
    states: impl Iterator<Item = Result<Vec<ArrayRef>>>,
) -> Result<RecordBatch> {
    for state in states {
        columns.extend(state?);
    }
    Ok(RecordBatch::try_new(schema, columns)?)
}
