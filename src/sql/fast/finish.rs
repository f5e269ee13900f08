//! `EnumFinishExec`: the end of `GROUP BY ... ORDER BY`, which is distributed only if it has to be.
//!
//! Groups by an enum are most often few. To plan and start a repartition, a sort of each partition
//! and a merge then takes longer than all their work. So the steps after the partial aggregate are
//! kept from DataFusion's rules, and are laid out once the size of their input is known.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::utils::take_function_args;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{AcrossPartitions, ConstExpr, Distribution, Partitioning};
use datafusion::physical_optimizer::output_requirements::OutputRequirementExec;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::{
    ChildStats, ChildrenPropertiesMode, DisplayAs, DisplayFormatType, ExecutionPlan,
    ExecutionPlanProperties, InputDistributionRequirements, PlanProperties, ReplaceChildrenOptions,
    StatisticsArgs,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::gather::{Stop, partitioned};
use super::kernel_exec::{Kernel, KernelExec, Start};
use super::kernel_exprs::Expr;
use super::task::{Batches, Held, Replay};
use super::{Plan, last};
use crate::sql::physical_tools::with_children;
use crate::types::nested::is_enum;

const NAME: &str = "EnumFinishExec";

/// One thread finishes the groups sooner than all, if no partition has more than this.
const FEW_BYTES: usize = 64 << 10;

/// Hides the steps under a plan's own `ORDER BY`, before DataFusion distributes them.
pub(super) fn defer(plan: &Plan) -> Result<Option<Plan>> {
    let steps =
        plan.downcast_ref::<OutputRequirementExec>().and_then(|top| Steps::of(&top.input()));
    steps.map(|steps| with_children(plan, vec![Arc::new(steps)])).transpose()
}

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    Ok(plan.downcast_ref::<Steps>().map(|steps| KernelExec::plan(plan, Finish(steps.clone()))))
}

/// A final aggregate, any filters and projections, and a sort, as one node over one partition.
#[derive(Clone, Debug)]
pub(in crate::sql) struct Steps {
    input: Plan,
    /// From the aggregate up to the sort's input. Each still has the child that it was planned on.
    nodes: Arc<[Plan]>,
    keys: Arc<[Expr]>,
    sort: Arc<SortExec>,
}

impl Steps {
    /// What it is on the wire: an extension of these bytes, over its nodes.
    #[cfg(feature = "proto")]
    pub(in crate::sql) const MARK: &[u8] = b"arrow_enum/finish";

    pub(in crate::sql) fn of(plan: &Plan) -> Option<Self> {
        let sort = plan.downcast_ref::<SortExec>()?;
        let (mut below, mut nodes) = (sort.input(), Vec::new());
        while below.is::<ProjectionExec>() || below.is::<FilterExec>() && below.fetch().is_none() {
            nodes.push(Arc::clone(below));
            below = below.children().pop()?;
        }
        nodes.push(Arc::clone(below));
        nodes.reverse();
        let merge = below.downcast_ref::<AggregateExec>()?;
        let (input, keys) = (merge.input(), merge.group_expr().input_exprs());
        let applies = *merge.mode() == AggregateMode::FinalPartitioned
            && !sort.preserve_partitioning()
            && merge.limit_options().is_none()
            && merge.aggr_expr().iter().all(|call| call.order_bys().is_empty())
            && input.schema().fields().iter().take(keys.len()).any(|key| is_enum(key))
            && holds_in_any_layout(input);
        applies.then(|| Self {
            input: Arc::clone(input),
            nodes: nodes.into(),
            keys: keys.into(),
            sort: Arc::new(sort.clone()),
        })
    }

    /// As DataFusion's own nodes, over the real input.
    fn plain(&self) -> Result<Plan> {
        Ok(Arc::new(self.sort_of(self.nodes_over(Arc::clone(&self.input))?)))
    }

    fn nodes_over(&self, input: Plan) -> Result<Plan> {
        self.nodes.iter().try_fold(input, |plan, node| with_children(node, vec![plan]))
    }

    /// The nodes as they were planned, with all rows in their first partition.
    fn on_one_thread(&self, inputs: Vec<Batches>) -> Result<Plan> {
        let replay = Replay::of(self.nodes[0].children()[0]);
        replay.supply(0, stream::iter(inputs).flatten().boxed());
        let plan = self.nodes.iter().cloned().try_fold(replay as Plan, |plan, node| {
            let same = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep);
            KernelExec::on_kernel(node.replace_children(vec![plan], same)?)
        })?;
        KernelExec::on_kernel(Arc::new(self.sort_of(plan)))
    }

    /// A new node, since one with a limit remembers the rows that it has seen.
    fn sort_of(&self, input: Plan) -> SortExec {
        SortExec::new(self.sort.expr().clone(), input).with_fetch(self.sort.fetch())
    }

    /// The plan that DataFusion's rules would have made.
    fn distributed(&self, inputs: Vec<Batches>, partitions: usize) -> Result<Plan> {
        let replay = Replay::of(partitioned(&self.input));
        inputs.into_iter().enumerate().for_each(|(partition, rows)| replay.supply(partition, rows));
        let by_keys = Partitioning::Hash(self.keys.to_vec(), partitions);
        let plan = self.nodes_over(Arc::new(RepartitionExec::try_new(replay, by_keys)?))?;
        let sorts = Arc::new(self.sort_of(plan).with_preserve_partitioning(true));
        let merge = SortPreservingMergeExec::new(self.sort.expr().clone(), sorts);
        last(Arc::new(merge.with_fetch(self.sort.fetch())))
    }
}

/// Whether what is known of these rows still holds when their partitions are mixed.
fn holds_in_any_layout(plan: &Plan) -> bool {
    let is_uniform = |known: &ConstExpr| known.across_partitions != AcrossPartitions::Heterogeneous;
    plan.output_ordering().is_none()
        && !plan.boundedness().is_unbounded()
        && plan.equivalence_properties().constants().iter().all(is_uniform)
}

#[derive(Debug)]
struct Finish(Steps);

impl Kernel for Finish {
    fn name(&self) -> &'static str {
        NAME
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let (inputs, task) = (start.partitions(&self.0.input)?, start.task.clone());
        let (schema, are_many) = (self.0.schema(), Stop::default());
        let rows = async move {
            let hold = |input| held(input, Held::new(task.spillable()), are_many.clone());
            let inputs = task.side_by_side(inputs, hold).await?;
            let partitions = task.context.session_config().target_partitions();
            task.run(&match are_many.is_set() {
                true => self.0.distributed(inputs, partitions)?,
                false => self.0.on_one_thread(inputs)?,
            })
        };
        let restated = move |batch: Result<RecordBatch>| {
            Ok(RecordBatch::try_new(Arc::clone(&schema), batch?.into_parts().1)?)
        };
        Ok(stream::once(rows).try_flatten().map(restated).boxed())
    }
}

/// The same rows, once they have all come or have turned out to be many.
async fn held(mut input: Batches, mut held: Held, are_many: Stop) -> Result<Batches> {
    while let Some(batch) = are_many.next_of(&mut input).await? {
        if !held.push(batch) || held.size() > FEW_BYTES {
            are_many.set();
        }
    }
    Ok(held.then(input))
}

impl ExecutionPlan for Steps {
    fn name(&self) -> &str {
        NAME
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.sort.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![Distribution::SinglePartition])
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let keys = self.sort.expr().iter().map(|key| &key.expr);
        let walk = self.nodes.iter().apply_until_stop(|node| node.apply_expressions(visit))?;
        walk.visit_sibling(|| keys.apply_until_stop(visit))
    }

    fn child_stats_requests(&self, _: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(None)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let [groups] = take_function_args(NAME, inputs)?;
        let all = Statistics::new_unknown(&self.schema()).with_num_rows(groups.num_rows);
        Ok(Arc::new(all.with_fetch(self.sort.fetch(), 0, 1)?.to_inexact()))
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = take_function_args(NAME, children)?;
        Ok(Arc::new(Self { input, ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.plain()?.execute(partition, context)
    }

    #[cfg(feature = "proto")]
    fn try_to_proto(
        &self,
        context: &datafusion::physical_plan::proto::ExecutionPlanEncodeCtx<'_>,
    ) -> Result<Option<datafusion_proto::protobuf::PhysicalPlanNode>> {
        super::kernel_exec::marked(Self::MARK, &self.plain()?, context).map(Some)
    }
}

impl DisplayAs for Steps {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let is_tree = format == DisplayFormatType::TreeRender;
        if !is_tree {
            write!(f, "{NAME}: ")?;
        }
        self.sort.fmt_as(format, f)?;
        for node in self.nodes.iter().rev() {
            f.write_str(if is_tree { "\n" } else { " <- " })?;
            node.fmt_as(format, f)?;
        }
        Ok(())
    }
}
