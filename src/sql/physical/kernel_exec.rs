//! A node that stands for one of DataFusion's and runs it another way.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::{
    ChildrenPropertiesMode, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties,
    ReplaceChildrenOptions,
};

use super::{OPERATORS, Plan};

/// Another way to compute the rows of a node.
pub(super) trait Kernel: fmt::Debug + Send + Sync {
    fn name(&self) -> &'static str;
    /// The text after the name in `EXPLAIN`.
    fn describe(&self) -> String;
    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream>;
    fn metrics(&self) -> Option<MetricsSet>;
}

/// Keeps the node that it replaces, whose properties the nodes above were planned on.
#[derive(Debug)]
pub(in crate::sql) struct KernelExec {
    pub(in crate::sql) stock: Plan,
    kernel: Box<dyn Kernel>,
}

impl KernelExec {
    pub(super) fn plan(stock: Plan, kernel: impl Kernel + 'static) -> Plan {
        Arc::new(Self { stock, kernel: Box::new(kernel) })
    }

    /// `stock` over other children, on a kernel if one still applies.
    pub(in crate::sql) fn rebuild(stock: Plan, children: Vec<Plan>) -> Result<Plan> {
        let stock = stock.replace_children(
            children,
            ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute),
        )?;
        Ok(OPERATORS
            .iter()
            .find_map(|replace| replace(&stock).transpose())
            .transpose()?
            .unwrap_or(stock))
    }
}

impl ExecutionPlan for KernelExec {
    fn name(&self) -> &str {
        self.kernel.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.stock.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.stock.children()
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        self.stock.maintains_input_order()
    }

    fn fetch(&self) -> Option<usize> {
        self.stock.fetch()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.stock.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::rebuild(Arc::clone(&self.stock), children)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.kernel.execute(partition, context)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.kernel.metrics()
    }
}

impl DisplayAs for KernelExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => self.stock.fmt_as(format, f),
            _ => write!(f, "{}: {}", self.name(), self.kernel.describe()),
        }
    }
}

/// What DataFusion prints after the name of one of its nodes.
pub(super) fn details_of(plan: &dyn ExecutionPlan) -> String {
    let line = datafusion::physical_plan::displayable(plan).one_line().to_string();
    line.split_once(": ").map_or("", |(_, details)| details.trim_end()).into()
}
