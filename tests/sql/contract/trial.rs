//! One run of a plan under hostile conditions. It needs a runtime of one thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::{ExecutionPlanProperties, displayable};
use datafusion::prelude::SessionContext;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};

use super::memory::{Pool, Refuses, take_peak};
use super::probe::{Activity, Child, FAILURE, Plan, probed};
use crate::support::{cells, physical_plan, run};

/// A run has hung once its thread has been free for so many ticks, and no child has given a batch.
const IDLE_TICKS: usize = 150;
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Parent {
    #[default]
    ReadsAll,
    /// Keeps none of the rows.
    Discards,
    /// Drops the first partition unpolled.
    DropsOne,
    /// Holds all partitions, and polls the last.
    PollsOne,
    TakesOneBatch,
    /// Gives up once the children have given so many batches, if it gets a turn.
    CancelsAfter(usize),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conditions {
    pub(super) parent: Parent,
    pub(super) child: Child,
    pub(super) pool: Refuses,
}

impl Conditions {
    /// Those under which a plan is held against DataFusion's own.
    pub(crate) fn hostile() -> Vec<Self> {
        let calm = Self::default();
        let children =
            [Child::WaitsAtStart, Child::WaitsAtEnd, Child::FailsAt(0), Child::FailsAt(2)];
        let pools = [0, 1, 3, 8].map(|n| [Refuses::Request(n), Refuses::OursFrom(n)]);
        let parents = [Parent::DropsOne, Parent::PollsOne, Parent::TakesOneBatch];
        let mut all = vec![calm];
        all.extend(children.map(|child| Self { child, ..calm }));
        all.extend(pools.as_flattened().iter().map(|&pool| Self { pool, ..calm }));
        all.extend(parents.map(|parent| Self { parent, ..calm }));
        let waiting = [Child::WaitsAtStart, Child::WaitsAtEnd];
        all.extend(waiting.map(|child| Self { parent: Parent::DropsOne, child, ..calm }));
        all
    }
}

pub(super) struct Outcome {
    /// With its probes.
    pub(super) plan: Plan,
    /// `None` if the run has hung.
    pub(super) batches: Option<Result<Vec<RecordBatch>>>,
    /// How many batches the children have given.
    pub(super) given: usize,
    pub(super) allocated: usize,
    pub(super) reserved: usize,
    pool: Arc<Pool>,
}

impl Outcome {
    fn rows(&self) -> Option<Result<Vec<Vec<String>>, &DataFusionError>> {
        let mut rows = self.batches.as_ref()?.as_ref().map(|batches| cells(batches).unwrap());
        rows.iter_mut().for_each(|rows| rows.sort());
        Some(rows)
    }

    /// Totals hold just what DataFusion's do, and have nothing to fall back on.
    pub(super) fn has_totals(&self) -> bool {
        self.to_string()
            .lines()
            .any(|line| line.contains("EnumAggregateExec") && line.contains("gby=[]"))
    }

    /// Drops the plan, which must leave the pool empty.
    pub(super) async fn close(self, what: &str) {
        let (text, Self { plan, pool, .. }) = (self.to_string(), self);
        drop(plan);
        for _ in 0..IDLE_TICKS {
            // A task that is cancelled ends at the runtime's next turn.
            tokio::task::yield_now().await;
            if pool.reserved() == 0 {
                return;
            }
            tokio::time::sleep(TICK).await;
        }
        panic!("{what}: {} bytes stay in the pool\n{text}", pool.reserved());
    }
}

pub(super) async fn plan(ctx: &SessionContext, query: &str, is_fast: bool) -> Plan {
    run(ctx, &format!("SET arrow_enum.fast_operators = {is_fast}")).await;
    physical_plan(ctx, query).await
}

async fn read(plan: &Plan, context: Arc<TaskContext>, parent: Parent) -> Result<Vec<RecordBatch>> {
    let partitions = 0..plan.output_partitioning().partition_count();
    let streams = partitions.map(|partition| plan.execute(partition, Arc::clone(&context)));
    let mut streams = streams.collect::<Result<Vec<_>>>()?;
    match parent {
        Parent::ReadsAll => {}
        Parent::DropsOne => drop(streams.remove(0)),
        Parent::PollsOne => return streams.pop().unwrap().try_collect().await,
        Parent::TakesOneBatch => return stream::select_all(streams).take(1).try_collect().await,
        Parent::Discards | Parent::CancelsAfter(_) => {
            return stream::select_all(streams).try_filter(|_| async { false }).try_collect().await;
        }
    }
    Ok(try_join_all(streams.into_iter().map(TryStreamExt::try_collect::<Vec<_>>)).await?.concat())
}

pub(super) async fn trial(ctx: &SessionContext, plan: Plan, conditions: Conditions) -> Outcome {
    let (activity, pool) = (
        Arc::<Activity>::default(),
        Arc::new(Pool { refuses: conditions.pool, ..Pool::default() }),
    );
    let runtime = RuntimeEnvBuilder::from_runtime_env(&ctx.runtime_env());
    let runtime = runtime.with_memory_pool(Arc::clone(&pool) as _).build_arc().unwrap();
    let context = Arc::new(TaskContext::from(ctx).with_runtime(runtime));
    let plan = probed(&{ plan }, conditions.child, &activity);

    let watch = async {
        let (mut seen, mut idle) = (0, 0);
        while idle < IDLE_TICKS {
            tokio::time::sleep(TICK).await;
            let given = activity.batches.load(Relaxed);
            if matches!(conditions.parent, Parent::CancelsAfter(most) if given > most) {
                return Some(Ok(Vec::new()));
            }
            (seen, idle) = (given, if given == seen { idle + 1 } else { 0 });
        }
        None
    };
    take_peak();
    let batches = tokio::select! {
        batches = read(&plan, context, conditions.parent) => Some(batches),
        batches = watch => batches,
    };
    let (allocated, reserved) = (take_peak(), pool.peak.load(Relaxed));
    Outcome { plan, batches, given: activity.batches.load(Relaxed), allocated, reserved, pool }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        displayable(self.plan.as_ref()).indent(false).fmt(f)
    }
}

/// Holds a query with our operators against the same with DataFusion's.
pub(crate) async fn check(ctx: &SessionContext, query: &str, all: &[Conditions]) {
    let with =
        async |is_fast, conditions| trial(ctx, plan(ctx, query, is_fast).await, conditions).await;
    let calm = with(false, Conditions::default()).await;
    let expected = calm.rows().unwrap().unwrap_or_else(|error| panic!("{query}: {error}"));
    for &conditions in all {
        let (what, ours) = (format!("{query} under {conditions:?}"), with(true, conditions).await);
        let may_fail_with = match (conditions.child, conditions.pool) {
            (Child::FailsAt(_), _) => Some(FAILURE),
            (_, Refuses::Request(_)) => Some("Resources exhausted"),

            (_, Refuses::OursFrom(_)) if ours.has_totals() => Some("Resources exhausted"),
            _ => None,
        };
        match ours.rows() {
            None => {
                assert!(with(false, conditions).await.batches.is_none(), "{what} hangs\n{ours}")
            }
            Some(Err(error)) => {
                let is_due = may_fail_with.is_some_and(|cause| error.to_string().contains(cause));
                assert!(is_due, "{what}: {error}\n{ours}");
            }
            // A query may end without the rows of a child that would have failed.
            Some(Ok(rows)) if conditions.parent == Parent::ReadsAll => {
                assert!(rows == expected, "{what}: {rows:?}\nexpected {expected:?}\n{ours}");
            }
            Some(Ok(rows)) => {
                let stray = rows.iter().find(|row| expected.binary_search(row).is_err());
                assert!(stray.is_none(), "{what}: {stray:?}\n{ours}");
            }
        }
        ours.close(&what).await;
    }
}
