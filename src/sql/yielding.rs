//! Streams that let the runtime cancel them.
//!
//! DataFusion yields at its sources. A join that makes many rows of few can run for minutes between
//! two of their batches.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};

use super::physical_tools::{Expr, statistics_of_input};

type Plan = Arc<dyn ExecutionPlan>;

const TURN: Duration = Duration::from_millis(20);

/// The same items. Once it has been busy for a while, it yields before it gives the next.
pub(super) fn yielding<T: Send + 'static>(
    mut items: impl Stream<Item = T> + Unpin + Send + 'static,
) -> BoxStream<'static, T> {
    let (mut busy_since, mut ready) = (None, None);
    let items = stream::poll_fn(move |context| {
        let start = *busy_since.get_or_insert_with(Instant::now);
        if let Some(item) = ready.take() {
            return Poll::Ready(item);
        }
        match items.poll_next_unpin(context) {
            Poll::Ready(item) if start.elapsed() < TURN => return Poll::Ready(item),
            Poll::Ready(item) => {
                ready = Some(item);
                // Unlike a plain wake, this gives timers and signals their turn first.
                let _ = pin!(tokio::task::yield_now()).poll(context);
            }
            Poll::Pending => {}
        }
        busy_since = None;
        Poll::Pending
    });
    items.boxed()
}

/// Makes DataFusion's joins and `unnest` yield. Only the sessions that we make have this rule.
#[derive(Debug)]
pub(super) struct YieldAfterJoins;

impl PhysicalOptimizerRule for YieldAfterJoins {
    fn name(&self) -> &str {
        "yield_after_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let changed = plan.transform_up(|node| {
            let name = node.name();
            let multiplies = name.ends_with("JoinExec") || name == "UnnestExec";
            Ok(match multiplies && !name.starts_with("Enum") {
                true => Transformed::yes(Arc::new(YieldExec(node)) as Plan),
                false => Transformed::no(node),
            })
        });
        Ok(changed?.data)
    }
}

#[derive(Debug)]
pub(super) struct YieldExec(pub(super) Plan);

impl ExecutionPlan for YieldExec {
    fn name(&self) -> &str {
        "YieldExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.0]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    statistics_of_input!();

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = datafusion::common::utils::take_function_args(self.name(), children)?;
        Ok(Arc::new(Self(input)))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let batches = yielding(self.0.execute(partition, context)?);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    #[cfg(feature = "proto")]
    fn try_to_proto(
        &self,
        context: &datafusion::physical_plan::proto::ExecutionPlanEncodeCtx<'_>,
    ) -> Result<Option<datafusion_proto::protobuf::PhysicalPlanNode>> {
        context.encode_child(&self.0).map(Some)
    }
}

impl DisplayAs for YieldExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if format == DisplayFormatType::TreeRender { "" } else { self.name() })
    }
}
