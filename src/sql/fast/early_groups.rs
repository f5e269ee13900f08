//! An aggregate over a join on an enum groups by that enum first, and then joins the few groups.
//!
//! A state that meets two rows of the other side is merged twice, just as its rows would have been.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, build_join_schema};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::Plan;
use super::aggregate::states_merge_in_any_order;
use super::join::origins_of;
use super::kernel_exec::reads_files;
use super::slots::can_be_dense;
use crate::sql::fast::kernel_exprs::{
    Expr, column_of, enum_inputs, inlined, is_total, with_columns,
};

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(stock) = plan.downcast_ref::<AggregateExec>() else { return Ok(None) };
    let (mut below, mut projections) = (stock.input(), Vec::new());
    while let Some(projection) = below.downcast_ref::<ProjectionExec>() {
        projections.push(projection);
        below = projection.input();
    }
    let Some(join) = below.downcast_ref::<HashJoinExec>() else { return Ok(None) };
    let applies = *stock.mode() == AggregateMode::Partial
        && stock.group_expr().is_single()
        && stock.limit_options().is_none()
        && stock.aggr_expr().iter().all(|call| states_merge_in_any_order(call) && is_small(call))
        && plan.output_ordering().is_none()
        && !plan.boundedness().is_unbounded()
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
    let applies = applies && !(only_picks && stock.group_expr().is_empty() && !reads_files(below)?);
    // A side that is collected is the small one.
    let sides = [JoinSide::Right, JoinSide::Left].into_iter();
    let mut sides = sides.filter(|&side| applies && keeps_rows_of(*join.join_type(), side));
    let is_large =
        |side| side == JoinSide::Right || *join.partition_mode() != PartitionMode::CollectLeft;
    let origins = origins_of(join);
    Ok(sides.find_map(|side| {
        let input = if side == JoinSide::Left { join.left() } else { join.right() };
        is_large(side).then(|| {
            Early { stock, projections: &projections, join, origins: &origins, side, input }.plan()
        })?
    }))
}

/// Whether the state does not grow with the rows. The join copies it for each row that it meets.
fn is_small(call: &AggregateFunctionExpr) -> bool {
    let is_small =
        |state: &FieldRef| !state.data_type().is_nested() && !state.data_type().is_binary();
    call.state_fields().is_ok_and(|states| states.iter().all(is_small))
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

struct Early<'a> {
    stock: &'a AggregateExec,
    projections: &'a [&'a ProjectionExec],
    join: &'a HashJoinExec,
    /// Where each column of the join comes from.
    origins: &'a [ColumnIndex],
    /// The side to group, and its plan.
    side: JoinSide,
    input: &'a Plan,
}

impl Early<'_> {
    fn over_join(&self, expr: &Expr) -> Option<Expr> {
        let unproject =
            |expr: Expr, projection: &&ProjectionExec| inlined(&expr, projection.projection_expr());
        self.projections
            .iter()
            .try_fold(Arc::clone(expr), unproject)
            .filter(|expr| !is_volatile(expr))
    }

    /// An expression of the aggregate over the side alone, if it may run on rows that find no match.
    fn over_side(&self, expr: &Expr) -> Option<Expr> {
        let (expr, schema) = (self.over_join(expr)?, self.input.schema());
        collect_columns(&expr)
            .iter()
            .all(|column| self.origins[column.index()].side == self.side)
            .then_some(())?;
        with_columns(&expr, |index| column_of(&schema, self.origins[index].index))
            .filter(|expr| is_total(expr, &schema))
    }

    /// The side's keys: what the join and the aggregate need of it.
    fn side_keys(&self) -> Option<Vec<Expr>> {
        let schema = self.input.schema();
        let mut needed: Vec<_> =
            self.join.on().iter().map(|pair| Arc::clone(self.own(pair))).collect();
        let mut origins =
            self.join.filter().map_or(Vec::new(), |filter| filter.column_indices().to_vec());
        let mut ranges = Vec::new();
        for key in self.stock.group_expr().input_exprs() {
            match self.whole_key(&key) {
                Some(key) => ranges.push(key),
                None => origins.extend(
                    collect_columns(&self.over_join(&key)?)
                        .iter()
                        .map(|column| self.origins[column.index()].clone()),
                ),
            }
        }
        needed.extend(
            origins
                .iter()
                .filter(|origin| origin.side == self.side)
                .map(|origin| column_of(&schema, origin.index)),
        );
        needed.iter().all(|key| has_few_values(key, self.input)).then_some(())?;
        let mut keys = Vec::new();
        for key in needed.into_iter().chain(ranges) {
            keys.extend((!keys.contains(&key)).then_some(key));
        }
        Some(keys)
    }

    /// A key of the aggregate that the side can be grouped by as it is.
    fn whole_key(&self, key: &Expr) -> Option<Expr> {
        self.over_side(key)
            .filter(|key| key.data_type(&self.input.schema()).is_ok_and(|own| can_be_dense(&own)))
    }

    fn own<'p>(&self, (left, right): &'p (Expr, Expr)) -> &'p Expr {
        if self.side == JoinSide::Left { left } else { right }
    }

    fn grouped(&self, keys: &[Expr]) -> Option<Plan> {
        let schema = self.input.schema();
        let call = |call: &Arc<AggregateFunctionExpr>| {
            let arguments = call
                .expressions()
                .iter()
                .map(|argument| self.over_side(argument))
                .collect::<Option<_>>()?;
            let builder = AggregateExprBuilder::new(Arc::new(call.fun().clone()), arguments)
                .schema(Arc::clone(&schema))
                .alias(call.name())
                .with_distinct(call.is_distinct())
                .with_ignore_nulls(call.ignore_nulls());
            builder.build().ok().map(Arc::new)
        };
        let filter = |filter: &Option<Expr>| {
            filter.as_ref().map_or(Some(None), |filter| self.over_side(filter).map(Some))
        };
        let calls = self.stock.aggr_expr().iter().map(call).collect::<Option<_>>()?;
        let filters = self.stock.filter_expr().iter().map(filter).collect::<Option<_>>()?;
        let named =
            keys.iter().zip(0..).map(|(key, number)| (Arc::clone(key), format!("key_{number}")));
        let keys = PhysicalGroupBy::new_single(named.collect());
        let partial = AggregateExec::try_new(
            AggregateMode::Partial,
            keys,
            calls,
            filters,
            Arc::clone(self.input),
            schema,
        );
        Some(Arc::new(partial.ok()?))
    }

    fn plan(&self) -> Option<Plan> {
        let (join, keys) = (self.join, self.side_keys()?);
        let grouped = self.grouped(&keys)?;
        let place = |key: &Expr| keys.iter().position(|known| known == key).unwrap_or_default();
        let moved = |origin: &ColumnIndex| match origin.side == self.side {
            true => ColumnIndex {
                index: place(&column_of(&self.input.schema(), origin.index)),
                side: self.side,
            },
            false => origin.clone(),
        };
        let is_left = self.side == JoinSide::Left;
        let on = join.on().iter().map(|pair| {
            let (own, (left, right)) =
                (column_of(&grouped.schema(), place(self.own(pair))), pair.clone());
            if is_left { (own, right) } else { (left, own) }
        });
        let filter = join.filter().map(|filter| {
            let origins = filter.column_indices().iter().map(moved).collect();
            JoinFilter::new(Arc::clone(filter.expression()), origins, Arc::clone(filter.schema()))
        });
        let [left, right] =
            if is_left { [&grouped, join.right()] } else { [join.left(), &grouped] }
                .map(Arc::clone);
        let (schema, origins) =
            build_join_schema(&left.schema(), &right.schema(), join.join_type());
        let joined = join.builder().with_projection(None).with_on(on.collect()).with_filter(filter);
        let joined =
            joined.with_new_children(vec![left, right]).ok()?.reset_state().build_exec().ok()?;

        let column = |origin: ColumnIndex| {
            column_of(
                &schema,
                origins.iter().position(|known| *known == origin).unwrap_or_default(),
            )
        };
        let own = |index| column(ColumnIndex { index, side: self.side });
        let key = |key: &Expr| match self.whole_key(key) {
            Some(key) => Some(own(place(&key))),
            None => {
                with_columns(&self.over_join(key)?, |index| column(moved(&self.origins[index])))
            }
        };
        let mut columns =
            self.stock.group_expr().input_exprs().iter().map(key).collect::<Option<Vec<_>>>()?;
        columns.extend((keys.len()..grouped.schema().fields().len()).map(own));
        let wanted = self.stock.schema();
        let named = columns
            .into_iter()
            .zip(wanted.fields())
            .map(|(column, field)| (column, field.name().clone()));
        Some(Arc::new(ProjectionExec::try_new(named, joined).ok()?))
    }
}
