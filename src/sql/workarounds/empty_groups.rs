//! A correlated subquery that aggregates all its rows, and so has a row also where there are none.
//!
//! As a join, it has none there. DataFusion makes up for that in a scalar subquery without
//! `HAVING`, and only at times in `EXISTS`, `IN`, `ANY` and `ALL`. So all become the first kind.
//! So do uncorrelated ones, which would keep a subquery around them from becoming a join.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::SetQuantifier;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, Subquery, binary_expr, lit, not};

use super::guarded_casts::only_if;
use crate::sql::logical_tools::{map_exprs, projection};

/// Only a projection and a filter can have a correlated scalar subquery.
pub(super) fn as_scalar_subqueries(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = match &node {
        LogicalPlan::Projection(projection) => Arc::clone(projection.input.schema()),
        LogicalPlan::Filter(filter) => Arc::clone(filter.input.schema()),
        _ => return Ok(Transformed::no(node)),
    };
    map_exprs(node, |expr| {
        expr.transform_up(|part| {
            Ok(rewritten(&part, &schema)?.map_or(Transformed::no(part), Transformed::yes))
        })
    })
}

fn rewritten(expr: &Expr, outer: &DFSchema) -> Result<Option<Expr>> {
    let subquery = match expr {
        Expr::ScalarSubquery(subquery) if !subquery.outer_ref_columns.is_empty() => subquery,
        Expr::Exists(exists) => &exists.subquery,
        Expr::InSubquery(test) => &test.subquery,
        Expr::SetComparison(test) => &test.subquery,
        _ => return Ok(None),
    };
    let Some(OneRow { values, having, aggregate }) = OneRow::of(subquery) else { return Ok(None) };
    let outside = |value: &Expr| from_outside(value.clone().unalias(), aggregate, outer);
    let if_there = |value: Expr, otherwise: Expr| match having {
        Some(having) => outside(having).map(|having| only_if(having, value, Some(otherwise))),
        None => Ok(value),
    };
    let negated_if = |negated: bool, test: Expr| if negated { not(test) } else { test };
    Ok(Some(match (expr, values, having) {
        (Expr::Exists(exists), ..) => negated_if(exists.negated, if_there(lit(true), lit(false))?),
        (Expr::ScalarSubquery(_), [value], Some(having)) => {
            outside(&only_if(having.clone(), value.clone().unalias(), None))?
        }
        (Expr::InSubquery(test), [value], _) => {
            let is_equal = binary_expr(Expr::clone(&test.expr), Operator::Eq, outside(value)?);
            negated_if(test.negated, if_there(is_equal, lit(false))?)
        }
        (Expr::SetComparison(test), [value], _) => {
            let holds = binary_expr(Expr::clone(&test.expr), test.op, outside(value)?);
            if_there(holds, lit(test.quantifier == SetQuantifier::All))?
        }
        _ => return Ok(None),
    }))
}

struct OneRow<'a> {
    values: &'a [Expr],
    having: Option<&'a Expr>,
    aggregate: &'a Arc<LogicalPlan>,
}

impl<'a> OneRow<'a> {
    fn of(subquery: &'a Subquery) -> Option<Self> {
        let LogicalPlan::Projection(top) = &*subquery.subquery else { return None };
        let (having, aggregate) = match &*top.input {
            LogicalPlan::Filter(filter) => (Some(&filter.predicate), &filter.input),
            _ => (None, &top.input),
        };
        let has_one_row =
            matches!(&**aggregate, LogicalPlan::Aggregate(all) if all.group_expr.is_empty());
        has_one_row.then_some(Self { values: &top.expr, having, aggregate })
    }
}

/// An expression over the aggregate's row, as one of the query around it.
fn from_outside(value: Expr, aggregate: &Arc<LogicalPlan>, outer: &DFSchema) -> Result<Expr> {
    let scalar = |value: Expr| {
        let plan = projection(vec![value], Arc::clone(aggregate))?;
        let outer_ref_columns = plan.all_out_ref_exprs();
        Ok(Expr::ScalarSubquery(Subquery {
            subquery: plan.into(),
            outer_ref_columns,
            spans: Default::default(),
        }))
    };
    if !value.contains_outer() {
        return scalar(value);
    }
    let moved = value.transform_up(|part| match part {
        Expr::Column(_) => scalar(part).map(Transformed::yes),
        Expr::OuterReferenceColumn(_, column) if outer.has_column(&column) => {
            Ok(Transformed::yes(Expr::Column(column)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(moved?.data)
}
