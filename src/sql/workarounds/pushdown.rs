//! Optimizer rules that hide a part of a plan with enums from DataFusion's filter pushdown.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::sql::logical_tools::any_node;
use crate::sql::marker::Lowered;

pub(super) type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// Steps that are added later run nearer to the pushdown.
pub(super) fn around_pushdown(rules: &mut Vec<Rule>, hide: Step, show: Step) {
    let pushes = rules.iter().position(|rule| rule.name() == PushDownFilter::new().name());
    let (before, after) = pushes.map_or((rules.len(), rules.len()), |at| (at, at + 1));
    rules.insert(after, Arc::new(show));
    rules.insert(before, Arc::new(hide));
}

/// A rule that rewrites each node, bottom-up.
#[derive(Debug)]
pub(super) struct Step {
    pub(super) name: &'static str,
    /// Whether a plan with this node has to be rewritten, which copies all of it.
    pub(super) concerns: fn(&LogicalPlan) -> bool,
    pub(super) rewrite: fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>,
}

impl OptimizerRule for Step {
    fn name(&self) -> &str {
        self.name
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match Lowered::is_at_top(&plan) && any_node(&plan, self.concerns) {
            true => plan.transform_up_with_subqueries(self.rewrite),
            false => Ok(Transformed::no(plan)),
        }
    }
}
