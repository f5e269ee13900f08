//! A tree of inner joins as its tables and conditions, from which a chain of joins is built.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::joins::{HashJoinExec, HashJoinExecBuilder, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;

use super::super::Plan;
use super::super::kernel_exprs::{
    Expr, column_of, is_plain, is_total, widened_column, with_columns,
};
use super::lookup::origins_of;
use super::sizes::Size;

/// A provider may bring a plan that has been optimized before.
pub(super) fn is_untouched(join: &HashJoinExec) -> bool {
    let is_distributed =
        |side: &Plan| matches!(side.name(), "RepartitionExec" | "CoalescePartitionsExec");
    join.fetch().is_none()
        && join.dynamic_expressions_produced().is_empty()
        && !is_distributed(join.left())
        && !is_distributed(join.right())
}

/// Whether it is an inner join, or an outer one whose unmatched rows have NULL in one of `not_null`.
fn is_inner(join: &HashJoinExec, not_null: &[usize]) -> bool {
    let (side, padded) = match join.join_type() {
        JoinType::Left => (JoinSide::Right, join.right()),
        JoinType::Right => (JoinSide::Left, join.left()),
        other => return *other == JoinType::Inner,
    };
    let origins = origins_of(join);
    // As an inner join it has to give the same schema.
    not_null.iter().any(|&column| origins[column].side == side)
        && padded.schema().fields().iter().all(|field| field.is_nullable())
}

/// Whether its keys and its filter may meet rows that another join would have dropped first.
/// The joins above drop each row that has NULL in one of its columns `not_null`.
pub(super) fn is_movable(join: &HashJoinExec, not_null: &[usize]) -> bool {
    let is_harmless = |key: &Expr, side: &Plan| is_plain(key) && is_total(key, &side.schema());
    is_inner(join, not_null)
        && join.null_equality() == NullEquality::NullEqualsNothing
        && is_untouched(join)
        && join
            .on()
            .iter()
            .all(|(left, right)| is_harmless(left, join.left()) && is_harmless(right, join.right()))
        && join.filter().is_none_or(|filter| is_total(filter.expression(), filter.schema()))
}

/// Tables and the conditions between them. The columns of all tables are numbered as one row.
#[derive(Default)]
pub(super) struct Graph {
    pub(super) tables: Vec<(Plan, Vec<usize>)>,
    columns: Vec<FieldRef>,
    keys: Vec<[Expr; 2]>,
    filters: Vec<Expr>,
}

impl Graph {
    /// Takes in a plan, and gives the numbers of its columns. `not_null` is as for [`is_movable`].
    #[recursive::recursive]
    pub(super) fn add(&mut self, plan: &Plan, not_null: &[usize]) -> Option<Vec<usize>> {
        if let Some(join) = plan.downcast_ref().filter(|join| is_movable(join, not_null)) {
            let origins = origins_of(join);
            let mut add_side = |side, input: &Plan| {
                let keys = join
                    .on()
                    .iter()
                    .map(|(left, right)| if side == JoinSide::Left { left } else { right });
                let own = keys.filter_map(|key| widened_column(key, &input.schema()));
                let above = not_null
                    .iter()
                    .map(|&column| &origins[column])
                    .filter(|origin| origin.side == side);
                self.add(input, &Vec::from_iter(own.chain(above.map(|origin| origin.index))))
            };
            let (left, right) =
                (add_side(JoinSide::Left, join.left())?, add_side(JoinSide::Right, join.right())?);
            let number = |&ColumnIndex { index, side }: &ColumnIndex| match side {
                JoinSide::Left => left[index],
                _ => right[index],
            };
            for (ours, theirs) in join.on() {
                self.keys.push([self.numbered(ours, &left)?, self.numbered(theirs, &right)?]);
            }
            if let Some(filter) = join.filter() {
                let numbers: Vec<_> = filter.column_indices().iter().map(number).collect();
                self.filters.push(self.numbered(filter.expression(), &numbers)?);
            }
            return Some(origins.iter().map(number).collect());
        }
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>()
            && let Some(chosen) = chosen_columns(projection)
        {
            let below = self
                .add(projection.input(), &Vec::from_iter(not_null.iter().map(|&at| chosen[at])))?;
            return Some(chosen.into_iter().map(|index| below[index]).collect());
        }
        let first = self.columns.len();
        self.columns.extend(plan.schema().fields().iter().cloned());
        let numbers = Vec::from_iter(first..self.columns.len());
        self.tables.push((Arc::clone(plan), numbers.clone()));
        Some(numbers)
    }

    fn column(&self, number: usize, place: usize) -> Expr {
        Arc::new(Column::new(self.columns[number].name(), place))
    }

    fn numbered(&self, expr: &Expr, numbers: &[usize]) -> Option<Expr> {
        with_columns(expr, |index| self.column(numbers[index], numbers[index]))
    }

    /// An expression over the numbered columns, over a plan that has these, if it has all.
    fn placed(&self, expr: &Expr, numbers: &[usize]) -> Option<Expr> {
        let place = |number| numbers.iter().position(|&own| own == number);
        numbers_in(expr).all(|number| place(number).is_some()).then_some(())?;
        with_columns(expr, |number| self.column(number, place(number).unwrap_or_default()))
    }

    /// The keys between a table and the rows that have been joined, and their places in the list.
    fn keys_between(&self, table: &[usize], joined: &[usize]) -> Vec<(usize, (Expr, Expr))> {
        let pair = |[a, b]: &[Expr; 2]| {
            let pair = |ours, theirs| self.placed(ours, table).zip(self.placed(theirs, joined));
            pair(a, b).or_else(|| pair(b, a))
        };
        self.keys.iter().enumerate().filter_map(|(at, key)| Some((at, pair(key)?))).collect()
    }

    /// Whether a wanted column of this table is not of a fixed width.
    fn gives_text(&self, table: &[usize], wanted: &[usize]) -> bool {
        let mut given = table.iter().filter(|number| wanted.contains(number));
        given.any(|&number| {
            let data_type = self.columns[number].data_type();
            !data_type.is_primitive() && *data_type != DataType::Boolean
        })
    }

    /// The table that is scanned while the others are collected: the largest, or else one that more
    /// keys lead to, since a dimension may have more rows than the facts before it is filtered.
    fn facts(&self, sizes: &[Size], largest: usize) -> Option<usize> {
        let keys = |&table: &usize| {
            let reads =
                |key: &&Expr| numbers_in(key).any(|own| self.tables[table].1.contains(&own));
            self.keys.iter().flatten().filter(reads).count()
        };
        let hub = (0..sizes.len()).max_by_key(keys).filter(|hub| keys(hub) > keys(&largest));
        [largest].into_iter().chain(hub).find(|&facts| {
            let mut others = (0..sizes.len()).filter(|&table| table != facts);
            others.all(|table| sizes[table].may_be_collected_for(sizes[facts]))
        })
    }

    /// The joins as a chain, or `None` unless all tables but one can be collected. Each table goes
    /// through `ordered`, for the joins inside it.
    pub(super) fn star(
        mut self,
        wanted: &[usize],
        old: &Plan,
        ordered: fn(Plan) -> Result<Plan>,
    ) -> Result<Option<Plan>> {
        let sizes = self.tables.iter().map(|(table, _)| Size::of(table));
        let Some(sizes) = sizes.collect::<Option<Vec<_>>>() else { return Ok(None) };
        let mut rest = Vec::from_iter(0..sizes.len());
        // A larger table is nearer to the facts, and its key is less likely to repeat.
        rest.sort_by(|&left, &right| sizes[right].whole.total_cmp(&sizes[left].whole));
        let Some(facts) = self.facts(&sizes, rest[0]) else { return Ok(None) };
        rest.retain(|&table| table != facts);
        // The order is settled first, as the tables' own joins are not to be ordered in vain.
        let (mut order, mut known) = (Vec::new(), self.tables[facts].1.clone());
        let (mut used, mut late) = (BTreeSet::new(), BTreeSet::new());
        while let Some((at, keys)) = (rest.iter().enumerate())
            .map(|(at, &table)| (at, self.keys_between(&self.tables[table].1, &known)))
            .find(|(_, keys)| !keys.is_empty())
        {
            let columns = &self.tables[rest[at]].1;
            let mut read = keys.iter().flat_map(|&(at, _)| &self.keys[at]).flat_map(numbers_in);
            let is_late = self.gives_text(columns, wanted) || read.any(|own| late.contains(&own));
            late.extend(columns.iter().copied().filter(|_| is_late));
            used.extend(keys.iter().map(|&(at, _)| at));
            known.extend(columns);
            order.push((rest.remove(at), is_late));
        }
        // Text is costly to carry through joins, and rows may be grouped before they get it. The
        // tables that are joined to a late one follow it, so every join keeps its keys.
        order.sort_by_key(|&(_, is_late)| is_late);
        if !rest.is_empty() || used.len() < self.keys.len() {
            return Ok(None);
        }

        let (mut plan, mut numbers) = self.tables[facts].clone();
        plan = ordered(plan)?;
        for (table, _) in order {
            self.tables[table].0 = ordered(Arc::clone(&self.tables[table].0))?;
            (plan, numbers) = self.join(table, (plan, &numbers), wanted)?;
        }
        let (schema, old) = (plan.schema(), old.schema());
        if numbers == wanted && schema == old {
            return Ok(Some(plan));
        }
        let columns = wanted.iter().zip(old.fields()).map(|(number, field)| {
            let place = numbers.iter().position(|own| own == number).unwrap_or_default();
            (column_of(&schema, place), field.name().clone())
        });
        let star = ProjectionExec::try_new_with_schema_metadata(columns, plan, &old)?;
        Ok((star.schema() == old).then(|| Arc::new(star) as _))
    }

    /// Joins one more table, with the conditions that it completes, and drops spent columns.
    fn join(
        &mut self,
        table: usize,
        (larger, joined): (Plan, &[usize]),
        wanted: &[usize],
    ) -> Result<(Plan, Vec<usize>)> {
        let (smaller, own) = self.tables[table].clone();
        let (places, on): (Vec<_>, _) = self.keys_between(&own, joined).into_iter().unzip();
        for &place in places.iter().rev() {
            self.keys.remove(place);
        }
        let all = [&own, joined].concat();
        let is_complete =
            |filter: &mut Expr| numbers_in(filter).all(|number| all.contains(&number));
        let filter = conjunction_opt(self.filters.extract_if(.., is_complete).collect::<Vec<_>>());
        let filter = filter.and_then(|filter| {
            let read = Vec::from_iter(BTreeSet::from_iter(numbers_in(&filter)));
            let origin = |number: &usize| match own.iter().position(|own| own == number) {
                Some(index) => ColumnIndex { index, side: JoinSide::Left },
                None => {
                    let index = joined.iter().position(|own| own == number).unwrap_or_default();
                    ColumnIndex { index, side: JoinSide::Right }
                }
            };
            let fields = read.iter().map(|&number| Arc::clone(&self.columns[number]));
            let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
            Some(JoinFilter::new(
                self.placed(&filter, &read)?,
                read.iter().map(origin).collect(),
                schema,
            ))
        });

        let later = self.keys.iter().flatten().chain(&self.filters).flat_map(numbers_in);
        let needed: BTreeSet<_> = later.chain(wanted.iter().copied()).collect();
        let kept = all.iter().copied().enumerate().filter(|(_, number)| needed.contains(number));
        let mut kept = Vec::from_iter(kept);
        kept.sort_by_key(|(_, number)| wanted.iter().position(|own| own == number));
        let (projection, numbers) = kept.into_iter().unzip();
        let join = HashJoinExecBuilder::new(smaller, larger, on, JoinType::Inner)
            .with_filter(filter)
            .with_projection(Some(projection))
            .with_partition_mode(PartitionMode::CollectLeft);
        Ok((join.build_exec()?, numbers))
    }
}

/// The places of its columns in its input, if it computes none.
pub(super) fn chosen_columns(projection: &ProjectionExec) -> Option<Vec<usize>> {
    projection.expr().iter().map(|column| column.expr.downcast_ref().map(Column::index)).collect()
}

fn numbers_in(expr: &Expr) -> impl Iterator<Item = usize> + use<> {
    collect_columns(expr).into_iter().map(|column| column.index())
}
