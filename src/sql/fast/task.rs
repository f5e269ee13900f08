//! What one partition of an operator runs with: its memory, its clock, and DataFusion's operators
//! to fall back on.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricValue, MetricsSet, Time};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::future::Shared;
use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt, future, stream};

use super::Plan;
use super::kernel_exprs::Expr;
use crate::sql::physical_tools::with_children;

pub(super) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The metrics of all partitions of an operator.
#[derive(Debug, Default)]
pub(super) struct Meter {
    pub(super) own: ExecutionPlanMetricsSet,
    /// The nodes that have done some of its work, and whether their time is not among its own.
    helpers: Mutex<Vec<(Plan, bool)>>,
}

impl Meter {
    /// A helper's rows are among our own already. Its spills are not.
    pub(super) fn read(&self) -> MetricsSet {
        use MetricValue::{ElapsedCompute, SpillCount, SpilledBytes, SpilledRows};
        let mut all = self.own.clone_inner();
        for (helper, has_own_time) in self.helpers().iter() {
            let theirs = helper.metrics().unwrap_or_default();
            let missing = theirs.iter().filter(|metric| match metric.value() {
                ElapsedCompute(_) => *has_own_time,
                other => matches!(other, SpillCount(_) | SpilledBytes(_) | SpilledRows(_)),
            });
            missing.for_each(|metric| all.push(Arc::clone(metric)));
        }
        all
    }

    fn helpers(&self) -> MutexGuard<'_, Vec<(Plan, bool)>> {
        self.helpers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

thread_local! {
    /// How long the poll that is being timed has spent in its inputs.
    static IN_INPUTS: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// An input, whose polls are no part of its reader's time.
pub(super) fn untimed<S: Stream + Unpin>(mut input: S) -> impl Stream<Item = S::Item> + Unpin {
    stream::poll_fn(move |context| {
        let (before, start) = (IN_INPUTS.get(), Instant::now());
        let result = input.poll_next_unpin(context);
        IN_INPUTS.set(before + start.elapsed());
        result
    })
}

#[derive(Clone)]
pub(super) struct Task {
    pub(super) name: &'static str,
    pub(super) partition: usize,
    pub(super) context: Arc<TaskContext>,
    pub(super) meter: Arc<Meter>,
    pub(super) time: Time,
}

impl Task {
    pub(super) fn batch_size(&self) -> usize {
        self.context.session_config().batch_size()
    }

    /// Memory that the operator cannot give back.
    pub(super) fn reservation(&self) -> MemoryReservation {
        self.consumer().register(self.context.memory_pool())
    }

    /// Memory that it can give back, or whose work it can leave to an operator that spills.
    pub(super) fn spillable(&self) -> MemoryReservation {
        self.consumer().with_can_spill(true).register(self.context.memory_pool())
    }

    fn consumer(&self) -> MemoryConsumer {
        MemoryConsumer::new(format!("{}[{}]", self.name, self.partition))
    }

    /// Runs a poll, and counts its time but for that of its inputs.
    pub(super) fn timed<T>(&self, poll: impl FnOnce() -> T) -> T {
        let (before, start) = (IN_INPUTS.replace(Duration::ZERO), Instant::now());
        let result = poll();
        self.time.add_duration(start.elapsed().saturating_sub(IN_INPUTS.replace(before)));
        result
    }

    /// Starts the work now, on another thread. It ends when the future is dropped.
    pub(super) fn spawn<T: Send + 'static, W: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: W,
    ) -> impl Future<Output = Result<T>> + use<T, W> {
        let (task, mut work) = (self.clone(), work.boxed());
        let work = future::poll_fn(move |context| task.timed(|| work.poll_unpin(context)));
        let spawned = SpawnedTask::spawn(work);
        async {
            let joined = spawned.join_unwind().await;
            joined.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
        }
    }

    /// What `work` makes of each item, in order. One item alone is not worth waking a thread for.
    pub(super) fn in_parallel<I: Send + 'static, T: Send + 'static>(
        &self,
        items: Vec<I>,
        work: impl Fn(I) -> Result<T> + Send + Sync + 'static,
    ) -> BoxStream<'static, Result<T>> {
        if items.len() == 1 {
            return stream::iter(items).map(work).boxed();
        }
        let (task, work) = (self.clone(), Arc::new(work));
        let spawned = stream::iter(items).map(move |item| {
            let work = Arc::clone(&work);
            task.spawn(async move { work(item) })
        });
        spawned.buffered(self.context.session_config().target_partitions() + 1).boxed()
    }

    /// The output of one of DataFusion's nodes, if `rows` were this partition of its one child.
    pub(super) fn fall_back(&self, node: &Plan, rows: Batches) -> Result<Batches> {
        let children = node.children();
        let child = Replay::of(children.first().unwrap_or(&node));
        let partition = self.partition.min(child.slots.len() - 1);
        child.supply(partition, rows);
        let node = with_children(node, vec![child])?;
        self.count_spills_of(&node);
        Ok(node.execute(partition, Arc::clone(&self.context))?.boxed())
    }

    pub(super) fn count_spills_of(&self, node: &Plan) {
        self.meter.helpers().push((Arc::clone(node), false));
    }

    /// The first partition of a plan that was made while running. Its nodes count their own time.
    pub(super) fn run(&self, plan: &Plan) -> Result<Batches> {
        plan.apply(|node| {
            self.meter.helpers().push((Arc::clone(node), true));
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(untimed(plan.execute(0, Arc::clone(&self.context))?).boxed())
    }
}

/// Waits for work that the partitions share, and lets all of them go on at once.
pub(super) async fn shared_result<W: Future<Output: Clone>>(mut work: Shared<W>) -> W::Output {
    let mut has_finished_it = false;
    let result = future::poll_fn(|context| {
        has_finished_it = work.peek().is_none();
        work.poll_unpin(context)
    });
    let result = result.await;
    if has_finished_it {
        make_way().await;
    }
    result
}

/// For a task that has started or woken others, and has long work of its own.
///
/// Tokio keeps the last of those for this same thread, where no idle thread can take it, until this
/// task stops. So it goes to the back of the queue.
pub(super) async fn make_way() {
    let mut has_yielded = false;
    let once = future::poll_fn(|context| match std::mem::replace(&mut has_yielded, true) {
        true => Poll::Ready(()),
        false => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
    });
    once.await
}

pub(super) fn rows_in<'a>(batches: impl IntoIterator<Item = &'a RecordBatch>) -> usize {
    batches.into_iter().map(RecordBatch::num_rows).sum()
}

/// The bytes of a batch's own rows, which may be a slice of larger buffers.
pub(super) fn size_of_rows(batch: &RecordBatch) -> usize {
    let size = |column: &arrow::array::ArrayRef| {
        column.to_data().get_slice_memory_size().unwrap_or_else(|_| column.get_array_memory_size())
    };
    batch.columns().iter().map(size).sum()
}

/// Batches that are kept between polls, and so are in the pool.
pub(super) struct Held {
    batches: VecDeque<RecordBatch>,
    reservation: MemoryReservation,
}

impl Held {
    pub(super) fn new(reservation: MemoryReservation) -> Self {
        Self { batches: VecDeque::new(), reservation }
    }

    /// Whether the pool had room. If not, the caller has to stop holding at once.
    pub(super) fn push(&mut self, batch: RecordBatch) -> bool {
        let has_room = self.reservation.try_grow(size_of_rows(&batch)).is_ok();
        self.batches.push_back(batch);
        has_room
    }

    pub(super) fn pop(&mut self) -> Option<RecordBatch> {
        let batch = self.batches.pop_front()?;
        self.reservation.shrink(size_of_rows(&batch).min(self.reservation.size()));
        Some(batch)
    }

    pub(super) fn batches(&self) -> impl Iterator<Item = &RecordBatch> + Clone {
        self.batches.iter()
    }

    pub(super) fn size(&self) -> usize {
        self.reservation.size()
    }

    /// These batches, each leaving the pool as it is taken, and then the rest.
    pub(super) fn then(mut self, rest: Batches) -> Batches {
        stream::iter(std::iter::from_fn(move || self.pop())).map(Ok).chain(rest).boxed()
    }
}

/// Stands for a child that has been executed already.
pub(super) struct Replay {
    properties: Arc<PlanProperties>,
    slots: Vec<Mutex<Option<Batches>>>,
}

impl Replay {
    pub(super) fn of(child: &Plan) -> Arc<Self> {
        let partitions = child.output_partitioning().partition_count().max(1);
        let slots = (0..partitions).map(|_| Mutex::default()).collect();
        Arc::new(Self { properties: Arc::clone(child.properties()), slots })
    }

    pub(super) fn supply(&self, partition: usize, rows: Batches) {
        *self.slots[partition].lock().unwrap_or_else(PoisonError::into_inner) = Some(rows);
    }
}

impl ExecutionPlan for Replay {
    fn name(&self) -> &str {
        "Replay"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = self.slots[partition].lock().unwrap_or_else(PoisonError::into_inner).take();
        let rows = rows.ok_or_else(|| internal_datafusion_err!("no rows to replay"))?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}

impl DisplayAs for Replay {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
