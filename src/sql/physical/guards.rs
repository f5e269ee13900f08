//! Keeps a cast to an enum from seeing the rows that the rest of its filter drops.
//!
//! DataFusion merges a subquery's filter with the one above it, and evaluates all conditions on all
//! rows. `WHERE s <> 'other'` would then no longer protect `CAST(s AS Enum8(...))`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_expr::{
    PhysicalExpr, ScalarFunctionExpr, conjunction_opt, split_conjunction,
};
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};

use super::Plan;
use crate::sql::functions::EnumCast;
use crate::types::nested::has_enum;

/// Moves each condition with such a cast into a filter of its own, after the others.
pub(super) fn split_filter(plan: Plan) -> Result<Transformed<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else { return Ok(Transformed::no(plan)) };
    let conditions = split_conjunction(filter.predicate()).into_iter().cloned();
    let (casts, others): (Vec<_>, Vec<_>) = conditions.partition(may_meet_non_members);
    let mut steps: Vec<_> = conjunction_opt(others).into_iter().chain(casts).collect();
    let Some(last) = steps.pop().filter(|_| !steps.is_empty()) else {
        return Ok(Transformed::no(plan));
    };
    let mut input = Arc::clone(filter.input());
    for step in steps {
        input = Arc::new(
            FilterExecBuilder::new(step, input).with_batch_size(filter.batch_size()).build()?,
        );
    }
    Ok(Transformed::yes(Arc::new(
        FilterExecBuilder::from(filter).with_input(input).with_predicate(last).build()?,
    )))
}

fn may_meet_non_members(condition: &Arc<dyn PhysicalExpr>) -> bool {
    let is_strict_cast = |expr: &Arc<dyn PhysicalExpr>| {
        let cast = expr
            .downcast_ref::<ScalarFunctionExpr>()
            .and_then(|call| call.fun().inner().downcast_ref::<EnumCast>());
        Ok(cast.is_some_and(|cast| !cast.lenient && has_enum(&cast.to)))
    };
    condition.exists(is_strict_cast).unwrap_or(false)
}
