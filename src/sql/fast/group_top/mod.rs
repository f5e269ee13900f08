//! `EnumGroupTopExec`: drops the rows that cannot be among the first `k` of their window partition.
//!
//! Once `k` rows of a partition have passed that sort strictly before a row, its `row_number` and
//! `rank` are above `k`. DataFusion then sorts and numbers the few that are left.

mod leaders;

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_window::rank::{dense_rank_udwf, rank_udwf};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_expr::{PhysicalSortExpr, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::windows::BoundedWindowAggExec;

use self::leaders::Leaders;
use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, kernel_of};
use super::sieve::chosen_rows;
use super::slots::Layout;
use super::task::Batches;
use super::window::function_of;
use crate::compute::Selection;
use crate::sql::fast::kernel_exprs::Expr;
use crate::sql::physical_tools::with_children;

/// The best keys of a partition are a sorted list, which is slow past this length.
const MAX_LIMIT: usize = 1000;
const MAX_SLOTS: usize = 1 << 17;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else { return Ok(None) };
    let bounds = split_conjunction(filter.predicate()).into_iter().filter_map(upper_bound);
    for (column, limit) in bounds {
        if let Some(input) = over_fewer_rows(filter.input(), column, limit)? {
            return with_children(plan, vec![input]).map(Some);
        }
    }
    Ok(None)
}

/// The column and `k`, if the condition holds only where `column <= k`.
fn upper_bound(condition: &Expr) -> Option<(usize, usize)> {
    let binary = condition.downcast_ref::<BinaryExpr>()?;
    let column = binary.left().downcast_ref::<Column>()?.index();
    let &ScalarValue::UInt64(Some(bound)) = binary.right().downcast_ref::<Literal>()?.value()
    else {
        return None;
    };
    let limit = match binary.op() {
        Operator::Eq | Operator::LtEq => bound,
        Operator::Lt => bound.checked_sub(1)?,
        _ => return None,
    };
    usize::try_from(limit)
        .ok()
        .filter(|limit| (1..=MAX_LIMIT).contains(limit))
        .map(|limit| (column, limit))
}

fn over_fewer_rows(plan: &Plan, column: usize, limit: usize) -> Result<Option<Plan>> {
    let source = match plan.downcast_ref::<ProjectionExec>() {
        Some(projection) => projection.expr()[column].expr.downcast_ref().map(Column::index),
        None => plan.is::<RepartitionExec>().then_some(column),
    };
    let input = match (source, plan.downcast_ref::<BoundedWindowAggExec>()) {
        (Some(column), _) => over_fewer_rows(plan.children()[0], column, limit)?,
        (_, Some(window)) => GroupTop::under(window, column, limit)
            .map(|top| below_sorting(window.input(), top, false))
            .transpose()?
            .flatten(),
        _ => None,
    };
    input.map(|input| with_children(plan, vec![input])).transpose()
}

fn below_sorting(plan: &Plan, top: GroupTop, is_sorted_above: bool) -> Result<Option<Plan>> {
    let only_moves_rows = plan.is::<SortExec>()
        || plan.is::<RepartitionExec>()
        || plan.is::<SortPreservingMergeExec>()
        || plan.is::<CoalescePartitionsExec>();
    if only_moves_rows && plan.fetch().is_none() {
        return below_sorting(plan.children()[0], top, is_sorted_above || plan.is::<SortExec>())?
            .map(|input| with_children(plan, vec![input]))
            .transpose();
    }
    // With no sort to save, the window streams, and a `LIMIT` above it may stop its input.
    Ok((is_sorted_above && kernel_of::<GroupTop>(plan).is_none())
        .then(|| GroupTop { input: Arc::clone(plan), ..top }.plan()))
}

/// Whether an expression can run twice, and travel without the plan around it.
fn stands_alone(expr: &Expr) -> bool {
    !is_volatile(expr)
        && expr.exists(|part| Ok(part.is::<ScalarSubqueryExpr>())).is_ok_and(|found| !found)
}

/// Whether the call is `dense_rank`, or `None` if it is no ranking at all.
fn counts_distinct(call: &Arc<dyn WindowExpr>) -> Option<bool> {
    let function = function_of(call)?;
    let is_dense = *function == dense_rank_udwf();
    (is_dense || *function == rank_udwf() || *function == row_number_udwf()).then_some(is_dense)
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct GroupTop {
    pub(in crate::sql) input: Plan,
    pub(in crate::sql) partition_by: Vec<Expr>,
    /// The first key of the order. Rows that tie on it all pass.
    pub(in crate::sql) order: PhysicalSortExpr,
    pub(in crate::sql) limit: usize,
    pub(in crate::sql) is_dense: bool,
}

impl GroupTop {
    pub(in crate::sql) fn plan(self) -> Plan {
        KernelExec::above(&Arc::clone(&self.input), self)
    }

    #[cfg(feature = "proto")]
    pub(in crate::sql) fn of(plan: &Plan) -> Option<&Self> {
        kernel_of(plan)
    }

    fn under(window: &BoundedWindowAggExec, column: usize, limit: usize) -> Option<Self> {
        let (calls, input) = (window.window_expr(), window.input());
        let call = calls.get(column.checked_sub(input.schema().fields().len())?)?;
        let is_alike = |other: &Arc<dyn WindowExpr>| {
            counts_distinct(other).is_some()
                && other.partition_by() == call.partition_by()
                && other.order_by() == call.order_by()
        };
        let top = Self {
            input: Arc::clone(input),
            partition_by: call.partition_by().to_vec(),
            order: call.order_by().first()?.clone(),
            limit,
            is_dense: counts_distinct(call)?,
        };
        (calls.iter().all(is_alike) && top.exprs().all(stands_alone) && top.layout().is_some())
            .then_some(top)
    }

    fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.partition_by.iter().chain([&self.order.expr])
    }

    fn layout(&self) -> Option<Layout> {
        let fields =
            self.partition_by.iter().map(|key| key.return_field(&self.input.schema()).ok());
        Layout::new(&fields.collect::<Option<Vec<_>>>()?)
    }
}

impl Kernel for GroupTop {
    fn name(&self) -> &'static str {
        "EnumGroupTopExec"
    }

    fn describe(&self) -> Option<String> {
        let keys: Vec<_> = self.partition_by.iter().map(ToString::to_string).collect();
        Some(format!("partition=[{}], key={}, k={}", keys.join(", "), self.order, self.limit))
    }

    fn over(&self, input: &Plan) -> Option<Plan> {
        Some(Self { input: Arc::clone(input), ..self.clone() }.plan())
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let mut leaders = Leaders {
            top: Self::clone(&self),
            layout: self.layout(),
            best: Vec::new(),
            bounds: Vec::new(),
            slots: Vec::new(),
            reservation: start.task.spillable(),
        };
        let choose = move |batch: RecordBatch| {
            let rows =
                leaders.choose(&batch)?.map_or(Selection::all(batch.num_rows()), Selection::new);
            Ok((batch, rows))
        };
        let shape = (self.input.schema(), start.task.batch_size());
        Ok(chosen_rows(start.input(&self.input)?, shape, choose))
    }
}
