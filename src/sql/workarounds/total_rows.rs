//! Keeps conditions above an aggregate that has a row of totals also where it gets no rows.
//!
//! DataFusion moves a condition that reads no column below any aggregate, and that row then escapes
//! it. An uncorrelated subquery is such a condition, and so is half of a test that no member passes.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, lit};

use super::pushdown::{Rule, Step, around_pushdown};

pub(in crate::sql) fn install(rules: &mut Vec<Rule>) {
    around_pushdown(
        rules,
        Step { name: "cover_enum_totals", concerns: has_totals, rewrite: cover },
        Step { name: "uncover_enum_totals", concerns: has_totals, rewrite: uncover },
    );
}

fn has_totals(node: &LogicalPlan) -> bool {
    matches!(node, LogicalPlan::Aggregate(all) if matches!(all.group_expr[..], [] | [Expr::GroupingSet(_), ..]))
}

/// No condition passes a limit, though it limits nothing. None on a key would have passed here.
fn cover(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    Ok(match &node {
        LogicalPlan::Aggregate(aggregate) if has_totals(&node) => {
            // A scalar subquery has to show that it has one row.
            let fetch = aggregate.group_expr.is_empty().then(|| Box::new(lit(1i64)));
            Transformed::yes(LogicalPlan::Limit(Limit { skip: None, fetch, input: node.into() }))
        }
        _ => Transformed::no(node),
    })
}

fn uncover(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    Ok(match node {
        LogicalPlan::Limit(Limit { skip: None, fetch: None, input }) => {
            Transformed::yes(Arc::unwrap_or_clone(input))
        }
        LogicalPlan::Limit(Limit { skip: None, fetch: Some(fetch), input })
            if *fetch == lit(1i64)
                && matches!(&*input, LogicalPlan::Aggregate(all) if all.group_expr.is_empty()) =>
        {
            Transformed::yes(Arc::unwrap_or_clone(input))
        }
        other => Transformed::no(other),
    })
}
