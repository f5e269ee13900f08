//! The order of joins: the largest table is read once, and every other is collected.
//!
//! Which of those is the most selective need not be known here. Their keys meet as sieves at the
//! largest table, and are ordered there by what they drop.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_optimizer::{
    ConfigOnlyContext, PhysicalOptimizerContext, PhysicalOptimizerRule,
};
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode,
};
use datafusion::physical_plan::projection::ProjectionExec;

use super::super::{Plan, Rule, has_enums};
use super::graph::{Graph, chosen_columns, is_movable, is_untouched};
use super::sizes::{Size, is_better_partitioned};
use crate::sql::settings::Settings;

/// Takes the place of DataFusion's choice of each join's sides, and runs that for what it leaves open.
#[derive(Debug)]
pub(in super::super) struct OrderJoins(pub(in super::super) Rule);

impl PhysicalOptimizerRule for OrderJoins {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        self.optimize_with_context(plan, &ConfigOnlyContext::new(config))
    }

    fn optimize_with_context(
        &self,
        plan: Plan,
        context: &dyn PhysicalOptimizerContext,
    ) -> Result<Plan> {
        let config = context.config_options();
        if !(Settings::of(config).fast_operators
            && config.optimizer.join_reordering
            && has_enums(&plan))
        {
            return self.0.optimize_with_context(plan, context);
        }
        if has_only_joins_in(&plan, PartitionMode::Auto)? {
            let ours = ordered(Arc::clone(&plan))?;
            if has_only_joins_in(&ours, PartitionMode::CollectLeft)? {
                return Ok(ours);
            }
        }
        ordered(self.0.optimize_with_context(plan, context)?)
    }
}

/// Whether every join is a hash join in this mode.
fn has_only_joins_in(plan: &Plan, mode: PartitionMode) -> Result<bool> {
    let is_other = |node: &Plan| match node.downcast_ref::<HashJoinExec>() {
        Some(join) => *join.partition_mode() != mode,
        None => node.is::<CrossJoinExec>() || node.is::<NestedLoopJoinExec>(),
    };
    Ok(!plan.exists(|node| Ok(is_other(node)))?)
}

/// The plan with each tree of inner joins in its best order, and each other join's sides.
#[recursive::recursive]
fn ordered(plan: Plan) -> Result<Plan> {
    // The joins can give just the columns that a projection chooses.
    let top = plan.downcast_ref::<ProjectionExec>().filter(|own| chosen_columns(own).is_some());
    let join = top.map_or(&plan, ProjectionExec::input).downcast_ref();
    if let Some(join) = join.filter(|join| is_movable(join, &[])) {
        let mut graph = Graph::default();
        if let Some(columns) = graph.add(&plan, &[])
            && (graph.tables.len() > 2 || !is_better_partitioned(join))
            && let Some(star) = graph.star(&columns, &plan, ordered)?
        {
            return Ok(star);
        }
    }
    let plan = plan.map_children(|child| ordered(child).map(Transformed::yes))?.data;
    match plan.downcast_ref::<HashJoinExec>() {
        Some(join) => Ok(with_smaller_side_collected(join)?.unwrap_or(plan)),
        None => Ok(plan),
    }
}

fn with_smaller_side_collected(join: &HashJoinExec) -> Result<Option<Plan>> {
    let sizes = Size::of(join.left()).zip(Size::of(join.right()));
    let applies = !join.null_aware && is_untouched(join) && !is_better_partitioned(join);
    let Some((left, right)) = sizes.filter(|_| applies) else {
        return Ok(None);
    };
    if left.is_dimension_of(right) {
        join.builder().with_partition_mode(PartitionMode::CollectLeft).build_exec().map(Some)
    } else if right.is_dimension_of(left) && join.join_type().supports_swap() {
        join.swap_inputs(PartitionMode::CollectLeft).map(Some)
    } else {
        Ok(None)
    }
}
