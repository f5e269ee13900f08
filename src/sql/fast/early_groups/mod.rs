//! An aggregate over a join groups by the join's key first, and then joins the groups.
//!
//! That is done where the key is an enum. It is also done for the few values of a foreign key, where
//! the aggregate would hash a dimension's text for each row, as in `GROUP BY supplier.name`.
//!
//! A state that meets two rows of the other side is merged twice, just as its rows would have been.

mod sets;
mod side;

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{JoinSide, JoinType};
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;

use self::sets::in_each_set;
use self::side::{Early, Key};
use super::Plan;
use super::aggregate::{simple, states_merge_in_any_order};
use super::join::{Size, origins_of, values_of};
use super::kernel_exec::reads_files;
use super::kernel_exprs::{Expr, column_of, enum_inputs, inlined};
use super::slots::can_be_dense;

/// Grouping by a foreign key pays if each partition has this many rows for a group.
const ROWS_A_GROUP: f64 = 4.0;

pub(super) fn replace(plan: &Plan, partitions: usize) -> Option<Plan> {
    let stock = plan.downcast_ref::<AggregateExec>()?;
    let applies = *stock.mode() == AggregateMode::Partial
        && stock.limit_options().is_none()
        && plan.output_ordering().is_none()
        && !plan.boundedness().is_unbounded();
    let groups = applies.then(|| below_join(stock, None, partitions))??;
    if stock.group_expr().is_single() { Some(groups) } else { in_each_set(stock, groups).ok() }
}

/// The states for all the keys of `stock` together. `above` describes those keys, if it has itself
/// been moved below a join.
#[recursive::recursive]
fn below_join(stock: &AggregateExec, above: Option<&[Key]>, partitions: usize) -> Option<Plan> {
    let (mut below, mut projections) = (stock.input(), Vec::new());
    while let Some(projection) = below.downcast_ref::<ProjectionExec>() {
        projections.push(projection);
        below = projection.input();
    }
    let join = below.downcast_ref::<HashJoinExec>()?;
    let applies = stock.aggr_expr().iter().all(may_run_early)
        && !join.null_aware
        && below.fetch().is_none()
        && below.dynamic_expressions_produced().is_empty()
        && !join.filter().is_some_and(|filter| is_volatile(filter.expression()))
        && !projections
            .iter()
            .flat_map(|projection| projection.expr())
            .any(|column| is_volatile(&column.expr));
    // For totals, a join that only picks rows is cheaper than groups, as long as it runs by index.
    let only_picks = matches!(join.join_type(), JoinType::RightSemi | JoinType::RightAnti);
    let applies =
        applies && !(only_picks && stock.group_expr().is_empty() && !reads_files(below).ok()?);
    // A side that is collected is the small one.
    let sides = [JoinSide::Right, JoinSide::Left].into_iter();
    let mut sides = sides.filter(|&side| applies && keeps_rows_of(*join.join_type(), side));
    let is_large =
        |side| side == JoinSide::Right || *join.partition_mode() != PartitionMode::CollectLeft;
    let origins = origins_of(join);
    sides.find_map(|side| {
        let (input, other) = match side {
            JoinSide::Left => (join.left(), join.right()),
            _ => (join.right(), join.left()),
        };
        let early =
            Early { stock, projections: &projections, join, origins: &origins, side, input, other };
        let keys = is_large(side).then(|| early.side_keys(above))??;
        let is_on_enums = above.is_none()
            && keys.iter().all(|key| key.is_given || has_few_values(&key.expr, input));
        let grouped: Plan = if is_on_enums {
            Arc::new(early.grouped(&keys)?)
        } else if !stock.group_expr().expr().iter().any(|(key, _)| is_hashed(key, stock.input())) {
            return None;
        } else if keys.iter().any(|key| is_hashed(&key.expr, input)) {
            below_join(&early.grouped(&keys)?, Some(&keys), partitions)?
        } else {
            let values = |key: &Key| values_of(&key.expr, input).or(key.most_values);
            let groups = keys.iter().map(values).product::<Option<f64>>()? * partitions as f64;
            let pays = groups * ROWS_A_GROUP <= Size::of(input)?.kept;
            Arc::new(pays.then(|| early.grouped(&keys))??)
        };
        let joined = early.joined(&keys, grouped)?;
        // No sieve drops the keys without a partner here. They may be many, and all get NULL.
        let is_outer = matches!(join.join_type(), JoinType::Left | JoinType::Right);
        if is_outer && !is_on_enums { merged(stock, joined) } else { Some(joined) }
    })
}

/// The keys and states of `stock`, with those of one group merged within each partition.
fn merged(stock: &AggregateExec, states: Plan) -> Option<Plan> {
    let (schema, calls) = (states.schema(), stock.aggr_expr());
    let key = |key| (column_of(&schema, key), schema.field(key).name().clone());
    let keys = PhysicalGroupBy::new_single((0..stock.group_expr().expr().len()).map(key).collect());
    let (mode, filters) = (AggregateMode::PartialReduce, vec![None; calls.len()]);
    let merged =
        AggregateExec::try_new(mode, keys, calls.to_vec(), filters, states, stock.input_schema());
    Some(Arc::new(merged.ok()?))
}

/// Whether a key keeps an aggregate from grouping by array index.
fn is_hashed(key: &Expr, plan: &Plan) -> bool {
    !key.data_type(&plan.schema()).is_ok_and(|own| can_be_dense(&own)) && !has_few_values(key, plan)
}

fn may_run_early(call: &Arc<AggregateFunctionExpr>) -> bool {
    // The join copies a state for each row that it meets.
    let is_small =
        |state: &FieldRef| !state.data_type().is_nested() && !state.data_type().is_binary();
    // A program's own function may fail on the rows that the join drops.
    let is_builtin = || all_default_aggregate_functions().iter().any(|own| **own == *call.fun());
    states_merge_in_any_order(call)
        && call.state_fields().is_ok_and(|states| states.iter().all(is_small))
        && (simple(call).is_some() || is_builtin())
}

/// Whether the join never makes up a row of NULLs for this side.
fn keeps_rows_of(join_type: JoinType, side: JoinSide) -> bool {
    use JoinType::*;
    match side {
        JoinSide::Left => matches!(join_type, Inner | Left | LeftSemi | LeftAnti),
        _ => matches!(join_type, Inner | Right | RightSemi | RightAnti),
    }
}

/// Whether `expr` is a boolean, or a function of the enums in `plan` or in a projection's input.
fn has_few_values(expr: &Expr, plan: &Plan) -> bool {
    let below = |projection: &ProjectionExec| {
        inlined(expr, projection.projection_expr())
            .is_some_and(|expr| has_few_values(&expr, projection.input()))
    };
    enum_inputs(expr, &plan.schema()).is_some()
        || expr.data_type(&plan.schema()).is_ok_and(|own| own == DataType::Boolean)
        || plan.downcast_ref().is_some_and(below)
}
