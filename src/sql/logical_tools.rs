//! Small tools for rewriting plans without changing the names of their columns.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, Projection};

pub(super) fn columns_of(schema: &DFSchema) -> Vec<Expr> {
    schema.iter().map(|field| Expr::Column(Column::from(field))).collect()
}

pub(super) fn projection(
    exprs: Vec<Expr>,
    input: impl Into<Arc<LogicalPlan>>,
) -> Result<LogicalPlan> {
    Projection::try_new(exprs, input.into()).map(LogicalPlan::Projection)
}

/// `input` alone if there are no conditions.
pub(super) fn filtered(
    conditions: impl IntoIterator<Item = Expr>,
    input: impl Into<Arc<LogicalPlan>>,
) -> Result<LogicalPlan> {
    match conjunction(conditions) {
        Some(predicate) => Filter::try_new(predicate, input.into()).map(LogicalPlan::Filter),
        None => Ok(Arc::unwrap_or_clone(input.into())),
    }
}

/// Replaces the columns of `plan` by `exprs`, under their old names.
pub(super) fn project(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    let columns = columns_of(plan.schema());
    if exprs == columns {
        return Ok(plan);
    }
    let named =
        columns.into_iter().zip(exprs).map(|(column, expr)| keeping_name(column, |_| Ok(expr)));
    projection(named.collect::<Result<_>>()?, plan)
}

/// Rewrites an expression and gives the result its name.
pub(super) fn keeping_name(expr: Expr, rewrite: impl FnOnce(Expr) -> Result<Expr>) -> Result<Expr> {
    if let Expr::Alias(alias) = expr {
        return Ok(Expr::Alias(Alias { expr: Box::new(rewrite(*alias.expr)?), ..alias }));
    }
    let name = expr.qualified_name();
    let rewritten = rewrite(expr)?;
    Ok(if rewritten.qualified_name() == name {
        rewritten
    } else {
        rewritten.alias_qualified(name.0, name.1)
    })
}

/// A name like `base` that no column of `schema` has.
pub(super) fn unused_name(base: String, schema: &DFSchema) -> String {
    let mut name = base;
    while schema.has_column_with_unqualified_name(&name) {
        name.push('_');
    }
    name
}

/// An expression over the columns of `projection`, as one over those of its input.
pub(super) fn inlined(expr: Expr, projection: &Projection) -> Result<Expr> {
    map_columns(expr, |column| {
        Some(projection.expr[projection.schema.maybe_index_of_column(column)?].clone().unalias())
    })
}

/// Replaces the columns for which `map` has something.
pub(super) fn map_columns(
    expr: Expr,
    mut map: impl FnMut(&Column) -> Option<Expr>,
) -> Result<Expr> {
    let mapped = expr.transform_up(|expr| {
        Ok(expr.try_as_col().and_then(&mut map).map_or(Transformed::no(expr), Transformed::yes))
    });
    Ok(mapped?.data)
}

/// Replaces the children of an expression one by one.
pub(super) fn map_children(expr: Expr, mut map: impl FnMut(Expr) -> Result<Expr>) -> Result<Expr> {
    Ok(expr.map_children(|child| map(child).map(Transformed::yes))?.data)
}

/// Rewrites the expressions of one node, and keeps its columns' names.
pub(super) fn map_exprs(
    node: LogicalPlan,
    mut map: impl FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    let mut keep_name = |expr: Expr| {
        let name = names.save(&expr);
        Ok(map(expr)?.update_data(|expr| name.restore(expr)))
    };
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut keep_name),
        _ => keep_name(expr),
    })
}

/// Rewrites each part of each expression of a plan, bottom-up, and keeps its columns' names.
pub(super) fn map_all_exprs(
    plan: LogicalPlan,
    map: &dyn Fn(Expr) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    let mapped =
        plan.transform_up_with_subqueries(|node| map_exprs(node, |expr| expr.transform_up(map)));
    Ok(mapped?.data)
}

/// Whether a node of the plan or of its subqueries passes `test`.
pub(super) fn any_node(plan: &LogicalPlan, mut test: impl FnMut(&LogicalPlan) -> bool) -> bool {
    plan.apply_with_subqueries(|node| Ok(stop_if(test(node)))).is_ok_and(has_stopped)
}

/// Whether a part of an expression of this node passes `test`.
pub(super) fn any_expr(node: &LogicalPlan, mut test: impl FnMut(&Expr) -> bool) -> bool {
    node.apply_expressions(|expr| Ok(stop_if(any_part(expr, &mut test)))).is_ok_and(has_stopped)
}

pub(super) fn any_part(expr: &Expr, mut test: impl FnMut(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or_default()
}

fn stop_if(is_found: bool) -> TreeNodeRecursion {
    if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue }
}

fn has_stopped(walk: TreeNodeRecursion) -> bool {
    walk == TreeNodeRecursion::Stop
}
