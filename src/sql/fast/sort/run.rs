//! One run of the sort: chunks in the order of the first key, and then parts in the order of all.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch, UInt32Array};
use arrow::compute::{concat_batches, take_record_batch};
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Lane, Level, counts, sort_indices};
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::PhysicalSortExpr;
use futures::{StreamExt, TryStreamExt, stream};

use super::Sort;
use crate::array::validity_of;
use crate::compute::{SortKey, lexsort_to_indices, with_codes};
use crate::sql::fast::gather::Stop;
use crate::sql::fast::kernel_exec::slices;
use crate::sql::fast::numbers::{Place, place};
use crate::sql::fast::task::{Batches, Task};

/// Rows that are partitioned or sorted together: few enough for the cache.
const CHUNK_ROWS: usize = 1 << 16;
/// What sorting takes for a row, besides a copy of it.
const BYTES_A_ROW: usize = 32;

pub(super) struct Run {
    sort: Arc<Sort>,
    task: Task,
    /// Twice the size of the rows, as DataFusion's sort has it: each step copies them.
    reservation: MemoryReservation,
    /// Set once the pool has refused a partition.
    refusal: Stop,
}

/// The rows of a range of places, not yet sorted, and their memory.
struct Part {
    rows: RecordBatch,
    is_one_place: bool,
    reservation: MemoryReservation,
}

/// Rows in the order of the first key.
struct Chunk {
    rows: RecordBatch,
    /// Each [`place`] that it has, and where its rows end.
    ends: Vec<(Place, usize)>,
}

impl Chunk {
    fn slice(&self, places: &RangeInclusive<Place>) -> RecordBatch {
        let end_of = |count: usize| count.checked_sub(1).map_or(0, |last| self.ends[last].1);
        let start = end_of(self.ends.partition_point(|(place, _)| place < places.start()));
        let end = end_of(self.ends.partition_point(|(place, _)| place <= places.end()));
        self.rows.slice(start, end - start)
    }
}

impl Run {
    pub(super) fn new(sort: Arc<Sort>, task: Task) -> Self {
        Self { sort, reservation: task.spillable(), task, refusal: Stop::default() }
    }

    pub(super) async fn sorted(self: Arc<Self>, inputs: Vec<Batches>) -> Result<Batches> {
        // What DataFusion's sort sets aside, so that it can still take over.
        let (config, spare) = (self.task.context.session_config(), self.reservation.new_empty());
        if spare.try_grow(config.options().execution.sort_spill_reservation_bytes).is_err() {
            self.refusal.set();
        }

        let gathered = self.task.side_by_side(inputs, |input| Arc::clone(&self).gather(input));
        let (chunks, rests): (Vec<_>, Vec<_>) = gathered.await?.into_iter().unzip();
        let chunks: Vec<_> = chunks.into_iter().flatten().collect();
        drop(spare);
        if self.refusal.is_set() {
            return self.left_to_stock(chunks, rests.into_iter().flatten());
        }

        let (parts, task) = (self.split(chunks).await?, self.task.clone());
        Ok(task.in_parallel(parts, move |part| self.sort_part(part)).try_flatten().boxed())
    }

    /// The input in chunks, and what is left of it if the pool refused.
    async fn gather(self: Arc<Self>, mut input: Batches) -> Result<(Vec<Chunk>, Option<Batches>)> {
        let (mut chunks, mut held, mut rows) = (Vec::new(), Vec::new(), 0);
        let schema = self.sort.stock.schema();
        let has_offsets = (schema.fields().iter())
            .any(|field| matches!(field.data_type(), DataType::Utf8 | DataType::Binary));
        // One part may get all rows, and must be one array then.
        let most = 2 * if has_offsets { i32::MAX as u64 } else { u32::MAX.into() };
        while let Some(batch) = self.refusal.next_of(&mut input).await? {
            let has_room = self.reservation.try_grow(2 * get_record_batch_memory_size(&batch));
            rows += batch.num_rows();
            held.push(batch);
            if has_room.is_err() || self.reservation.size() as u64 > most {
                self.refusal.set();
            } else if rows >= CHUNK_ROWS {
                chunks.push(self.chunk(&std::mem::take(&mut held))?);
                rows = 0;
            }
        }
        if self.refusal.is_set() {
            return Ok((chunks, Some(stream::iter(held).map(Ok).chain(input).boxed())));
        }
        chunks.extend((rows > 0).then(|| self.chunk(&held)).transpose()?);
        Ok((chunks, None))
    }

    /// Copies each part out of the chunks, so that its memory can go as soon as it has been read.
    async fn split(&self, chunks: Vec<Chunk>) -> Result<Vec<Part>> {
        let total = chunks.iter().map(|chunk| chunk.rows.num_rows()).sum::<usize>().max(1);
        let (size, schema) = (self.reservation.size() / 2, self.sort.stock.schema());
        let copies = self.task.in_parallel(parts(&chunks), move |places| {
            let pieces: Vec<_> = chunks.iter().map(|chunk| chunk.slice(&places)).collect();
            Ok((concat_batches(&schema, &pieces)?, places.start() == places.end()))
        });
        let copies: Vec<_> = copies.try_collect().await?;
        let parts = copies.into_iter().map(|(rows, is_one_place)| {
            let share = size as u128 * rows.num_rows() as u128 / total as u128;
            Part { rows, is_one_place, reservation: self.reservation.split(share as usize) }
        });
        let parts = parts.collect();
        self.reservation.free();
        Ok(parts)
    }

    fn chunk(&self, batches: &[RecordBatch]) -> Result<Chunk> {
        let (rows, first) =
            (concat_batches(&self.sort.stock.schema(), batches)?, &self.sort.keys[0]);
        let (key, options) =
            (first.expr.evaluate(&rows)?.into_array(rows.num_rows())?, first.options);
        let (level, validity) = (Level::new(), validity_of(key.nulls()));
        let (order, mut ends): (_, Vec<_>) = with_codes!(key, codes => {
            let mut runs = counts(level, codes, validity, &[]);
            if options.descending {
                runs.reverse();
            }
            let order = sort_indices(level, codes, validity, &runs, options.nulls_first, usize::MAX);
            (order, runs.into_iter().map(|(code, rows)| (place(Some(code.to_wide()), options), rows)).collect())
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

    fn sort_part(&self, Part { rows, is_one_place, reservation }: Part) -> Result<Batches> {
        let (keys, batch_size) =
            (&self.sort.keys[usize::from(is_one_place)..], self.task.batch_size());
        if keys.is_empty() {
            return Ok(leaving_the_pool(slices(&rows, batch_size).collect(), reservation));
        }
        let size = reservation.size();
        if reservation.try_grow(size + BYTES_A_ROW * rows.num_rows()).is_err() {
            return self
                .task
                .fall_back(&self.sort.stock, copied(vec![rows], reservation, batch_size));
        }
        let key = |key: &PhysicalSortExpr| {
            let values = key.expr.evaluate(&rows)?.into_array(rows.num_rows())?;
            Ok(SortKey::of_array(values, Some(key.options)))
        };
        let order = lexsort_to_indices(&keys.iter().map(key).collect::<Result<Vec<_>>>()?, None)?;
        let sorted = in_order(&rows, &order, batch_size)?;
        reservation.shrink(reservation.size() - size);
        Ok(leaving_the_pool(sorted, reservation))
    }

    fn left_to_stock(
        &self,
        chunks: Vec<Chunk>,
        rests: impl Iterator<Item = Batches>,
    ) -> Result<Batches> {
        // The half that was for a copy is the room in which DataFusion's sort begins.
        let reservation = self.reservation.split(self.reservation.size() / 2);
        self.reservation.free();
        let chunks = chunks.into_iter().map(|chunk| chunk.rows).collect();
        let held = copied(chunks, reservation, self.task.batch_size());
        self.task.fall_back(&self.sort.stock, held.chain(stream::select_all(rests)).boxed())
    }
}

/// The batches, each of which gives back its share of the reservation as it is taken.
fn leaving_the_pool(batches: Vec<RecordBatch>, reservation: MemoryReservation) -> Batches {
    let mut left: usize = batches.iter().map(RecordBatch::num_rows).sum();
    let batches = stream::iter(batches).map(move |batch| {
        let share = reservation.size() as u128 * batch.num_rows() as u128 / left.max(1) as u128;
        reservation.shrink(share as usize);
        left -= batch.num_rows();
        Ok(batch)
    });
    batches.boxed()
}

/// The rows as small copies, since DataFusion's sort would count each slice as its whole batch.
fn copied(batches: Vec<RecordBatch>, reservation: MemoryReservation, batch_size: usize) -> Batches {
    let pieces = batches.iter().flat_map(|batch| slices(batch, batch_size.min(CHUNK_ROWS / 8)));
    let copies = leaving_the_pool(pieces.collect(), reservation).map(|piece| {
        let piece = piece?;
        let rows = UInt32Array::from_iter_values(0..piece.num_rows() as u32);
        Ok::<_, DataFusionError>(take_record_batch(&piece, &rows)?)
    });
    copies.boxed()
}

/// Ranges of places that have about a chunk of rows, or are one place.
fn parts(chunks: &[Chunk]) -> Vec<RangeInclusive<Place>> {
    let mut totals = BTreeMap::<_, usize>::new();
    for chunk in chunks {
        chunk.ends.iter().fold(0, |start, &(place, end)| {
            *totals.entry(place).or_default() += end - start;
            end
        });
    }
    let mut parts: Vec<(RangeInclusive<Place>, usize)> = Vec::new();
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
