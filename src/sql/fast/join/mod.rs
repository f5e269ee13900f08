//! `EnumJoinExec`: a join on codes, or on integers that lie near each other, with no hashing.
//!
//! It reads the smaller side first. Where those keys allow no lookup, DataFusion's join takes over,
//! and gets only the rows of the larger side that can find a partner.

mod keys;
mod lookup;
mod sides;

use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat_batches;
use arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, JoinType, NullEquality, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

pub(super) use lookup::origins_of;
pub(super) use sides::collect_the_smaller;

use self::keys::Keys;
use self::lookup::Lookup;
use super::Plan;
use super::expressions::join_on_kernels;
use super::filter::chosen_rows;
use super::kernel_exec::{Kernel, KernelExec, consumer, details_of, output};
use super::rerun::{resumed, source};
use crate::sql::fast::exprs::Expr;

/// After so many batches in a row that nearly all find partners, the rest are not tested.
const MAX_VAIN_TESTS: usize = 4;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(stock) = plan.downcast_ref::<HashJoinExec>() else { return Ok(None) };
    let are_integers = |(left, right): &&(Expr, Expr)| match (
        left.data_type(&stock.left().schema()),
        right.data_type(&stock.right().schema()),
    ) {
        (Ok(ours), Ok(theirs)) => {
            ours == theirs
                && (ours.is_integer() || ours == DataType::Date32)
                && !is_volatile(left)
                && !is_volatile(right)
        }
        _ => false,
    };
    // A scan that prunes by the keys hears of them only from DataFusion's join.
    let applies = stock.null_equality() == NullEquality::NullEqualsNothing
        && *stock.partition_mode() != PartitionMode::Auto
        && plan.fetch().is_none()
        && plan.dynamic_expressions_produced().is_empty()
        && !plan.boundedness().is_unbounded();
    let Some(key) = stock.on().iter().find(are_integers).filter(|_| applies).cloned() else {
        return Ok(None);
    };
    let stock = join_on_kernels(stock)?;
    let drops_unmatched = !stock.null_aware && {
        use JoinType::*;
        matches!(stock.join_type(), Inner | Left | LeftSemi | LeftAnti | LeftMark | RightSemi)
    };
    let lookup = Lookup::of(&stock);
    Ok((drops_unmatched || lookup.is_some()).then(|| {
        let join = Arc::new(Join { stock, key, lookup, drops_unmatched });
        KernelExec::plan(
            Arc::clone(plan),
            Running { join, shared: OnceLock::new(), metrics: ExecutionPlanMetricsSet::new() },
        )
    }))
}

#[derive(Debug)]
struct Join {
    stock: HashJoinExec,
    /// One pair of integers among the keys.
    key: (Expr, Expr),
    lookup: Option<Lookup>,
    /// Whether a row of the larger side that finds no partner changes nothing.
    drops_unmatched: bool,
}

/// What the smaller side has made possible.
#[derive(Debug)]
enum Way {
    Lookup(Keys, RecordBatch),
    Stock(Plan),
}

type Prepared = Result<Arc<(Way, MemoryReservation)>, Arc<DataFusionError>>;

impl Join {
    async fn prepare(
        self: Arc<Self>,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<(Way, MemoryReservation)> {
        let (left, right) = (self.stock.left(), self.stock.right());
        let reservation = consumer("EnumJoinExec", partition).register(context.memory_pool());
        let (held, mut input) = (reservation.new_empty(), left.execute(partition, context)?.fuse());
        let (mut batches, mut arrays, mut fits) = (Vec::new(), Vec::new(), true);
        while fits && let Some(batch) = input.try_next().await? {
            let bytes =
                batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
            fits = held.try_grow(bytes.sum::<Result<usize, _>>()?).is_ok();
            arrays.push(self.key.0.evaluate(&batch)?.into_array(batch.num_rows())?);
            batches.push(batch);
        }
        let wants_rows = self.lookup.as_ref().is_some_and(Lookup::wants_rows);
        let right = match fits.then(|| Keys::of(&arrays, wants_rows, &reservation)).flatten() {
            Some(keys)
                if self.lookup.is_some()
                    && keys.has_rows() == wants_rows
                    && reservation.try_grow(held.size()).is_ok() =>
            {
                let rows = concat_batches(&left.schema(), batches.iter().filter(|_| wants_rows))?;
                return Ok((Way::Lookup(keys, rows), reservation));
            }
            Some(keys) if self.drops_unmatched => KernelExec::plan(
                Arc::clone(right),
                Matching {
                    rows: Arc::clone(right),
                    key: Arc::clone(&self.key.1),
                    keys: Arc::new(keys),
                },
            ),
            _ => Arc::clone(right),
        };
        let partitions = (partition, left.output_partitioning().partition_count());
        let left = source(left.schema(), resumed(batches, input.boxed()), partitions)?;
        let stock = self.stock.builder().with_new_children(vec![left, right])?.reset_state();
        Ok((Way::Stock(stock.build_exec()?), reservation))
    }
}

#[derive(Debug)]
struct Running {
    join: Arc<Join>,
    /// For all partitions, where the smaller side is collected into one.
    shared: OnceLock<Shared<BoxFuture<'static, Prepared>>>,
    metrics: ExecutionPlanMetricsSet,
}

impl Kernel for Running {
    fn name(&self) -> &'static str {
        "EnumJoinExec"
    }

    fn describe(&self) -> String {
        details_of(&self.join.stock)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let prepare = |partition| {
            Arc::clone(&self.join)
                .prepare(partition, Arc::clone(&context))
                .map_ok(Arc::new)
                .map_err(Arc::new)
                .boxed()
                .shared()
        };
        let prepared = match self.join.stock.partition_mode() {
            PartitionMode::CollectLeft => self.shared.get_or_init(|| prepare(0)).clone(),
            _ => prepare(partition),
        };
        let (join, metrics) =
            (Arc::clone(&self.join), BaselineMetrics::new(&self.metrics, partition));
        let rows = async move {
            let (prepared, schema) =
                (prepared.await.map_err(DataFusionError::Shared)?, join.stock.schema());
            if let Way::Stock(stock) = &prepared.0 {
                let rows = stock.execute(partition, context)?.inspect_ok(move |_| _ = &prepared);
                return Ok(output(schema, rows, metrics));
            }
            let (size, right) = (
                context.session_config().batch_size(),
                join.stock.right().execute(partition, context)?,
            );
            Ok::<_, DataFusionError>(chosen_rows(
                right,
                (schema, size),
                metrics,
                move |batch| match (&prepared.0, &join.lookup) {
                    (Way::Lookup(keys, left), Some(lookup)) => lookup.join(keys, left, &batch),
                    _ => datafusion::common::internal_err!("expected a lookup"),
                },
            ))
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.join.stock.schema(),
            stream::once(rows).try_flatten(),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

/// The rows of the larger side, without most of those that have none of the keys.
#[derive(Debug)]
struct Matching {
    rows: Plan,
    key: Expr,
    keys: Arc<Keys>,
}

impl Kernel for Matching {
    fn name(&self) -> &'static str {
        "EnumFilterExec"
    }

    fn describe(&self) -> String {
        self.key.to_string()
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (key, keys, mut vain_tests) = (Arc::clone(&self.key), Arc::clone(&self.keys), 0);
        let choose = move |batch: RecordBatch| {
            let rows = batch.num_rows();
            if vain_tests < MAX_VAIN_TESTS {
                let matched = keys.matches(&key.evaluate(&batch)?.into_array(rows)?)?;
                if matched.count_set_bits() <= rows / 2 {
                    vain_tests = 0;
                    return Ok((batch, matched));
                }
                vain_tests += 1;
            }
            Ok((batch, BooleanBuffer::new_set(rows)))
        };
        let shape = (self.rows.schema(), context.session_config().batch_size());
        let metrics = BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), partition);
        Ok(chosen_rows(self.rows.execute(partition, context)?, shape, metrics, choose))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        None
    }
}
