//! The key of an outer join with `USING` or `NATURAL`.
//!
//! It is the value of whichever side has a row. The planner puts one side's column in its place,
//! which is NULL where that side has none. It makes that column anew, so unlike one that the user
//! qualified, it has no span in the SQL text.

use std::collections::HashMap;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinConstraint, JoinType, Result, plan_err};
use datafusion::logical_expr::when;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};

use crate::sql::rewrite::{any_node, map_columns, map_exprs};

/// The value that each key column stands for, and the column that it was joined with.
type Keys = HashMap<Column, (Expr, Column)>;

/// `has_spans` says that the planner was told to collect them.
pub(in crate::sql) fn merged(plan: LogicalPlan, has_spans: bool) -> Result<LogicalPlan> {
    let is_affected = |node: &LogicalPlan| matches!(node, LogicalPlan::Join(join) if is_using(join) && join.join_type.is_outer());
    match any_node(&plan, is_affected) {
        false => Ok(plan),
        true if has_spans => rewrite(plan, &mut Keys::new()),
        true => plan_err!(
            "an outer join with USING beside enums needs datafusion.sql_parser.collect_spans; \
             turn it on again, or join with ON"
        ),
    }
}

fn is_using(join: &Join) -> bool {
    join.join_constraint == JoinConstraint::Using
}

/// Adds the keys among the plan's columns to `visible`.
#[recursive::recursive]
fn rewrite(plan: LogicalPlan, visible: &mut Keys) -> Result<LogicalPlan> {
    let mut keys = Keys::new();
    let plan = plan.map_children(|input| rewrite(input, &mut keys).map(Transformed::yes))?.data;
    let plan =
        plan.map_subqueries(|inner| rewrite(inner, &mut Keys::new()).map(Transformed::yes))?.data;
    let joined: Vec<_> = match &plan {
        LogicalPlan::Join(join) if is_using(join) => {
            let columns =
                join.on.iter().map(|(left, right)| left.try_as_col().zip(right.try_as_col()));
            columns.map(|pair| pair.map(|(left, right)| (left.clone(), right.clone()))).collect()
        }
        _ => Vec::new(),
    };
    let qualified = match &plan {
        LogicalPlan::Projection(projection) => from_qualified_wildcards(projection, &keys),
        _ => Vec::new(),
    };
    let value_of =
        |column: &Column| Some(keys.get(column).filter(|_| !is_written(column))?.0.clone());
    let mut plan = map_exprs(plan, |expr| match expr {
        Expr::Column(ref column) if qualified.contains(column) => Ok(Transformed::no(expr)),
        _ => map_columns(expr, value_of).map(Transformed::yes),
    })?
    .data;

    if let LogicalPlan::Join(join) = &mut plan {
        for (columns, (left, right)) in joined.into_iter().zip(&join.on) {
            let key = match join.join_type {
                JoinType::Inner | JoinType::Left => left.clone(),
                JoinType::Right => right.clone(),
                // DataFusion finds no type for a `coalesce` of the two widths.
                JoinType::Full => {
                    when(left.clone().is_not_null(), left.clone()).otherwise(right.clone())?
                }
                _ => continue,
            };
            let earlier = keys.values_mut().filter(|(value, _)| value == left || value == right);
            earlier.for_each(|(value, _)| *value = key.clone());
            if let Some((left, right)) = columns {
                keys.insert(left.clone(), (key.clone(), right.clone()));
                keys.insert(right, (key, left));
            }
        }
        join.join_constraint = JoinConstraint::On;
    }
    use LogicalPlan::{Filter, Limit, Sort, Window};
    if matches!(plan, LogicalPlan::Join(_) | Filter(_) | Window(_) | Sort(_) | Limit(_)) {
        visible.extend(keys);
    }
    Ok(plan)
}

fn is_written(column: &Column) -> bool {
    column.spans().first().is_some()
}

/// The keys that `t.*` gave. They have no span either, but come with all of their own table and,
/// unlike those of `*`, with all or nothing of the other.
fn from_qualified_wildcards(projection: &Projection, keys: &Keys) -> Vec<Column> {
    let expanded: Vec<_> = projection
        .expr
        .iter()
        .filter_map(Expr::try_as_col)
        .filter(|column| !is_written(column))
        .collect();
    let columns = projection.input.schema().columns();
    let count = |of: &Column| {
        let table = columns.iter().filter(|column| column.relation == of.relation);
        let others = table.filter(|column| !keys.contains_key(column));
        (others.clone().filter(|column| expanded.contains(column)).count(), others.count())
    };
    let is_qualified = |key: &Column, partner: &Column| {
        let ((own_shown, own), (other_shown, other)) = (count(key), count(partner));
        own_shown == own
            && (expanded.contains(&partner) || own > 0 && other > 0 && other_shown == 0)
    };
    let keys = keys.iter().filter(|(key, (_, partner))| is_qualified(key, partner));
    keys.map(|(key, _)| key.clone()).collect()
}
