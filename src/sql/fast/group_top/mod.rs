//! `EnumGroupTopExec`: drops the rows that cannot be among the first `k` of their window partition.
//!
//! Once `k` rows of a partition have passed that sort strictly before a row, its `row_number` and
//! `rank` are above `k`. DataFusion then sorts and numbers the few that are left.

mod leaders;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::functions_window::rank::{dense_rank_udwf, rank_udwf};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::window::{StandardWindowExpr, WindowExpr};
use datafusion::physical_expr::{PhysicalSortExpr, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowUDFExpr};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, apply_expression_roots,
};

use self::leaders::Leaders;
use super::Plan;
use super::filter::chosen_rows;
use super::kernel_exec::{spillable, with_children};
use super::slots::Layout;
use crate::sql::fast::exprs::Expr;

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
        (_, Some(window)) => GroupTopExec::of(window, column, limit)
            .map(|top| below_sorting(window.input(), top))
            .transpose()?
            .flatten(),
        _ => None,
    };
    input.map(|input| with_children(plan, vec![input])).transpose()
}

fn below_sorting(plan: &Plan, top: GroupTopExec) -> Result<Option<Plan>> {
    let only_moves_rows = plan.is::<SortExec>()
        || plan.is::<RepartitionExec>()
        || plan.is::<SortPreservingMergeExec>()
        || plan.is::<CoalescePartitionsExec>();
    if only_moves_rows && plan.fetch().is_none() {
        return below_sorting(plan.children()[0], top)?
            .map(|input| with_children(plan, vec![input]))
            .transpose();
    }
    Ok((!plan.is::<GroupTopExec>())
        .then(|| Arc::new(GroupTopExec { input: Arc::clone(plan), ..top }) as _))
}

/// Whether an expression can run twice, and travel without the plan around it.
fn stands_alone(expr: &Expr) -> bool {
    !is_volatile(expr)
        && expr.exists(|part| Ok(part.is::<ScalarSubqueryExpr>())).is_ok_and(|found| !found)
}

/// Whether the call is `dense_rank`, or `None` if it is no ranking at all.
fn counts_distinct(call: &Arc<dyn WindowExpr>) -> Option<bool> {
    let standard = call.as_any().downcast_ref::<StandardWindowExpr>()?.get_standard_func_expr();
    let function = standard.as_any().downcast_ref::<WindowUDFExpr>()?.fun();
    let is_dense = *function == dense_rank_udwf();
    (is_dense || *function == rank_udwf() || *function == row_number_udwf()).then_some(is_dense)
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct GroupTopExec {
    pub(in crate::sql) input: Plan,
    pub(in crate::sql) partition_by: Vec<Expr>,
    /// The first key of the order. Rows that tie on it all pass.
    pub(in crate::sql) order: PhysicalSortExpr,
    pub(in crate::sql) limit: usize,
    pub(in crate::sql) is_dense: bool,
    pub(in crate::sql) metrics: ExecutionPlanMetricsSet,
}

impl GroupTopExec {
    fn of(window: &BoundedWindowAggExec, column: usize, limit: usize) -> Option<Self> {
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
            metrics: ExecutionPlanMetricsSet::new(),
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

impl ExecutionPlan for GroupTopExec {
    fn name(&self) -> &str {
        "EnumGroupTopExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.exprs(), visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = datafusion::common::utils::take_function_args(self.name(), children)?;
        Ok(Arc::new(Self { input, metrics: ExecutionPlanMetricsSet::new(), ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (reservation, batch_size) =
            (spillable(self.name(), partition, &context), context.session_config().batch_size());
        let mut leaders = Leaders {
            top: self.clone(),
            layout: self.layout(),
            best: Vec::new(),
            bounds: Vec::new(),
            slots: Vec::new(),
            reservation,
        };
        let choose = move |batch: RecordBatch| {
            let rows =
                leaders.choose(&batch)?.unwrap_or_else(|| BooleanBuffer::new_set(batch.num_rows()));
            Ok((batch, rows))
        };
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        Ok(chosen_rows(
            self.input.execute(partition, context)?,
            (self.schema(), batch_size),
            metrics,
            choose,
        ))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

impl DisplayAs for GroupTopExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            write!(f, "{}: ", self.name())?;
        }
        let keys: Vec<_> = self.partition_by.iter().map(ToString::to_string).collect();
        write!(f, "partition=[{}], key={}, k={}", keys.join(", "), self.order, self.limit)
    }
}
