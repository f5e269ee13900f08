//! Reading all partitions of an input side by side, for an operator that gives one.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::future::try_join_all;
use futures::{FutureExt, TryStreamExt};
use tokio::sync::watch;

use super::Plan;
use super::kernel_exec::Start;
use super::task::{Batches, Task, make_way};

/// The node whose partitions `input` coalesces, or else `input`.
pub(super) fn partitioned(input: &Plan) -> &Plan {
    let all = input.downcast_ref::<CoalescePartitionsExec>().filter(|all| all.fetch().is_none());
    all.map_or(input, CoalescePartitionsExec::input)
}

impl Start<'_> {
    /// Executes this partition of `input`, as the partitions that it coalesces if it does.
    pub(super) fn partitions(&self, input: &Plan) -> Result<Vec<Batches>> {
        let below = partitioned(input);
        if Arc::ptr_eq(below, input) {
            return Ok(vec![self.input(input)?]);
        }
        let partitions = 0..below.output_partitioning().partition_count();
        partitions.map(|partition| self.sieved(below, partition, Vec::new())).collect()
    }
}

impl Task {
    /// What `work` makes of each partition, in order.
    ///
    /// The caller takes the first itself. Were it to go to sleep just as the workers wake, Linux might
    /// leave two of them on one core for milliseconds.
    pub(super) fn side_by_side<
        T: Send + 'static,
        W: Future<Output = Result<T>> + Send + 'static,
    >(
        &self,
        partitions: Vec<Batches>,
        work: impl Fn(Batches) -> W,
    ) -> impl Future<Output = Result<Vec<T>>> {
        let are_several = partitions.len() > 1;
        let all = partitions.into_iter().map(work).enumerate().map(|(place, work)| match place {
            0 if are_several => make_way().then(|()| work).boxed(),
            0 => work.boxed(),
            _ => self.spawn(work).boxed(),
        });
        try_join_all(all)
    }
}

/// Stops all partitions once one has to. Were the others to go on, an input whose partitions wait for
/// each other would never end.
#[derive(Clone, Default)]
pub(super) struct Stop(watch::Sender<bool>);

impl Stop {
    pub(super) fn set(&self) {
        self.0.send_replace(true);
    }

    pub(super) fn is_set(&self) -> bool {
        *self.0.borrow()
    }

    /// The next batch, or `None` at the end and once this is set.
    pub(super) async fn next_of(&self, input: &mut Batches) -> Result<Option<RecordBatch>> {
        let mut stop = self.0.subscribe();
        tokio::select! {
            biased;
            _ = stop.wait_for(|is_set| *is_set) => Ok(None),
            batch = input.try_next() => batch,
        }
    }
}
