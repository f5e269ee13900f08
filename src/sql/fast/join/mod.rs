//! `EnumJoinExec`: a join on codes, or on integers that lie near each other, with no hashing.
//!
//! It reads the smaller side first, and hands its keys down to the larger as a [`Sieve`]. Where the
//! keys allow no lookup, DataFusion's join takes over, and still gets only the sieved rows.
//!
//! It also stands in for a join on other keys that has a dynamic filter. DataFusion's would wait for
//! all its partitions before it fills that, and some may never start.

mod bounds;
mod graph;
mod hashed;
mod keys;
mod lookup;
mod order;
mod sizes;

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, JoinSide, JoinType, NullEquality, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

pub(super) use lookup::origins_of;
pub(super) use order::OrderJoins;
pub(super) use sizes::{Size, values_of};

use self::bounds::tell_scans;
use self::hashed::Hashed;
use self::keys::{Keys, can_be_key};
use self::lookup::Lookup;
use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, details_of};
use super::kernel_exprs::{Expr, widened_column};
use super::sieve::{Cost, Sieve, Test, chosen_rows};
use super::stock_operators::join_on_kernels;
use super::task::{Batches, Held, Task, rows_in, shared_result};

/// What DataFusion's hash table takes for a row, which our keys have to leave free.
const STOCK_BYTES_A_ROW: usize = 48;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(stock) = plan.downcast_ref::<HashJoinExec>() else { return Ok(None) };
    let are_integers = |(left, right): &&(Expr, Expr)| match (
        left.data_type(&stock.left().schema()),
        right.data_type(&stock.right().schema()),
    ) {
        (Ok(ours), Ok(theirs)) => {
            ours == theirs && can_be_key(&ours) && !is_volatile(left) && !is_volatile(right)
        }
        _ => false,
    };
    let drops_unmatched = !stock.null_aware && {
        use JoinType::*;
        matches!(stock.join_type(), Inner | Left | LeftSemi | LeftAnti | LeftMark | RightSemi)
    };
    let is_plain =
        stock.null_equality() == NullEquality::NullEqualsNothing && plan.fetch().is_none();
    let pairs: Vec<_> =
        stock.on().iter().filter(|_| is_plain).filter(are_integers).cloned().collect();
    let applies = match (stock.partition_mode(), stock.dynamic_expressions_produced().is_empty()) {
        (PartitionMode::Auto, _) => false,
        (_, true) => !pairs.is_empty(),
        // A scan that prunes by the keys of partitions hears of them only from DataFusion's join.
        (mode, false) => *mode == PartitionMode::CollectLeft && !stock.null_aware,
    };
    if !applies || plan.boundedness().is_unbounded() {
        return Ok(None);
    }
    let stock = join_on_kernels(stock)?;
    let join = Arc::new(Join { lookup: Lookup::of(&stock), stock, pairs, drops_unmatched });
    Ok(Some(KernelExec::plan(plan, Running { join, collected: Mutex::default() })))
}

#[derive(Debug)]
struct Join {
    stock: HashJoinExec,
    /// The keys that are integers.
    pairs: Vec<(Expr, Expr)>,
    lookup: Option<Lookup>,
    /// Whether a row of the larger side that finds no partner changes nothing.
    drops_unmatched: bool,
}

/// What the smaller side has made possible.
enum Way {
    Lookup { keys: Arc<Keys>, rows: RecordBatch, _memory: MemoryReservation },
    Hashed(Hashed),
}

/// The smaller side's values of each pair of integers, if there is room for them. They are set
/// before the larger side is first polled.
type Published = Arc<OnceLock<Vec<Option<Arc<Keys>>>>>;

/// The smaller side, which is read once some partition is polled.
#[derive(Clone)]
struct Build {
    way: Shared<BoxFuture<'static, Result<Arc<Way>, Arc<DataFusionError>>>>,
    keys: Published,
}

impl Join {
    async fn build(
        self: Arc<Self>,
        (mut input, partition): (Batches, usize),
        published: Published,
        task: Task,
    ) -> Result<Way> {
        let reservation = task.reservation();
        let (mut held, mut fits) = (Held::new(reservation.new_empty()), true);
        while fits && let Some(batch) = input.try_next().await? {
            fits = held.push(batch);
        }
        let wants_rows = self.lookup.as_ref().is_some_and(Lookup::wants_rows);
        if fits {
            tell_scans(&self.stock, &held)?;
        }
        if fits && (self.drops_unmatched || self.lookup.is_some()) {
            let keys = self.keys(&held, wants_rows, &reservation)?;
            if let [Some(keys)] = published.get_or_init(|| keys).as_slice()
                && self.lookup.as_ref().is_some_and(|lookup| lookup.can_use(keys))
                && reservation.try_grow(if wants_rows { held.size() } else { 0 }).is_ok()
            {
                let batches = held.batches().filter(|_| wants_rows);
                let rows = concat_batches(&self.stock.left().schema(), batches)?;
                return Ok(Way::Lookup { keys: Arc::clone(keys), rows, _memory: reservation });
            }
        }
        Hashed::new(&self.stock, partition, held, (!fits).then_some(input)).map(Way::Hashed)
    }

    /// There are none unless they leave room for DataFusion's join.
    fn keys(
        &self,
        held: &Held,
        wants_rows: bool,
        memory: &MemoryReservation,
    ) -> Result<Vec<Option<Arc<Keys>>>> {
        let room = memory.new_empty();
        let has_room = room.try_grow(rows_in(held.batches()) * STOCK_BYTES_A_ROW).is_ok();
        let pairs = self.pairs.iter().filter(|_| has_room);
        pairs.map(|(key, _)| Ok(Keys::of(key, held, wants_rows, memory)?.map(Arc::new))).collect()
    }

    /// A test of the larger side's rows for each key that is a column or a widened one.
    fn sieves(&self, keys: &Published, is_global: bool) -> Vec<Sieve> {
        let schema = self.stock.right().schema();
        let sieve = |(pair, (_, key)): (usize, &(Expr, Expr))| {
            let column = widened_column(key, &schema)?;
            let data_type = key.data_type(&schema).ok().filter(|_| self.drops_unmatched)?;
            let test = Arc::new(HasPartner { keys: Arc::clone(keys), pair, data_type });
            Some(Sieve { column, test, is_global, is_optional: true })
        };
        self.pairs.iter().enumerate().filter_map(sieve).collect()
    }

    /// Those of the sieves on the join's columns that hold for the rows of one side too.
    fn passed_down(&self, sieves: &[Sieve], side: JoinSide) -> Vec<Sieve> {
        use JoinType::*;
        let (origins, stock) = (origins_of(&self.stock), &self.stock);
        let is_shared =
            side == JoinSide::Left && *stock.partition_mode() == PartitionMode::CollectLeft;
        let may_drop = !stock.null_aware
            && matches!(
                (side, stock.join_type()),
                (_, Inner)
                    | (JoinSide::Left, Left | LeftSemi | LeftAnti | LeftMark)
                    | (JoinSide::Right, Right | RightSemi | RightAnti | RightMark)
            );
        let passes = |sieve: &&Sieve| {
            may_drop && origins[sieve.column].side == side && (sieve.is_global || !is_shared)
        };
        sieves.iter().filter(passes).map(|sieve| sieve.at(origins[sieve.column].index)).collect()
    }
}

struct HasPartner {
    keys: Published,
    pair: usize,
    data_type: DataType,
}

impl HasPartner {
    fn keys(&self) -> Option<&Keys> {
        self.keys.get()?.get(self.pair)?.as_deref()
    }
}

impl Test for HasPartner {
    fn passing(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        match self.keys() {
            Some(keys) if *values.data_type() == self.data_type => keys.matches(values),
            Some(keys) => keys.matches(&cast(values, &self.data_type)?),
            None => Ok(BooleanBuffer::new_set(values.len())),
        }
    }

    fn cost(&self) -> Cost {
        if self.keys().is_none_or(Keys::fit_in_registers) { Cost::Free } else { Cost::Lookup }
    }
}

struct Running {
    join: Arc<Join>,
    /// For all partitions, where the smaller side is collected into one.
    collected: Mutex<Option<Build>>,
}

impl Running {
    fn build(&self, start: &Start, partition: usize) -> Result<Build> {
        let (join, keys) = (Arc::clone(&self.join), Arc::new(OnceLock::new()));
        let sieves = join.passed_down(start.sieves, JoinSide::Left);
        let input = start.sieved(join.stock.left(), partition, sieves)?;
        let way = join.build((input, partition), Arc::clone(&keys), start.task.clone());
        Ok(Build { way: way.map_ok(Arc::new).map_err(Arc::new).boxed().shared(), keys })
    }
}

impl Kernel for Running {
    fn name(&self) -> &'static str {
        "EnumJoinExec"
    }

    fn describe(&self) -> Option<String> {
        Some(details_of(&self.join.stock))
    }

    fn takes_sieves(&self) -> bool {
        self.join.stock.fetch().is_none()
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let (join, task) = (Arc::clone(&self.join), start.task.clone());
        let is_collected = *join.stock.partition_mode() == PartitionMode::CollectLeft;
        let Build { way, keys } = if is_collected {
            let mut collected = self.collected.lock().unwrap_or_else(PoisonError::into_inner);
            let build = collected.take().map_or_else(|| self.build(&start, 0), Ok)?;
            collected.insert(build).clone()
        } else {
            self.build(&start, task.partition)?
        };
        let mut sieves = join.passed_down(start.sieves, JoinSide::Right);
        sieves.extend(join.sieves(&keys, is_collected));
        let larger = start.sieved(join.stock.right(), task.partition, sieves)?;

        let rows = async move {
            let way = shared_result(way).await.map_err(DataFusionError::Shared)?;
            if let Way::Hashed(hashed) = &*way {
                return hashed.join(&join.stock, &join.pairs, larger, task).await;
            }
            let shape = (join.stock.schema(), task.batch_size());
            Ok::<_, DataFusionError>(chosen_rows(larger, shape, move |batch| {
                match (&*way, &join.lookup) {
                    (Way::Lookup { keys, rows, .. }, Some(lookup)) => {
                        lookup.join(keys, rows, &batch)
                    }
                    _ => datafusion::common::internal_err!("expected a lookup"),
                }
            }))
        };
        Ok(stream::once(rows).try_flatten().boxed())
    }
}

impl std::fmt::Debug for Running {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.join.fmt(f)
    }
}
