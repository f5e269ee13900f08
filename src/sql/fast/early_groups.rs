//! An aggregate over a join groups by the join's key first, and then joins the groups.
//!
//! That is done where the key is an enum. It is also done for the few values of a foreign key, where
//! the aggregate would hash a dimension's text for each row, as in `GROUP BY supplier.name`.
//!
//! A state that meets two rows of the other side is merged twice, just as its rows would have been.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{JoinSide, JoinType};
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
use super::join::{Size, origins_of, values_of};
use super::kernel_exec::reads_files;
use super::slots::can_be_dense;
use crate::sql::fast::kernel_exprs::{
    Expr, column_of, enum_inputs, inlined, is_total, with_columns,
};

/// Grouping by a foreign key pays if each partition has this many rows for a group.
const ROWS_A_GROUP: f64 = 4.0;

pub(super) fn replace(plan: &Plan, partitions: usize) -> Option<Plan> {
    below_join(plan, None, partitions)
}

/// `above` has the keys of `plan`, if it has itself been moved below a join.
#[recursive::recursive]
fn below_join(plan: &Plan, above: Option<&[Key]>, partitions: usize) -> Option<Plan> {
    let stock = plan.downcast_ref::<AggregateExec>()?;
    let (mut below, mut projections) = (stock.input(), Vec::new());
    while let Some(projection) = below.downcast_ref::<ProjectionExec>() {
        projections.push(projection);
        below = projection.input();
    }
    let join = below.downcast_ref::<HashJoinExec>()?;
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
        let grouped = if is_on_enums {
            early.grouped(&keys)?
        } else if !stock.group_expr().expr().iter().any(|(key, _)| is_hashed(key, stock.input())) {
            return None;
        } else if keys.iter().any(|key| is_hashed(&key.expr, input)) {
            below_join(&early.grouped(&keys)?, Some(&keys), partitions)?
        } else {
            let values = |key: &Key| values_of(&key.expr, input).or(key.most_values);
            let groups = keys.iter().map(values).product::<Option<f64>>()? * partitions as f64;
            (groups * ROWS_A_GROUP <= Size::of(input)?.kept).then(|| early.grouped(&keys))??
        };
        early.joined(&keys, grouped)
    })
}

/// Whether a key keeps an aggregate from grouping by array index.
fn is_hashed(key: &Expr, plan: &Plan) -> bool {
    !key.data_type(&plan.schema()).is_ok_and(|own| can_be_dense(&own)) && !has_few_values(key, plan)
}

/// What a side is grouped by.
struct Key {
    expr: Expr,
    /// Whether the aggregate has it anyway.
    is_given: bool,
    /// For a foreign key, the rows that it may refer to.
    most_values: Option<f64>,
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
    /// The side to group, its plan, and that of the other side.
    side: JoinSide,
    input: &'a Plan,
    other: &'a Plan,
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
    fn side_keys(&self, above: Option<&[Key]>) -> Option<Vec<Key>> {
        let (schema, rows) = (self.input.schema(), Size::of(self.other).map(|size| size.whole));
        let needed = |expr, most_values| Key { expr, is_given: false, most_values };
        let mut keys: Vec<_> =
            self.join.on().iter().map(|pair| needed(Arc::clone(self.own(pair)), rows)).collect();
        let mut origins =
            self.join.filter().map_or(Vec::new(), |filter| filter.column_indices().to_vec());
        let mut given = Vec::new();
        for (place, (key, _)) in self.stock.group_expr().expr().iter().enumerate() {
            let most_values = above.and_then(|keys| keys[place].most_values);
            match self.whole_key(key) {
                Some(expr) => given.push(Key { expr, is_given: true, most_values }),
                None => origins.extend(
                    collect_columns(&self.over_join(key)?)
                        .iter()
                        .map(|column| self.origins[column.index()].clone()),
                ),
            }
        }
        let own = origins.iter().filter(|origin| origin.side == self.side);
        keys.extend(own.map(|origin| needed(column_of(&schema, origin.index), None)).chain(given));
        let mut seen = HashSet::new();
        keys.retain(|key| seen.insert(Arc::clone(&key.expr)));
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

    fn grouped(&self, keys: &[Key]) -> Option<Plan> {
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
        let named = keys
            .iter()
            .zip(0..)
            .map(|(key, number)| (Arc::clone(&key.expr), format!("key_{number}")));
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

    /// The aggregate's rows, from the side as it is `grouped` by `keys`.
    fn joined(&self, keys: &[Key], grouped: Plan) -> Option<Plan> {
        let join = self.join;
        let place = |key: &Expr| keys.iter().position(|own| own.expr.eq(key)).unwrap_or_default();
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
