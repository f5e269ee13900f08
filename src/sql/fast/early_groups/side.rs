//! One side of a join, grouped before it is joined.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::JoinSide;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, build_join_schema};
use datafusion::physical_plan::projection::ProjectionExec;

use crate::sql::fast::Plan;
use crate::sql::fast::join::Size;
use crate::sql::fast::kernel_exprs::{
    Expr, column_of, inlined, is_total, widened_column, with_columns,
};
use crate::sql::fast::slots::can_be_dense;

/// What a side is grouped by.
pub(super) struct Key {
    pub(super) expr: Expr,
    /// Whether the aggregate has it anyway.
    pub(super) is_given: bool,
    /// For a foreign key, the rows that it may refer to.
    pub(super) most_values: Option<f64>,
}

pub(super) struct Early<'a> {
    pub(super) stock: &'a AggregateExec,
    pub(super) projections: &'a [&'a ProjectionExec],
    pub(super) join: &'a HashJoinExec,
    /// Where each column of the join comes from.
    pub(super) origins: &'a [ColumnIndex],
    /// The side to group, its plan, and that of the other side.
    pub(super) side: JoinSide,
    pub(super) input: &'a Plan,
    pub(super) other: &'a Plan,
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
    pub(super) fn side_keys(&self, above: Option<&[Key]>) -> Option<Vec<Key>> {
        let (schema, rows) = (self.input.schema(), Size::of(self.other).map(|size| size.whole));
        let needed = |expr, most_values| Key { expr, is_given: false, most_values };
        // Only a sieve keeps the keys without a partner from being grouped, and it reads a column.
        let own = self.join.on().iter().map(|pair| self.own(pair));
        let mut keys: Vec<_> = own
            .map(|key| needed(Arc::clone(key), rows.filter(|_| is_column(key, self.input))))
            .collect();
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

    pub(super) fn grouped(&self, keys: &[Key]) -> Option<AggregateExec> {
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
        partial.ok()
    }

    /// The aggregate's keys and states, from the side as it is `grouped` by `keys`.
    pub(super) fn joined(&self, keys: &[Key], grouped: Plan) -> Option<Plan> {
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
        let (wanted, group_by) = (self.stock.schema(), self.stock.group_expr());
        // With grouping sets, the number of the set stands between the keys and the states.
        let (keys, states) = wanted.fields().split_at(group_by.num_group_exprs());
        let names = keys.iter().take(group_by.expr().len()).chain(states);
        let named = columns.into_iter().zip(names.map(|field| field.name().clone()));
        Some(Arc::new(ProjectionExec::try_new(named, joined).ok()?))
    }
}

/// Whether `expr` is a column or a widened one, also below any projections.
fn is_column(expr: &Expr, plan: &Plan) -> bool {
    let Some(column) = widened_column(expr, &plan.schema()) else {
        return false;
    };
    let below = |own: &ProjectionExec| is_column(&own.expr()[column].expr, own.input());
    plan.downcast_ref().is_none_or(below)
}
