//! A node that stands for one of DataFusion's and runs it another way.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{OrderingRequirements, PhysicalExpr};
use datafusion::physical_plan::metrics::{BaselineMetrics, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildrenPropertiesMode, DisplayAs, DisplayFormatType, ExecutionPlan,
    InputDistributionRequirements, PlanProperties, ReplaceChildrenOptions,
};
use futures::{Stream, TryStreamExt};

use super::{Plan, kernel_for};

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
    stock: Plan,
    kernel: Box<dyn Kernel>,
}

impl KernelExec {
    pub(super) fn plan(stock: Plan, kernel: impl Kernel + 'static) -> Plan {
        Arc::new(Self { stock, kernel: Box::new(kernel) })
    }

    /// What it is on the wire: an extension of these bytes, over the node that it stands for.
    #[cfg(feature = "proto")]
    pub(in crate::sql) const MARK: &[u8] = b"arrow_enum/kernel";

    /// `stock`, on a kernel if one applies.
    pub(in crate::sql) fn on_kernel(stock: Plan) -> Result<Plan> {
        Ok(kernel_for(&stock)?.unwrap_or(stock))
    }
}

pub(super) fn with_children(plan: &Plan, children: Vec<Plan>) -> Result<Plan> {
    Arc::clone(plan)
        .replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute))
}

/// The node of DataFusion's that `plan` is or stands for, if it is a `T`.
pub(super) fn stock_node<T: ExecutionPlan>(plan: &Plan) -> Option<&T> {
    plan.downcast_ref::<KernelExec>().map_or(plan, |kernel| &kernel.stock).downcast_ref()
}

pub(super) fn reads_files(plan: &Plan) -> Result<bool> {
    plan.exists(|node| {
        Ok(node
            .downcast_ref::<DataSourceExec>()
            .is_some_and(|scan| scan.data_source().is::<FileScanConfig>()))
    })
}

/// Memory for one partition of a node that can give it back, or leave its work to one that spills.
pub(super) fn spillable(name: &str, partition: usize, context: &TaskContext) -> MemoryReservation {
    consumer(name, partition).with_can_spill(true).register(context.memory_pool())
}

pub(super) fn consumer(name: &str, partition: usize) -> MemoryConsumer {
    MemoryConsumer::new(format!("{name}[{partition}]"))
}

/// The batches as the output of a node, counted in its metrics.
pub(super) fn output(
    schema: SchemaRef,
    batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    metrics: BaselineMetrics,
) -> SendableRecordBatchStream {
    let counted = batches.inspect_ok(move |batch| metrics.record_output(batch.num_rows()));
    Box::pin(RecordBatchStreamAdapter::new(schema, counted))
}

/// A batch in slices of at most `rows`.
pub(super) fn slices(batch: &RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    (0..batch.num_rows())
        .step_by(rows)
        .map(move |start| batch.slice(start, rows.min(batch.num_rows() - start)))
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

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.stock.input_distribution_requirements()
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.stock.required_input_ordering()
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        self.stock.benefits_from_input_partitioning()
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Self::on_kernel(Arc::clone(&self.stock).reset_state()?)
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
        Self::on_kernel(with_children(&self.stock, children)?)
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

    // Not in the codec, from where the node could not refer to the plan's subqueries and filters.
    #[cfg(feature = "proto")]
    fn try_to_proto(
        &self,
        context: &datafusion::physical_plan::proto::ExecutionPlanEncodeCtx<'_>,
    ) -> Result<Option<datafusion_proto::protobuf::PhysicalPlanNode>> {
        use datafusion_proto::protobuf::physical_plan_node::PhysicalPlanType::Extension;
        use datafusion_proto::protobuf::{PhysicalExtensionNode, PhysicalPlanNode};

        let inputs = vec![context.encode_child(&self.stock)?];
        let node = PhysicalExtensionNode { node: Self::MARK.into(), inputs, ..Default::default() };
        Ok(Some(PhysicalPlanNode { physical_plan_type: Some(Extension(node)) }))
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
