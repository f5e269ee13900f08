//! `EnumForgetKeysExec`: keeps DataFusion from dropping a sort that is needed.
//!
//! DataFusion 56 remembers a unique key by its position, and does not move it when a projection
//! reorders columns. After `SELECT count(*) AS n, e ... GROUP BY e` it takes `n` for unique, and so
//! rows sorted by `n` for sorted by `n, e`. That takes one order on top of another, so the keys are
//! hidden only in such plans.

use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Constraints, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execution_plan::CardinalityEffect;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};

use crate::sql::physical_tools::statistics_of_input;
use crate::types::nested::any_enum;

type Plan = Arc<dyn ExecutionPlan>;

/// Must run before the rules that remove sorts.
#[derive(Debug)]
pub(in crate::sql) struct ForgetUniqueKeys;

impl PhysicalOptimizerRule for ForgetUniqueKeys {
    fn name(&self) -> &str {
        "enum_forget_keys"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        match plan.exists(|node| Ok(any_enum(node.schema().fields())))? {
            true => Ok(forget_keys(plan, 0)?.data),
            false => Ok(plan),
        }
    }
}

#[recursive::recursive]
fn forget_keys(plan: Plan, orders_above: usize) -> Result<Transformed<Plan>> {
    if plan.is::<ForgetKeysExec>() {
        return Ok(Transformed::no(plan));
    }
    let wants_order =
        plan.is::<SortExec>() || plan.required_input_ordering().iter().any(Option::is_some);
    let plan =
        plan.map_children(|child| forget_keys(child, orders_above + usize::from(wants_order)))?;
    // Bottom-up, so keys are hidden where they arise, and the nodes above have none left.
    let has_keys = !plan.data.equivalence_properties().constraints().is_empty();
    let is_born_sorted = !wants_order && plan.data.output_ordering().is_some();
    Ok(match has_keys && orders_above + usize::from(is_born_sorted) >= 2 {
        true => Transformed::yes(ForgetKeysExec::plan(plan.data)),
        false => plan,
    })
}

/// Passes its input on, and all that is known of it but the unique keys.
#[derive(Debug)]
pub(in crate::sql) struct ForgetKeysExec {
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl ForgetKeysExec {
    pub(in crate::sql) fn plan(input: Plan) -> Plan {
        let properties =
            PlanProperties::clone(input.properties()).with_constraints(Constraints::default());
        Arc::new(Self { input, properties: Arc::new(properties) })
    }
}

impl ExecutionPlan for ForgetKeysExec {
    fn name(&self) -> &str {
        "EnumForgetKeysExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    statistics_of_input!();

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = datafusion::common::utils::take_function_args(self.name(), children)?;
        Ok(Self::plan(input))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context)
    }
}

impl DisplayAs for ForgetKeysExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if format == DisplayFormatType::TreeRender { "" } else { self.name() })
    }
}
