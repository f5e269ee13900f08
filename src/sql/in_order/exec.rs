//! The node that gives the partitions of its input one after another.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::utils::take_function_args;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning};
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::{StreamExt, stream};

use crate::sql::physical_tools::Expr;

type Plan = Arc<dyn ExecutionPlan>;

/// How far a partition may run ahead: a Parquet row group of the usual size, in the shell's batches.
const WAITING_BATCHES: usize = 16;

/// Runs the next few partitions side by side, so none of them may wait for another.
#[derive(Debug)]
pub(super) struct InOrderExec {
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl InOrderExec {
    pub(super) fn over(input: Plan) -> Plan {
        if input.output_partitioning().partition_count() <= 1 {
            return input;
        }
        let properties = PlanProperties::new(
            EquivalenceProperties::new(input.schema()),
            Partitioning::UnknownPartitioning(1),
            input.pipeline_behavior(),
            input.boundedness(),
        );
        Arc::new(Self { input, properties: Arc::new(properties) })
    }
}

fn started(
    input: &Plan,
    partition: usize,
    context: &Arc<TaskContext>,
) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(input.schema(), WAITING_BATCHES);
    let (sender, input, context) = (builder.tx(), Arc::clone(input), Arc::clone(context));
    builder.spawn(async move {
        // An error goes the same way as the batches, so that it comes after those before it.
        let mut batches = match input.execute(partition, context) {
            Ok(batches) => batches.boxed(),
            Err(error) => stream::iter([Err(error)]).boxed(),
        };
        while let Some(batch) = batches.next().await {
            let is_last = batch.is_err();
            if sender.send(batch).await.is_err() || is_last {
                break;
            }
        }
        Ok(())
    });
    builder.build()
}

impl ExecutionPlan for InOrderExec {
    fn name(&self) -> &str {
        "InOrderExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = take_function_args(self.name(), children)?;
        Ok(Self::over(input))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (input, mut running) = (Arc::clone(&self.input), VecDeque::new());
        let mut waiting = 0..input.output_partitioning().partition_count();
        let at_once = context.session_config().target_partitions() + 1;
        let partitions = std::iter::from_fn(move || {
            let next = waiting.by_ref().take(at_once - running.len());
            running.extend(next.map(|partition| started(&input, partition, &context)));
            running.pop_front()
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            stream::iter(partitions).flatten(),
        )))
    }
}

impl DisplayAs for InOrderExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if format == DisplayFormatType::TreeRender { "" } else { self.name() })
    }
}
