//! `EXCEPT ALL` and `INTERSECT ALL`, which the planner makes joins that ignore how often a row comes.
//!
//! Each row is numbered among its equals, and the number is one more key of the join.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Distinct, Expr, ExprFunctionExt, Join, LogicalPlan, Window, ident};

use crate::sql::logical_tools::{columns_of, projection, unused_name};
use crate::sql::marker::Lowered;

pub(in crate::sql) fn counted(plan: LogicalPlan) -> Result<LogicalPlan> {
    let counted = plan.transform_down_with_subqueries(|node| match node {
        _ if Lowered::of(&node).is_some() => {
            Ok(Transformed::new(node, false, TreeNodeRecursion::Jump))
        }
        LogicalPlan::Join(join) if is_of_bags(&join) => with_counts(join).map(Transformed::yes),
        other => Ok(Transformed::no(other)),
    });
    Ok(counted?.data)
}

fn is_of_bags(join: &Join) -> bool {
    let keys = |side: fn(&(Expr, Expr)) -> &Expr| join.on.iter().map(side).cloned();
    matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNull
        && join.filter.is_none()
        && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_)) | LogicalPlan::Window(_))
        && keys(|key| &key.0).eq(columns_of(join.left.schema()))
        && keys(|key| &key.1).eq(columns_of(join.right.schema()))
}

fn with_counts(mut join: Join) -> Result<LogicalPlan> {
    let columns = columns_of(join.left.schema());
    let numbered = |side: &mut Arc<LogicalPlan>, name: &str| -> Result<Expr> {
        let name = unused_name(name.into(), side.schema());
        let number = row_number().partition_by(columns_of(side.schema())).build()?.alias(&name);
        *side = Arc::new(LogicalPlan::Window(Window::try_new(vec![number], Arc::clone(side))?));
        Ok(ident(name))
    };
    let key =
        (numbered(&mut join.left, "__left_number")?, numbered(&mut join.right, "__right_number")?);
    join.on.push(key);
    projection(columns, LogicalPlan::Join(join).recompute_schema()?)
}
