//! One run of the sort: chunks in the order of the first key, and then parts in the order of all.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch, UInt32Array};
use arrow::compute::{SortOptions, concat_batches, take_record_batch};
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Code, Level, counts, sort_indices};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_plan::metrics::Time;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};

use crate::array::validity_of;
use crate::compute::{SortKey, lexsort_to_indices, with_codes};
use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exec::slices;
use crate::sql::fast::rerun::{Batches, resumed, run_over};

/// Rows that are partitioned or sorted together: few enough for the cache.
const CHUNK_ROWS: usize = 1 << 16;
/// What sorting takes for a row, besides a copy of it.
const BYTES_A_ROW: usize = 32;

/// A number that ascends in the order of a sort.
pub(in crate::sql::fast) fn place(code: Option<i16>, options: SortOptions) -> i32 {
    match code {
        None if options.nulls_first => i32::MIN,
        None => i32::MAX,
        Some(code) if options.descending => -i32::from(code),
        Some(code) => code.into(),
    }
}

pub(super) struct Run {
    pub(super) stock: Plan,
    pub(super) keys: Arc<[PhysicalSortExpr]>,
    pub(super) context: Arc<TaskContext>,
    pub(super) reservation: MemoryReservation,
    pub(super) time: Time,
}

/// Rows in the order of the first key.
struct Chunk {
    rows: RecordBatch,
    /// Each [`place`] that it has, and where its rows end.
    ends: Vec<(i32, usize)>,
}

impl Chunk {
    fn slice(&self, places: &RangeInclusive<i32>) -> RecordBatch {
        let end_of = |count: usize| count.checked_sub(1).map_or(0, |last| self.ends[last].1);
        let start = end_of(self.ends.partition_point(|(place, _)| place < places.start()));
        let end = end_of(self.ends.partition_point(|(place, _)| place <= places.end()));
        self.rows.slice(start, end - start)
    }
}

impl Run {
    pub(super) async fn sorted(self: Arc<Self>, inputs: Vec<Batches>) -> Result<Batches> {
        let tasks = inputs.into_iter().map(|input| spawned(Arc::clone(&self).gather(input)));
        let (chunks, rests): (Vec<_>, Vec<_>) = try_join_all(tasks).await?.into_iter().unzip();
        let chunks: Vec<_> = chunks.into_iter().flatten().collect();
        if rests.iter().any(Option::is_some) {
            return self.left_to_stock(chunks, rests.into_iter().flatten());
        }
        let (parts, chunks) = (parts(&chunks), Arc::new(chunks));
        let threads = self.context.session_config().target_partitions();
        let sorted = stream::iter(parts).map(move |places| {
            let (run, chunks) = (Arc::clone(&self), Arc::clone(&chunks));
            spawned(async move { run.sort_part(&chunks, &places) })
        });
        Ok(sorted
            .buffered(threads + 1)
            .map_ok(|batches| stream::iter(batches).map(Ok))
            .try_flatten()
            .boxed())
    }

    /// The input in chunks, and what is left of it if the pool refused.
    async fn gather(self: Arc<Self>, mut input: Batches) -> Result<(Vec<Chunk>, Option<Batches>)> {
        let (mut chunks, mut held, mut rows) = (Vec::new(), Vec::new(), 0);
        let has_offsets = self
            .stock
            .schema()
            .fields()
            .iter()
            .any(|field| matches!(field.data_type(), DataType::Utf8 | DataType::Binary));
        // One part may get all rows, and must be one array then.
        let most = if has_offsets {
            2 * i32::MAX as u64
        } else {
            BYTES_A_ROW as u64 * u64::from(u32::MAX)
        };
        while let Some(batch) = input.try_next().await? {
            let size = 2 * get_record_batch_memory_size(&batch) + BYTES_A_ROW * batch.num_rows();
            rows += batch.num_rows();
            held.push(batch);
            if self.reservation.try_grow(size).is_err() || self.reservation.size() as u64 > most {
                return Ok((chunks, Some(resumed(held, input))));
            }
            if rows >= CHUNK_ROWS {
                chunks.push(self.chunk(&std::mem::take(&mut held))?);
                rows = 0;
            }
        }
        chunks.extend((rows > 0).then(|| self.chunk(&held)).transpose()?);
        Ok((chunks, None))
    }

    fn chunk(&self, batches: &[RecordBatch]) -> Result<Chunk> {
        let _timer = self.time.timer();
        let (rows, first) = (concat_batches(&self.stock.schema(), batches)?, &self.keys[0]);
        let (key, options) =
            (first.expr.evaluate(&rows)?.into_array(rows.num_rows())?, first.options);
        let (level, validity) = (Level::new(), validity_of(key.nulls()));
        let (order, mut ends): (_, Vec<_>) = with_codes!(key, codes => {
            let mut runs = counts(level, codes, validity, &[]);
            if options.descending {
                runs.reverse();
            }
            let order = sort_indices(level, codes, validity, &runs, options.nulls_first, usize::MAX);
            (order, runs.into_iter().map(|(code, rows)| (place(Some(code.widen()), options), rows)).collect())
        });
        if key.null_count() > 0 {
            ends.insert(
                if options.nulls_first { 0 } else { ends.len() },
                (place(None, options), key.null_count()),
            );
        }
        ends.iter_mut().fold(0, |before, (_, rows)| {
            *rows += before;
            *rows
        });
        Ok(Chunk { rows: take_record_batch(&rows, &UInt32Array::from(order))?, ends })
    }

    fn sort_part(
        &self,
        chunks: &[Chunk],
        places: &RangeInclusive<i32>,
    ) -> Result<Vec<RecordBatch>> {
        let _timer = self.time.timer();
        let pieces: Vec<_> = chunks.iter().map(|chunk| chunk.slice(places)).collect();
        let (rows, batch_size) = (
            concat_batches(&self.stock.schema(), &pieces)?,
            self.context.session_config().batch_size(),
        );
        let keys = &self.keys[usize::from(places.start() == places.end())..];
        let key = |key: &PhysicalSortExpr| {
            Ok(SortKey::of_array(
                key.expr.evaluate(&rows)?.into_array(rows.num_rows())?,
                Some(key.options),
            ))
        };
        let sorted = match keys {
            [] => slices(&rows, batch_size).collect(),
            keys => in_order(
                &rows,
                &lexsort_to_indices(&keys.iter().map(key).collect::<Result<Vec<_>>>()?, None)?,
                batch_size,
            )?,
        };
        self.reservation.try_shrink(BYTES_A_ROW * rows.num_rows())?;
        Ok(sorted)
    }

    fn left_to_stock(
        &self,
        chunks: Vec<Chunk>,
        rests: impl Iterator<Item = Batches>,
    ) -> Result<Batches> {
        self.reservation.free();
        let batch_size = self.context.session_config().batch_size();
        // As copies, since each slice would be counted as its whole chunk.
        let held = stream::iter(chunks).map(move |Chunk { rows, .. }| {
            let batches = in_order(
                &rows,
                &UInt32Array::from_iter_values(0..rows.num_rows() as u32),
                batch_size,
            )?;
            Ok::<_, DataFusionError>(stream::iter(batches).map(Ok))
        });
        run_over(
            &self.stock,
            held.try_flatten().chain(stream::select_all(rests)).boxed(),
            &self.context,
        )
    }
}

/// Ranges of places that have about a chunk of rows, or are one place.
fn parts(chunks: &[Chunk]) -> Vec<RangeInclusive<i32>> {
    let mut totals = BTreeMap::<_, usize>::new();
    for chunk in chunks {
        chunk.ends.iter().fold(0, |start, &(place, end)| {
            *totals.entry(place).or_default() += end - start;
            end
        });
    }
    let mut parts: Vec<(RangeInclusive<i32>, usize)> = Vec::new();
    for (place, rows) in totals {
        match parts.last_mut() {
            Some((places, total)) if *total + rows <= CHUNK_ROWS => {
                (*places, *total) = (*places.start()..=place, *total + rows)
            }
            _ => parts.push((place..=place, rows)),
        }
    }
    parts.into_iter().map(|(places, _)| places).collect()
}

fn in_order(
    rows: &RecordBatch,
    order: &UInt32Array,
    batch_size: usize,
) -> Result<Vec<RecordBatch>> {
    let starts = (0..order.len()).step_by(batch_size);
    starts
        .map(|start| {
            Ok(take_record_batch(rows, &order.slice(start, batch_size.min(order.len() - start)))?)
        })
        .collect()
}

/// Starts the work now, on another thread. It ends when the future is dropped.
fn spawned<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let task = SpawnedTask::spawn(work);
    async {
        task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
    }
}
