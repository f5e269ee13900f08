//! Keeping the optimizer off a plan with enums that has not been analyzed.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::sql::catalog::Registry;
use crate::sql::lower::has_enums;
use crate::sql::marker::{Deferred, Lowered};

/// The first optimizer rule. Only `PREPARE` brings it such a plan.
#[derive(Debug)]
pub(in crate::sql) struct DeferUnanalyzed(pub(in crate::sql) Arc<Registry>);

impl OptimizerRule for DeferUnanalyzed {
    fn name(&self) -> &str {
        "defer_unanalyzed_enums"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let is_marked =
            plan.exists(|node| Ok(Lowered::of(node).is_some() || Deferred::of(node).is_some()))?;
        let is_statement = matches!(plan, LogicalPlan::Statement(_) | LogicalPlan::Ddl(_));
        if is_marked || is_statement || !has_enums(&plan, &self.0) {
            return Ok(Transformed::no(plan));
        }
        Deferred::wrap(plan).map(Transformed::yes)
    }
}
