//! All that `arrow_enum.fast_operators` turns off. It only adds speed, and the rest of `sql` reaches
//! it through this file alone.
//!
//! The operators go in last, so that pruning and DataFusion's own
//! rules have seen only plain integer expressions.

// Each module imports only those above it.
mod exprs;

mod cast_scan;

mod kernel_exec;

mod rerun;

mod slots;

mod filter;

mod expressions;

mod join;

mod aggregate;

mod early_groups;

mod early_values;

mod sort;

mod top_k;

mod group_top;

mod scan_casts;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_plan::ExecutionPlan;

#[cfg(feature = "proto")]
pub(super) use {group_top::GroupTopExec, kernel_exec::KernelExec, top_k::TopKFilterExec};

use super::files::{CheckedScanExec, Speedup, with_checked_scans};
use super::settings::Settings;
use crate::types::nested::any_enum;

type Plan = Arc<dyn ExecutionPlan>;
type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// Gives a faster plan for a node, or `None`.
type Operator = fn(&Plan) -> Result<Option<Plan>>;

/// These change the shape of a plan of DataFusion's nodes.
const REWRITES: [Operator; 5] = [
    scan_casts::prune,
    scan_casts::decode_late,
    top_k::replace,
    group_top::replace,
    sort::without_merge,
];

/// These run one node another way, as a `KernelExec`, anywhere in a plan that reads an enum.
const KERNELS: [Operator; 5] =
    [filter::replace, join::replace, aggregate::replace, sort::replace, expressions::replace];

pub(super) fn install(rules: &mut Vec<Rule>) {
    let distributes = rules.iter().position(|rule| rule.name() == EnsureRequirements::new().name());
    if let Some(before) = distributes {
        rules.insert(before, Arc::new(Step("enum_early_groups", early)));
    }
    rules.push(Arc::new(Step("enum_operators", last)));
}

/// What a scan does to its expressions under these settings.
pub(super) fn scan_speedup(config: &ConfigOptions) -> Option<Speedup> {
    Settings::of(config).fast_operators.then_some(cast_scan::speedup)
}

/// A rule that is told whether `fast_operators` is on.
#[derive(Debug)]
struct Step(&'static str, fn(Plan, bool) -> Result<Plan>);

impl PhysicalOptimizerRule for Step {
    fn name(&self) -> &str {
        self.0
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        self.1(plan, Settings::of(config).fast_operators)
    }
}

fn early(plan: Plan, is_fast: bool) -> Result<Plan> {
    if is_fast && has_enums(&plan) {
        rewritten(plan, &[join::collect_the_smaller, early_groups::replace, early_values::replace])
    } else {
        Ok(plan)
    }
}

fn last(plan: Plan, is_fast: bool) -> Result<Plan> {
    if !is_fast || !has_enums(&plan) {
        return Ok(plan);
    }
    let replaced = with_checked_scans(rewritten(plan, &REWRITES)?, Some(cast_scan::speedup))?
        .transform_up(|node| {
            let faster = kernel_for(&node)?;
            Ok(faster.map_or(Transformed::no(node), Transformed::yes))
        });
    Ok(replaced?.data)
}

fn kernel_for(node: &Plan) -> Result<Option<Plan>> {
    KERNELS.iter().find_map(|replace| replace(node).transpose()).transpose()
}

/// Whether a node gives or reads an enum, or one below it does.
fn has_enums(plan: &Plan) -> bool {
    let found =
        plan.exists(|node| Ok(any_enum(node.schema().fields()) || scan_casts::has_cast(node)?));
    found.unwrap_or_default()
}

fn rewritten(plan: Plan, rewrites: &[Operator]) -> Result<Plan> {
    let rewritten = plan.transform_down(|mut node| {
        if node.is::<CheckedScanExec>() {
            return Ok(Transformed::new(node, false, TreeNodeRecursion::Jump));
        }
        let mut is_changed = false;
        for replace in rewrites {
            if let Some(faster) = replace(&node)?.filter(|_| has_enums(&node)) {
                (node, is_changed) = (faster, true);
            }
        }
        Ok(Transformed::new_transformed(node, is_changed))
    });
    Ok(rewritten?.data)
}
