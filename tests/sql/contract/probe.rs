//! A node that goes below our operators, and behaves as badly as a child may.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PhysicalExpr,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::watch;

pub(super) type Plan = Arc<dyn ExecutionPlan>;

pub(super) const FAILURE: &str = "the child has failed";
const MAX_BATCHES: usize = 20_000;
pub(super) const NAP: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Child {
    #[default]
    Calm,
    /// Gives copies, so that whoever holds a batch is charged for it.
    Copying,
    /// No partition starts before all have been polled or dropped.
    WaitsAtStart,
    /// No partition ends before all have ended or been dropped.
    WaitsAtEnd,
    /// Fails in the place of the batch of this number, or of its end.
    FailsAt(usize),
    /// Gives its rows again and again, and is always ready. Of two children, the second does.
    Endless,
    /// Blocks its thread for a [`NAP`], once.
    Slow,
}

/// What all probes of a run have done.
#[derive(Debug, Default)]
pub(super) struct Activity {
    pub(super) batches: AtomicUsize,
    naps: AtomicUsize,
}

#[derive(Debug)]
pub(super) struct Probe {
    input: Plan,
    child: Child,
    activity: Arc<Activity>,
    /// How many partitions have come to the barrier.
    arrived: watch::Sender<usize>,
    pub(super) executed: AtomicUsize,
}

pub(super) fn is_ours(plan: &Plan) -> bool {
    plan.name().starts_with("Enum")
}

/// A scan and its check are one source.
fn is_source(plan: &Plan) -> bool {
    plan.children().is_empty() || plan.name() == "EnumCheckExec"
}

/// The plan with a probe above each source, and between our operators and DataFusion's.
pub(super) fn probed(plan: &Plan, child: Child, activity: &Arc<Activity>) -> Plan {
    if is_source(plan) {
        return Arc::clone(plan);
    }
    let mut left = plan.children().len();
    let plan = Arc::clone(plan).map_children(|input| {
        left -= 1;
        let child = if child == Child::Endless && left > 0 { Child::Calm } else { child };
        // A sort reads the partitions behind a coalescing child by itself.
        let is_theirs = !is_ours(&input) && input.name() != "CoalescePartitionsExec";
        let needs_probe = is_source(&input) || is_ours(plan) && is_theirs;
        let (input, activity) = (probed(&input, child, activity), Arc::clone(activity));
        let (arrived, executed) = Default::default();
        Ok(Transformed::yes(match needs_probe {
            true => Arc::new(Probe { input, child, activity, arrived, executed }),
            false => input,
        }))
    });
    plan.unwrap().data
}

/// A partition's place at the barrier. Dropping it is arriving.
struct Seat(watch::Sender<usize>);

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.send_modify(|arrived| *arrived += 1);
    }
}

async fn wait(seat: Option<Seat>, partitions: usize) {
    if let Some(mut arrived) = seat.map(|seat| seat.0.subscribe()) {
        arrived.wait_for(|arrived| *arrived >= partitions).await.ok();
    }
}

fn copy(batch: &RecordBatch) -> Result<RecordBatch> {
    if batch.num_columns() == 0 {
        return Ok(batch.clone());
    }
    Ok(take_record_batch(batch, &UInt32Array::from_iter_values(0..batch.num_rows() as u32))?)
}

impl ExecutionPlan for Probe {
    fn name(&self) -> &str {
        "Probe"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        let (input, activity) = (children.remove(0), Arc::clone(&self.activity));
        let (arrived, executed) = Default::default();
        Ok(Arc::new(Self { input, child: self.child, activity, arrived, executed }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.executed.fetch_add(1, Relaxed);
        let (mut input, child) = (self.input.execute(partition, context)?, self.child);
        let (activity, partitions) =
            (Arc::clone(&self.activity), self.input.output_partitioning().partition_count());
        let seat = |at: Child| (child == at).then(|| Seat(self.arrived.clone()));
        let (start, end) = (seat(Child::WaitsAtStart), seat(Child::WaitsAtEnd));
        let batches = async_try_stream(move |mut out| async move {
            wait(start, partitions).await;
            if child == Child::Slow && activity.naps.fetch_add(1, Relaxed) == 0 {
                std::thread::sleep(NAP);
            }
            let mut given = Vec::new();
            while child != Child::FailsAt(given.len())
                && let Some(batch) = input.try_next().await?
            {
                given.push((child == Child::Endless).then(|| batch.clone()));
                out.emit(if child == Child::Copying { copy(&batch)? } else { batch }).await;
            }
            for batch in given.iter().flatten().cycle() {
                out.emit(batch.clone()).await;
            }
            drop(input);
            wait(end, partitions).await;
            if matches!(child, Child::FailsAt(_)) { exec_err!("{FAILURE}") } else { Ok(()) }
        });
        let activity = Arc::clone(&self.activity);
        // A reader that never yields gets an error, where the test would hang.
        let counted = batches.map(move |batch| match activity.batches.fetch_add(1, Relaxed) {
            MAX_BATCHES.. if child == Child::Endless => exec_err!("it never yields"),
            _ => batch,
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), counted.take(MAX_BATCHES + 1))))
    }
}

impl DisplayAs for Probe {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
