//! A node that stands for one of DataFusion's and runs it another way.
//!
//! Every operator of ours runs through it, and so keeps what DataFusion's operators rely on:
//!
//! | the contract | kept by |
//! |---|---|
//! | `execute` executes the children at once | [`Start`], which no stream can keep |
//! | Long work yields | Each input and the output go through [`yielding`] |
//! | What is held between polls is in the pool | [`Held`](super::task::Held) and [`Task`] |
//! | Time, rows and spills are true, also after a fallback | [`Meter`] |
//! | Orderings, constants and statistics stay | They are those of the node that is replaced |

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::OrderingRequirements;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::metrics::{BaselineMetrics, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements,
    PlanProperties, StatisticsArgs,
};
use futures::{StreamExt, stream};

use super::kernel_exprs::Expr;
use super::sieve::{Sieve, Sieves, chosen_rows};
use super::task::{Batches, Meter, Task, untimed};
use super::{Plan, kernel_for};
use crate::sql::physical_tools::with_children;
use crate::sql::yielding::yielding;

/// Another way to compute the rows of a node.
pub(super) trait Kernel: Any + fmt::Debug + Send + Sync {
    fn name(&self) -> &'static str;

    /// The text after the name in `EXPLAIN`, if it is not that of the node that it stands for.
    fn describe(&self) -> Option<String> {
        None
    }

    /// Executes its inputs through `start`, and gives the rows of one partition.
    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches>;

    /// Whether it has a use for [`Start::sieves`].
    fn takes_sieves(&self) -> bool {
        false
    }

    /// One of DataFusion's nodes that does all the work, and so has the metrics.
    fn delegate(&self) -> Option<&Plan> {
        None
    }

    /// Itself for another input, if it stands for no node of DataFusion's.
    fn over(&self, _input: &Plan) -> Option<Plan> {
        None
    }
}

/// What a kernel has while it is being executed.
pub(super) struct Start<'a> {
    pub(super) task: &'a Task,
    /// On the columns of its output.
    pub(super) sieves: &'a [Sieve],
}

impl Start<'_> {
    /// Executes the same partition of an input.
    pub(super) fn input(&self, plan: &Plan) -> Result<Batches> {
        self.sieved(plan, self.task.partition, Vec::new())
    }

    /// Executes a partition of an input, without most of the rows that the sieves drop.
    pub(super) fn sieved(
        &self,
        plan: &Plan,
        partition: usize,
        sieves: Vec<Sieve>,
    ) -> Result<Batches> {
        let (batches, rest) = self.offering(plan, partition, sieves)?;
        if rest.is_empty() {
            return Ok(batches);
        }
        let mut rest = Sieves::new(rest, &plan.schema());
        Ok(chosen_rows(batches, (plan.schema(), self.task.batch_size()), move |batch| {
            let kept = rest.apply(&batch)?;
            Ok((batch, kept))
        }))
    }

    /// Executes a partition of an input, and gives back the sieves if that does not take them.
    pub(super) fn offering(
        &self,
        plan: &Plan,
        partition: usize,
        sieves: Vec<Sieve>,
    ) -> Result<(Batches, Vec<Sieve>)> {
        let context = Arc::clone(&self.task.context);
        let (batches, rest) = match plan.downcast_ref::<KernelExec>() {
            Some(node) if node.kernel.takes_sieves() => {
                (node.run(partition, context, &sieves)?, Vec::new())
            }
            _ => (plan.execute(partition, context)?.boxed(), sieves),
        };
        Ok((yielding(untimed(batches).fuse()), rest))
    }
}

/// Keeps the node that it replaces, whose properties the nodes above were planned on.
#[derive(Debug)]
pub(in crate::sql) struct KernelExec {
    stock: Plan,
    kernel: Arc<dyn Kernel>,
    meter: Arc<Meter>,
}

impl KernelExec {
    pub(super) fn plan(stock: &Plan, kernel: impl Kernel) -> Plan {
        Arc::new(Self { stock: Arc::clone(stock), kernel: Arc::new(kernel), meter: Arc::default() })
    }

    /// For a kernel that only drops rows which no node above has a use for.
    pub(super) fn above(input: &Plan, kernel: impl Kernel) -> Plan {
        Self::plan(&(Arc::new(CooperativeExec::new(Arc::clone(input))) as Plan), kernel)
    }

    fn run(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
        sieves: &[Sieve],
    ) -> Result<Batches> {
        let metrics = BaselineMetrics::new(&self.meter.own, partition);
        let (meter, time) = (Arc::clone(&self.meter), metrics.elapsed_compute().clone());
        let task = Task { name: self.kernel.name(), partition, context, meter, time };
        let mut batches = Arc::clone(&self.kernel).start(Start { task: &task, sieves })?;
        Ok(yielding(stream::poll_fn(move |context| {
            metrics.record_poll(task.timed(|| batches.poll_next_unpin(context)))
        })))
    }

    /// What it is on the wire: an extension of these bytes, over the node that it stands for.
    #[cfg(feature = "proto")]
    pub(in crate::sql) const MARK: &[u8] = b"arrow_enum/kernel";

    /// `stock`, on a kernel if one applies.
    pub(in crate::sql) fn on_kernel(stock: Plan) -> Result<Plan> {
        Ok(kernel_for(&stock)?.unwrap_or(stock))
    }
}

/// The kernel that `plan` runs on, if it is a `K`.
pub(super) fn kernel_of<K: Kernel>(plan: &Plan) -> Option<&K> {
    let kernel: &dyn Any = &*plan.downcast_ref::<KernelExec>()?.kernel;
    kernel.downcast_ref()
}

pub(super) fn takes_sieves(plan: &Plan) -> bool {
    plan.downcast_ref::<KernelExec>().is_some_and(|node| node.kernel.takes_sieves())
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
        match self.children().first().and_then(|input| self.kernel.over(input)) {
            Some(same) => Ok(same),
            None => Self::on_kernel(Arc::clone(&self.stock).reset_state()?),
        }
    }

    fn dynamic_expressions_produced(&self) -> Vec<Expr> {
        self.stock.dynamic_expressions_produced()
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.stock.child_stats_requests(partition)
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        self.stock.statistics_from_inputs(inputs, args)
    }

    fn fetch(&self) -> Option<usize> {
        self.stock.fetch()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.stock.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        match children.first().and_then(|input| self.kernel.over(input)) {
            Some(same) => Ok(same),
            None => Self::on_kernel(with_children(&self.stock, children)?),
        }
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            self.run(partition, context, &[])?,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.kernel.delegate().map_or_else(|| Some(self.meter.read()), |node| node.metrics())
    }

    // Not in the codec, from where the node could not refer to the plan's subqueries and filters.
    #[cfg(feature = "proto")]
    fn try_to_proto(
        &self,
        context: &datafusion::physical_plan::proto::ExecutionPlanEncodeCtx<'_>,
    ) -> Result<Option<datafusion_proto::protobuf::PhysicalPlanNode>> {
        if self.stock.is::<CooperativeExec>() {
            return Ok(None);
        }
        marked(Self::MARK, &self.stock, context).map(Some)
    }
}

/// An extension node of these bytes, over `plan`.
#[cfg(feature = "proto")]
pub(super) fn marked(
    mark: &[u8],
    plan: &Plan,
    context: &datafusion::physical_plan::proto::ExecutionPlanEncodeCtx<'_>,
) -> Result<datafusion_proto::protobuf::PhysicalPlanNode> {
    use datafusion_proto::protobuf::physical_plan_node::PhysicalPlanType::Extension;
    use datafusion_proto::protobuf::{PhysicalExtensionNode, PhysicalPlanNode};

    let inputs = vec![context.encode_child(plan)?];
    let node = PhysicalExtensionNode { node: mark.into(), inputs, ..Default::default() };
    Ok(PhysicalPlanNode { physical_plan_type: Some(Extension(node)) })
}

impl DisplayAs for KernelExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format == DisplayFormatType::TreeRender {
            return self.stock.fmt_as(format, f);
        }
        let details = self.kernel.describe();
        let node = self.kernel.delegate().unwrap_or(&self.stock);
        match details.unwrap_or_else(|| details_of(node.as_ref())) {
            details if details.is_empty() => f.write_str(self.name()),
            details => write!(f, "{}: {details}", self.name()),
        }
    }
}

/// What DataFusion prints after the name of one of its nodes.
pub(super) fn details_of(plan: &dyn ExecutionPlan) -> String {
    let line = datafusion::physical_plan::displayable(plan).one_line().to_string();
    line.split_once(": ").map_or("", |(_, details)| details.trim_end()).into()
}
