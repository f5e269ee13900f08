//! All that `arrow_enum.fast_operators` turns off. It only adds speed, and the rest of `sql` reaches
//! it through this file alone.
//!
//! The operators go in last, so that pruning and DataFusion's own
//! rules have seen only plain integer expressions.

// Each module imports only those above it.
mod numbers;

mod kernel_exprs;

mod dictionary_casts;

mod task;

mod sieve;

mod condition;

mod kernel_exec;

mod gather;

mod slots;

mod stock_operators;

mod filter;

mod join;

mod aggregate;

mod early_groups;

mod early_values;

mod sort;

mod finish;

mod top_k;

mod window;

mod group_top;

mod cast_pushdown;

mod scan;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::equivalence::EquivalenceClass;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

#[cfg(feature = "proto")]
pub(super) use {finish::Steps, group_top::GroupTop, kernel_exec::KernelExec, top_k::TopKFilter};

use super::files::{Speedup, is_check, with_checked_scans};
use super::settings::Settings;
use crate::types::nested::any_enum;

type Plan = Arc<dyn ExecutionPlan>;
type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// Gives a faster plan for a node, or `None`.
type Operator<'a> = &'a dyn Fn(&Plan) -> Result<Option<Plan>>;

/// These change the shape of a plan of DataFusion's nodes.
const REWRITES: [Operator; 5] = [
    &cast_pushdown::prune,
    &cast_pushdown::decode_late,
    &top_k::replace,
    &group_top::replace,
    &sort::without_merge,
];

/// These run one node another way, as a `KernelExec`, anywhere in a plan that reads an enum.
const KERNELS: [Operator; 8] = [
    &scan::replace,
    &filter::replace,
    &join::replace,
    &aggregate::replace,
    &sort::replace,
    &finish::replace,
    &window::replace,
    &stock_operators::replace,
];

pub(super) fn install(rules: &mut Vec<Rule>) {
    if let Some(rule) = rules.iter_mut().find(|rule| rule.name() == JoinSelection::new().name()) {
        *rule = Arc::new(join::OrderJoins(Arc::clone(rule)));
    }
    let distributes = rules.iter().position(|rule| rule.name() == EnsureRequirements::new().name());
    if let Some(before) = distributes {
        rules.insert(before, Arc::new(Step("enum_early_groups", early)));
    }
    rules.push(Arc::new(Step("enum_operators", |plan, _| last(plan))));
}

/// What a scan does to its expressions under these settings.
pub(super) fn scan_speedup(config: &ConfigOptions) -> Option<Speedup> {
    Settings::of(config).fast_operators.then_some(dictionary_casts::speedup)
}

/// Whether it makes each of its batches with its own schema, as a projection does.
pub(super) fn states_its_schema(plan: &Plan) -> bool {
    kernel_exec::stock_node::<finish::Steps>(plan).is_some()
}

/// A rule that runs only while `fast_operators` is on.
#[derive(Debug)]
struct Step(&'static str, fn(Plan, &ConfigOptions) -> Result<Plan>);

impl PhysicalOptimizerRule for Step {
    fn name(&self) -> &str {
        self.0
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        if Settings::of(config).fast_operators { self.1(plan, config) } else { Ok(plan) }
    }
}

fn early(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    if !has_enums(&plan) {
        return Ok(plan);
    }
    let groups = |node: &Plan| Ok(early_groups::replace(node, config.execution.target_partitions));
    rewritten(plan, &[&finish::defer, &groups, &early_values::replace], |_, _| true)
}

fn last(plan: Plan) -> Result<Plan> {
    if !has_enums(&plan) {
        return Ok(plan);
    }
    let plan = rewritten(plan, &REWRITES, keeps_properties)?;
    let plan = with_checked_scans(plan, Some(dictionary_casts::speedup))?.transform_down(|node| {
        let checked = if is_check(&node) { Some(Arc::clone(&node)) } else { scan::checked(&node)? };
        Ok(checked.map_or(Transformed::no(node), |node| {
            Transformed::new(node, true, TreeNodeRecursion::Jump)
        }))
    });
    let replaced = plan?.data.transform_up(|node| {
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
        plan.exists(|node| Ok(any_enum(node.schema().fields()) || cast_pushdown::has_cast(node)?));
    found.unwrap_or_default()
}

/// Whether all that the nodes above were planned on still holds.
fn keeps_properties(old: &Plan, new: &Plan) -> bool {
    let (before, after) = (old.equivalence_properties(), new.equivalence_properties());
    let is_sorted = |keys: &LexOrdering| after.ordering_satisfy(keys.clone()).unwrap_or_default();
    let are_equal = |class: &EquivalenceClass| {
        class.iter().zip(class.iter().skip(1)).all(|(a, b)| after.eq_group().exprs_equal(a, b))
    };
    old.output_partitioning().partition_count() == new.output_partitioning().partition_count()
        && before.oeq_class().iter().all(is_sorted)
        && before.constants().iter().all(|known| after.is_expr_constant(&known.expr).is_some())
        && before.eq_group().iter().all(are_equal)
}

fn rewritten(
    plan: Plan,
    rewrites: &[Operator],
    is_valid: fn(&Plan, &Plan) -> bool,
) -> Result<Plan> {
    let rewritten = plan.transform_down(|mut node| {
        if is_check(&node) {
            return Ok(Transformed::new(node, false, TreeNodeRecursion::Jump));
        }
        let mut is_changed = false;
        for replace in rewrites {
            if let Some(faster) =
                replace(&node)?.filter(|new| has_enums(&node) && is_valid(&node, new))
            {
                (node, is_changed) = (faster, true);
            }
        }
        Ok(Transformed::new_transformed(node, is_changed))
    });
    Ok(rewritten?.data)
}
