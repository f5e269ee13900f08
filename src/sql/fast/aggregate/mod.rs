//! `EnumAggregateExec`: the first step of an aggregation, with no hashing and no `CASE` built.
//!
//! DataFusion's final step merges what it gives, so it may give a group more than once. That is how
//! it frees memory, follows a growing range, and serves grouping sets, functions of enums and a
//! `CASE` of constants: rows are grouped once by the enums and branches, and the keys are worked out
//! for the groups.

mod call;
mod distinct;
mod fold;
mod grouped;
mod groups;
mod merge;
mod numbering;
mod totals;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::projection::ProjectionExec;

pub(super) use call::{Simple, simple, states_merge_in_any_order};

use super::Plan;
use super::kernel_exec::stock_node;
use super::task::{Batches, Task};
use crate::sql::fast::kernel_exprs::{Expr, enum_inputs, inlined, widened_column};

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(stock) = plan.downcast_ref::<AggregateExec>() else { return Ok(None) };
    // DataFusion streams sorted input and stops early at a limit, which this would not.
    if plan.output_ordering().is_some() || stock.input().boundedness().is_unbounded() {
        return Ok(None);
    } else if stock.mode().input_mode() != AggregateInputMode::Raw {
        return merge::replace(plan, stock);
    }
    let applies = (stock.limit_options().is_none() || !stock.aggr_expr().is_empty())
        && !stock.group_expr().input_exprs().iter().any(is_volatile);
    match applies {
        true if stock.group_expr().is_true_no_grouping() => totals::replace(plan, stock),
        true => grouped::replace(plan, stock),
        false => Ok(None),
    }
}

/// The rows that are read: the aggregate's input, or that of a projection which only hides enums
/// and narrow numbers.
#[derive(Debug)]
struct Source {
    rows: Plan,
    schema: SchemaRef,
    skipped: Option<Plan>,
}

impl Source {
    fn of(stock: &AggregateExec) -> Self {
        let is_free = |projection: &&ProjectionExec| {
            let schema = projection.input().schema();
            let is_free = |expr: Expr| {
                widened_column(&expr, &schema).is_some()
                    || enum_inputs(&expr, &schema)
                        .is_some_and(|inputs| inputs.iter().all(|input| input.is::<Column>()))
            };
            let arguments = stock.aggr_expr().iter().flat_map(|call| {
                call.expressions()
                    .into_iter()
                    .chain(call.order_bys().iter().map(|key| Arc::clone(&key.expr)))
            });
            let filters = stock.filter_expr().iter().flatten().cloned();
            let mut exprs =
                stock.group_expr().input_exprs().into_iter().chain(arguments).chain(filters);
            projection.projection_expr().expr_iter().all(is_free)
                && exprs.all(|expr| inlined(&expr, projection.projection_expr()).is_some())
        };
        let skipped = stock_node(stock.input()).filter(is_free);
        let rows = Arc::clone(skipped.map_or(stock.input(), ProjectionExec::input));
        Self { schema: rows.schema(), rows, skipped: skipped.map(|_| Arc::clone(stock.input())) }
    }

    /// An expression of the aggregate, over these rows.
    fn expr(&self, expr: &Expr) -> Result<Expr> {
        match self.skipped.as_ref().and_then(stock_node::<ProjectionExec>) {
            Some(projection) => inlined(expr, projection.projection_expr())
                .ok_or_else(|| internal_datafusion_err!("{expr} was found to be movable")),
            None => Ok(Arc::clone(expr)),
        }
    }

    /// The output of one of DataFusion's aggregates for some of these rows.
    fn fall_back(&self, aggregate: &Plan, mut rows: Batches, task: &Task) -> Result<Batches> {
        if let Some(projection) = &self.skipped {
            rows = task.fall_back(projection, rows)?;
        }
        task.fall_back(aggregate, rows)
    }
}
