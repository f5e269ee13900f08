//! `EnumTopKFilterExec`: drops the rows that an `ORDER BY x ... LIMIT k` cannot return.
//!
//! Once `k` rows have passed whose first key sorts at or before some value, no row after that value
//! matters. One SIMD comparison a batch finds the rest. It also goes down as a [`Sieve`], so that the
//! filters and joins below move few rows.

mod cutoff;

use std::sync::Arc;
use std::task::Poll;

use arrow::array::RecordBatch;
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, TryStreamExt, future, stream};

use self::cutoff::{Cutoff, is_compared_exactly, is_converted};
use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, kernel_of, reads_files};
use super::sieve::{Sieve, Test};
use super::task::Batches;
use crate::compute::Selection;
use crate::sql::physical_tools::with_children;
use crate::types::AnyEnum;

/// The cutoff keeps up to so many values, outside the pool.
const MAX_NUMBERS: usize = 4096;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(sort) = plan.downcast_ref::<SortExec>() else { return Ok(None) };
    let (input, first) = (sort.input(), sort.expr().first());
    let (Some(limit), Some(column)) = (sort.fetch(), first.expr.downcast_ref::<Column>()) else {
        return Ok(None);
    };
    let data_type = first.expr.data_type(&input.schema())?;
    let has_ties = sort.expr().len() > 1 || !is_compared_exactly(&data_type);
    // DataFusion has a scan of files prune, unless many rows tie. On sorted input it stops early.
    let applies = match data_type {
        DataType::Int8 | DataType::Int16 => has_ties || !reads_files(input)?,
        _ if limit > MAX_NUMBERS || reads_files(input)? => false,
        _ if is_compared_exactly(&data_type) => true,
        // To convert them pays only where it keeps rows from being moved.
        _ => is_converted(&data_type) && input.exists(|node| Ok(moves_rows(node)))?,
    };
    if !applies || input.output_ordering().is_some() || kernel_of::<TopKFilter>(input).is_some() {
        return Ok(None);
    }
    let (input, column) = (Arc::clone(input), column.index());
    let filter = TopKFilter { input, column, options: first.options, limit, has_ties };
    with_children(plan, vec![filter.plan()]).map(Some)
}

fn moves_rows(plan: &Plan) -> bool {
    plan.is::<FilterExec>() || plan.is::<HashJoinExec>()
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct TopKFilter {
    pub(in crate::sql) input: Plan,
    pub(in crate::sql) column: usize,
    pub(in crate::sql) options: SortOptions,
    pub(in crate::sql) limit: usize,
    /// Whether a row at the cutoff may still beat one that has passed.
    pub(in crate::sql) has_ties: bool,
}

impl TopKFilter {
    pub(in crate::sql) fn plan(self) -> Plan {
        KernelExec::above(&Arc::clone(&self.input), self)
    }

    #[cfg(feature = "proto")]
    pub(in crate::sql) fn of(plan: &Plan) -> Option<&Self> {
        kernel_of(plan)
    }
}

impl Kernel for TopKFilter {
    fn name(&self) -> &'static str {
        "EnumTopKFilterExec"
    }

    fn describe(&self) -> Option<String> {
        let key = self.input.schema().field(self.column).name().clone();
        Some(format!("key={key} {}, k={}", self.options, self.limit))
    }

    fn over(&self, input: &Plan) -> Option<Plan> {
        Some(Self { input: Arc::clone(input), ..*self }.plan())
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let Self { column, options, limit, has_ties, .. } = *self;
        let field = self.input.schema().field(column).clone();
        let cutoff = Arc::new(Cutoff::new(field.data_type(), options, limit, has_ties));
        // No row can beat one that has the very first value, so the rest of the input is not read.
        let known = AnyEnum::from_field(&field)?.filter(|known| known.is_in_code_order());
        let best = known.filter(|_| !has_ties).and_then(|known| {
            let first =
                if options.descending { known.codes().last() } else { known.codes().first() };
            let may_be_null = field.is_nullable() && options.nulls_first;
            Some(Some(i64::from(*first?)).filter(|_| !may_be_null))
        });
        let sieve = Sieve { column, test: cutoff.clone(), is_global: false, is_optional: true };
        // With a sieve, a scan of files would no longer prune by DataFusion's own threshold.
        let sieves = if reads_files(&self.input)? { Vec::new() } else { vec![sieve] };
        let (mut input, _) = start.offering(&self.input, start.task.partition, sieves)?;
        let reached = Arc::clone(&cutoff);
        let input =
            stream::poll_fn(move |context| match best.is_some_and(|best| reached.is_at(best)) {
                true => Poll::Ready(None),
                false => input.poll_next_unpin(context),
            });
        let choose = move |batch: RecordBatch| {
            let key = batch.column(column);
            // This batch's own leaders count too, or the first would pass whole.
            let mut kept = Selection::new(cutoff.passing(key)?);
            cutoff.observe(&kept.of(key)?)?;
            if kept.count() > limit {
                kept = Selection::new(kept.rows() & &cutoff.up_to_last(key, true)?);
            }
            Ok((kept.count() > 0).then(|| kept.of_batch(&batch)).transpose()?)
        };
        // Rows are not gathered into larger batches, as the sieve may let no more come.
        Ok(input.try_filter_map(move |batch| future::ready(choose(batch))).boxed())
    }
}
