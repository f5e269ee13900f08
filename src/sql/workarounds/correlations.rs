//! Correlated subqueries in the shapes that DataFusion turns into joins rightly.
//!
//! It carries a correlated column up to the join by name, and takes a column of that name for it
//! whatever that holds. It wants the column bare to get past an aggregate.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    BinaryExpr, Distinct, Expr, Filter, LogicalPlan, Operator, Projection, Subquery, ident,
};

use super::empty_groups::as_scalar_subqueries;
use super::guarded_casts::{can_fail, only_if};
use crate::sql::logical_tools::{
    columns_of, filtered, map_all_exprs, map_columns, projection, unused_name,
};

pub(in crate::sql) fn reshaped(plan: LogicalPlan) -> Result<LogicalPlan> {
    let plan = plan.transform_up_with_subqueries(as_scalar_subqueries)?.data;
    let plan = map_all_exprs(plan, &|mut expr| {
        let (subquery, steps): (_, &[Step]) = match &mut expr {
            Expr::ScalarSubquery(subquery) => (subquery, &[with_own_names]),
            Expr::Exists(exists) => (&mut exists.subquery, &[with_guarded_casts, with_own_names]),
            Expr::InSubquery(test) => (&mut test.subquery, &[with_guarded_casts, with_own_names]),
            Expr::SetComparison(test) => {
                (&mut test.subquery, &[with_guarded_casts, with_own_names])
            }
            _ => return Ok(Transformed::no(expr)),
        };
        for step in steps.iter().filter(|_| !subquery.outer_ref_columns.is_empty()) {
            subquery.subquery = Arc::new(step(LogicalPlan::clone(&subquery.subquery))?);
        }
        Ok(Transformed::yes(expr))
    })?;
    let mut keys = 0;
    let plan = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Subquery(subquery) if !subquery.outer_ref_columns.is_empty() => {
            let plan = with_bare_keys(Arc::unwrap_or_clone(subquery.subquery), &mut keys)?;
            Ok(Transformed::yes(LogicalPlan::Subquery(Subquery {
                subquery: plan.into(),
                ..subquery
            })))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(plan?.data)
}

type Step = fn(LogicalPlan) -> Result<LogicalPlan>;

/// The projection and the filter below it, if that is how the plan begins.
fn select_where(plan: &LogicalPlan) -> Option<(&Projection, &Filter)> {
    match plan {
        LogicalPlan::Projection(top) if let LogicalPlan::Filter(filter) = &*top.input => {
            Some((top, filter))
        }
        _ => None,
    }
}

/// Ties each cast that can fail to the correlation, which would else be tested after it.
fn with_guarded_casts(plan: LogicalPlan) -> Result<LogicalPlan> {
    let Some((top, filter)) = select_where(&plan).filter(|(_, filter)| {
        can_fail(&filter.predicate) && !matches!(*filter.input, LogicalPlan::Aggregate(_))
    }) else {
        return Ok(plan);
    };
    let conditions = split_conjunction_owned(filter.predicate.clone());
    let Some(guard) = conditions.iter().find(|one| one.contains_outer() && !can_fail(one)).cloned()
    else {
        return Ok(plan);
    };
    let tied = conditions.into_iter().map(|one| match can_fail(&one) && !one.contains_outer() {
        true => only_if(guard.clone(), one, None),
        false => one,
    });
    projection(top.expr.clone(), filtered(tied, Arc::clone(&filter.input))?)
}

/// Nobody sees the names of an expression's subquery, so computed columns get ones of their own.
fn with_own_names(plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Projection(top) => {
            let named = top.expr.into_iter().enumerate().map(|(index, expr)| match expr {
                Expr::Column(_) => expr,
                _ => expr
                    .unalias()
                    .alias(unused_name(format!("__value_{index}"), top.input.schema())),
            });
            projection(named.collect(), Arc::clone(&top.input))
        }
        LogicalPlan::Distinct(Distinct::All(_)) | LogicalPlan::Limit(_) => {
            Ok(plan.map_children(|input| with_own_names(input).map(Transformed::yes))?.data)
        }
        other => Ok(other),
    }
}

/// Gives each inner key that is computed, or whose name another column takes, a column of its own.
fn with_bare_keys(plan: LogicalPlan, keys: &mut usize) -> Result<LogicalPlan> {
    let mut taken = HashSet::new();
    plan.apply(|node| {
        if let LogicalPlan::Projection(Projection { expr, schema, .. }) = node {
            let computed =
                expr.iter().zip(schema.fields()).filter(|(expr, _)| expr.try_as_col().is_none());
            taken.extend(computed.map(|(_, field)| field.name().clone()));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    below(plan, false, &taken, keys).map(|plan| plan.data)
}

#[recursive::recursive]
fn below(
    plan: LogicalPlan,
    is_grouped: bool,
    taken: &HashSet<String>,
    keys: &mut usize,
) -> Result<Transformed<LogicalPlan>> {
    let groups = match &plan {
        LogicalPlan::Subquery(_) => return Ok(Transformed::no(plan)),
        other => is_grouped || matches!(other, LogicalPlan::Aggregate(_) | LogicalPlan::Window(_)),
    };
    let plan = plan.map_children(|input| below(input, groups, taken, keys))?;
    let filter = match &plan.data {
        LogicalPlan::Filter(filter)
            if filter.predicate.contains_outer()
                && !matches!(*filter.input, LogicalPlan::Aggregate(_)) =>
        {
            filter
        }
        // Nodes that pass all their columns on must learn of the new ones.
        LogicalPlan::Window(_) | LogicalPlan::Join(_) if plan.transformed => {
            return plan.map_data(LogicalPlan::recompute_schema);
        }
        _ => return Ok(plan),
    };
    let (schema, mut added) = (filter.input.schema(), Vec::new());
    let mut column_for = |key: Expr| {
        *keys += 1;
        let name = unused_name(format!("__key_{keys}"), schema);
        added.push(key.alias(&name));
        ident(name)
    };
    let is_computed = |side: &Expr| {
        let is_bare = match side {
            Expr::Cast(cast) => cast.expr.try_as_col().is_some(),
            other => other.try_as_col().is_some(),
        };
        is_grouped
            && !is_bare
            && side.any_column_refs()
            && !side.contains_outer()
            && !side.is_volatile()
    };
    let (correlated, others): (Vec<_>, Vec<_>) = split_conjunction_owned(filter.predicate.clone())
        .into_iter()
        .partition(Expr::contains_outer);
    let correlated = correlated.into_iter().map(|condition| match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
            if is_computed(&left) && !right.any_column_refs() =>
        {
            Ok(column_for(*left).eq(*right))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
            if is_computed(&right) && !left.any_column_refs() =>
        {
            Ok(column_for(*right).eq(*left))
        }
        other => map_columns(other, |column| {
            taken.contains(&column.name).then(|| column_for(Expr::Column(column.clone())))
        }),
    });
    let correlated = correlated.collect::<Result<Vec<_>>>()?;
    if added.is_empty() {
        return Ok(plan);
    }
    let rows = filtered(others, Arc::clone(&filter.input))?;
    filtered(correlated, projection([columns_of(schema), added].concat(), rows)?)
        .map(Transformed::yes)
}

/// A lateral subquery whose correlation has been folded away is left as a node that cannot run.
pub(in crate::sql) fn without_idle_laterals(node: LogicalPlan) -> Result<LogicalPlan> {
    let unwrapped = node.map_children(|input| match input {
        LogicalPlan::Subquery(lateral) if lateral.subquery.all_out_ref_exprs().is_empty() => {
            Ok(Transformed::yes(Arc::unwrap_or_clone(lateral.subquery)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(unwrapped?.data)
}
