//! Operators that use what the type knows. They go in last, so that pruning and DataFusion's own
//! rules have seen only plain integer expressions.

mod aggregate;
mod dense_keys;
mod filter;
mod kernel_exec;
mod predicate;
mod top_k;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

#[cfg(feature = "proto")]
pub(super) use {kernel_exec::KernelExec, top_k::TopKFilterExec};

use super::files::CheckedScanExec;
use super::settings::Settings;

type Plan = Arc<dyn ExecutionPlan>;

/// Gives a faster plan for a node, or `None`.
type Operator = fn(&Plan) -> Result<Option<Plan>>;

const OPERATORS: [Operator; 3] = [filter::replace, aggregate::replace, top_k::replace];

/// The last physical rule.
#[derive(Debug)]
pub(super) struct EnumOperators;

impl PhysicalOptimizerRule for EnumOperators {
    fn name(&self) -> &str {
        "enum_operators"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let is_fast = Settings::of(config).fast_operators;
        let checked = plan.transform_down(|node| {
            // A table may bring a plan that has been here before, so a check ends the descent.
            Ok(match CheckedScanExec::over(&node) {
                Some(checked) => {
                    Transformed::new(Arc::new(checked) as _, true, TreeNodeRecursion::Jump)
                }
                None if node.is::<CheckedScanExec>() => {
                    Transformed::new(node, false, TreeNodeRecursion::Jump)
                }
                None => Transformed::no(node),
            })
        });
        let replaced = checked?.data.transform_up(|node| {
            for replace in OPERATORS.iter().filter(|_| is_fast) {
                if let Some(faster) = replace(&node)? {
                    return Ok(Transformed::yes(faster));
                }
            }
            Ok(Transformed::no(node))
        });
        Ok(replaced?.data)
    }
}
