//! DataFusion's hash join, for the keys that allow no lookup.
//!
//! Which side is the smaller was only estimated. If a partition of the probe side turns out to have
//! far fewer rows, its keys sieve the collected rows, and only those that are left are hashed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow::array::RecordBatch;
use datafusion::common::{JoinType, Result};
use datafusion::physical_plan::joins::{HashJoinExec, HashJoinExecBuilder};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::keys::Keys;
use crate::compute::Selection;
use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exprs::Expr;
use crate::sql::fast::task::{Batches, Held, Replay, Task, rows_in, size_of_rows};
use crate::sql::yielding::yielding;

/// Sieving pays where the collected side has this many rows for each one that probes it,
const ROWS_A_PROBE: usize = 8;
/// and where all partitions together then hash at most one row in this many.
const ROWS_A_KEPT_ROW: usize = 4;
/// The probe side is held for no longer, so that `LIMIT` still ends a query early.
const MAX_HELD_BATCHES: usize = 32;

pub(super) struct Hashed {
    whole: Plan,
    /// Where `whole` takes the probe side from.
    probe_side: Arc<Replay>,
    /// The collected rows, for as long as no partition has had `whole` hash them.
    unhashed: Mutex<Option<Vec<RecordBatch>>>,
    /// The partition of the build side that they are.
    partition: usize,
}

impl Hashed {
    /// `rest` has the rows of the build side for which the pool had no room.
    pub(super) fn new(
        stock: &HashJoinExec,
        partition: usize,
        held: Held,
        rest: Option<Batches>,
    ) -> Result<Self> {
        use JoinType::*;
        let follows_probes = matches!(stock.join_type(), Inner | Right | RightSemi | RightAnti);
        let may_sieve = follows_probes && !stock.null_aware && rest.is_none();
        let unhashed = Mutex::new(may_sieve.then(|| held.batches().cloned().collect()));
        let rows = held.then(rest.unwrap_or_else(|| stream::empty().boxed()));
        let (whole, probe_side) = join_over(stock, partition, rows)?;
        Ok(Self { whole, probe_side, unhashed, partition })
    }

    fn unhashed(&self) -> MutexGuard<'_, Option<Vec<RecordBatch>>> {
        self.unhashed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The joined rows for one partition of the probe side. `pairs` are the keys of integers.
    pub(super) async fn join(
        &self,
        stock: &HashJoinExec,
        pairs: &[(Expr, Expr)],
        mut input: Batches,
        task: Task,
    ) -> Result<Batches> {
        let collected = self.unhashed().as_ref().map_or(0, rows_in);
        let mut probes = Held::new(task.reservation());
        let (mut may_hold, mut sieved) = (collected > task.batch_size() && !pairs.is_empty(), None);
        while may_hold {
            let Some(batch) = input.try_next().await? else {
                sieved = self.sieved(stock, pairs, &probes, &task).await?;
                break;
            };
            may_hold = probes.push(batch)
                && rows_in(probes.batches()) <= collected / ROWS_A_PROBE
                && probes.batches().count() < MAX_HELD_BATCHES;
        }
        let (join, probe_side) = match sieved {
            Some(rows) => join_over(stock, self.partition, rows)?,
            None => {
                self.unhashed().take();
                (Arc::clone(&self.whole), Arc::clone(&self.probe_side))
            }
        };
        probe_side.supply(task.partition, probes.then(input));
        Ok(join.execute(task.partition, task.context)?.boxed())
    }

    /// The collected rows that these may match, if they are few.
    async fn sieved(
        &self,
        stock: &HashJoinExec,
        pairs: &[(Expr, Expr)],
        probes: &Held,
        task: &Task,
    ) -> Result<Option<Batches>> {
        if rows_in(probes.batches()) == 0 {
            return Ok(Some(stream::empty().boxed()));
        }
        let (Some(batches), memory) = (self.unhashed().clone(), task.reservation()) else {
            return Ok(None);
        };
        // Another partition may still hash all rows, and must not miss the memory that this takes.
        if memory.new_empty().try_grow(batches.iter().map(size_of_rows).sum()).is_err() {
            return Ok(None);
        }
        let mut tests = Vec::new();
        for (collected_key, probing_key) in pairs {
            tests.extend(Keys::of(probing_key, probes, false, &memory)?.zip(Some(collected_key)));
        }
        let partitions = stock.right().output_partitioning().partition_count();
        let (most, mut count) = (rows_in(&batches) / ROWS_A_KEPT_ROW / partitions, 0);
        let (mut batches, mut left) = (yielding(stream::iter(batches)), Vec::new());
        while count <= most
            && let Some(batch) = batches.next().await
        {
            let mut kept = Selection::all(batch.num_rows());
            for (keys, key) in &tests {
                let values = key.evaluate(&batch)?.into_array(batch.num_rows())?;
                kept = kept.refined(&values, false, |values| keys.matches(values))?;
            }
            count += kept.count();
            left.push((batch, kept));
        }
        let rows = left.into_iter().map(|(batch, kept)| Ok(kept.of_batch(&batch)?));
        Ok((count <= most).then(|| stream::iter(rows).boxed()))
    }
}

/// The join with these rows for a partition of its build side, and where it takes the other from.
fn join_over(stock: &HashJoinExec, partition: usize, rows: Batches) -> Result<(Plan, Arc<Replay>)> {
    let [left, probe_side] = [stock.left(), stock.right()].map(Replay::of);
    left.supply(partition, rows);
    let right = Arc::clone(&probe_side) as Plan;
    let join = if stock.dynamic_expressions_produced().is_empty() {
        stock.builder().with_new_children(vec![left, right])?.reset_state()
    } else {
        // With a dynamic filter it would wait for all its partitions, of which some may never start.
        HashJoinExecBuilder::new(left, right, stock.on().to_vec(), *stock.join_type())
            .with_filter(stock.filter().cloned())
            .with_projection_ref(stock.projection.clone())
            .with_null_equality(stock.null_equality())
            .with_fetch(stock.fetch())
            .with_partition_mode(*stock.partition_mode())
    };
    Ok((join.build_exec()?, probe_side))
}
