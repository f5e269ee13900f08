//! Tests of one column each, which run in the order that costs least.
//!
//! A filter makes them of its conditions, and a join hands its keys down as one. They meet at the
//! large table, and no other column is touched for a row that one of them drops.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::BatchCoalescer;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::async_try_stream;
use futures::{StreamExt, TryStreamExt};

use super::task::Batches;
use crate::compute::Selection;

/// A sieve that keeps more than this share costs more than it saves.
const USEFUL_SHARE: f32 = 0.6;
/// Such a sieve is still tried this often, as rows may come in runs.
const ROUNDS_BETWEEN_TRIES: usize = 8;
/// A batch of this many rows is not worth copying to fill another.
const ENOUGH_ROWS: usize = 4096;
/// Rows wait for at most this many batches of input, so that `LIMIT` can stop an endless one.
const MAX_WAITED_BATCHES: usize = 32;

/// Once so few rows are left, reading another column costs next to nothing.
const LEAST_SHARE: f32 = 1.0 / 256.0;

/// What a test costs for a row besides reading its value, in bytes that could be read in that time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cost {
    /// It is vector work.
    Free = 0,
    /// It loads from a table for each row.
    Lookup = 4,
    RowByRow = 10,
}

pub(super) trait Test: Send + Sync {
    /// The rows of a column that may matter. It cannot fail on a value.
    fn passing(&self, values: &ArrayRef) -> Result<BooleanBuffer>;

    fn cost(&self) -> Cost;
}

#[derive(Clone)]
pub(super) struct Sieve {
    pub(super) column: usize,
    pub(super) test: Arc<dyn Test>,
    /// Whether it holds for the rows of every partition, and not only of the one that runs.
    pub(super) is_global: bool,
    /// Whether it may be left out, since a node above drops those rows anyway.
    pub(super) is_optional: bool,
}

impl Sieve {
    /// The same test of a column that is at another place in the node below.
    pub(super) fn at(&self, column: usize) -> Self {
        Self { column, ..self.clone() }
    }
}

/// Sieves in the order of what they cost for the rows that they have dropped.
pub(super) struct Sieves {
    ranked: Vec<Ranked>,
    rounds: usize,
}

pub(super) struct Ranked {
    pub(super) sieve: Sieve,
    bytes_a_row: usize,
    kept_share: f32,
}

impl Ranked {
    /// Notes what it has left of the rows `before`.
    pub(super) fn note(&mut self, before: usize, after: usize) {
        self.kept_share = (after + 1) as f32 / (before + 1) as f32;
    }

    /// The next column is read whole until most of its cache lines hold no row. So what counts is how
    /// often a sieve halves the rows, up to that point.
    fn cost_a_halving(&self) -> f32 {
        let bytes = self.bytes_a_row + self.sieve.test.cost() as usize;
        bytes as f32 / self.kept_share.max(LEAST_SHARE).recip().log2()
    }
}

impl Sieves {
    /// For rows of this schema.
    pub(super) fn new(sieves: Vec<Sieve>, schema: &Schema) -> Self {
        let ranked = |sieve: Sieve| {
            let width = schema.field(sieve.column).data_type().primitive_width();
            // That of a string's view.
            Ranked { sieve, bytes_a_row: width.unwrap_or(16), kept_share: 0.0 }
        };
        Self { ranked: sieves.into_iter().map(ranked).collect(), rounds: 0 }
    }

    /// Those that are to run on the next rows, in order.
    pub(super) fn next_round(&mut self) -> impl Iterator<Item = &mut Ranked> {
        self.ranked.sort_by(|left, right| left.cost_a_halving().total_cmp(&right.cost_a_halving()));
        let tries_all = self.rounds.is_multiple_of(ROUNDS_BETWEEN_TRIES);
        self.rounds += 1;
        let runs = move |own: &&mut Ranked| {
            tries_all || !own.sieve.is_optional || own.kept_share <= USEFUL_SHARE
        };
        self.ranked.iter_mut().filter(runs)
    }

    /// The rows that pass.
    pub(super) fn apply(&mut self, batch: &RecordBatch) -> Result<Selection> {
        let mut kept = Selection::all(batch.num_rows());
        for ranked in self.next_round() {
            let (Sieve { column, test, .. }, before) = (&ranked.sieve, kept.count());
            if before > 0 {
                let passing = |values: &ArrayRef| test.passing(values);
                kept = kept.refined(batch.column(*column), test.cost() == Cost::Free, passing)?;
                ranked.note(before, kept.count());
            }
        }
        Ok(kept)
    }
}

/// The rows that `choose` picks of each batch, with few rows gathered into larger batches.
pub(super) fn chosen_rows(
    mut input: Batches,
    (schema, batch_size): (SchemaRef, usize),
    mut choose: impl FnMut(RecordBatch) -> Result<(RecordBatch, Selection)> + Send + 'static,
) -> Batches {
    // Copying also frees the text that a few views would keep alive.
    let is_flat = schema.fields().iter().all(|field| field.data_type().is_primitive());
    // The coalescer sets aside room for all rows, which for a larger batch is seldom in the cache.
    let rows = if is_flat { batch_size.min(2 * ENOUGH_ROWS) } else { batch_size };
    // It holds less than one batch, like the coalescer in DataFusion's filter.
    let mut gathered =
        BatchCoalescer::new(schema, rows).with_biggest_coalesce_batch_size(Some(rows / 2));
    let batches = async_try_stream(move |mut out| async move {
        let (mut has_ended, mut waited) = (false, 0);
        while !has_ended {
            match input.try_next().await? {
                Some(batch) => {
                    let (batch, rows) = choose(batch)?;
                    if rows.count() > 0 {
                        gathered.push_batch(rows.of_batch(&batch)?)?;
                    }
                    waited += 1;
                }
                None => has_ended = true,
            }
            if has_ended || waited >= MAX_WAITED_BATCHES {
                gathered.finish_buffered_batch()?;
            }
            while let Some(batch) = gathered.next_completed_batch() {
                waited = 0;
                out.emit(batch).await;
            }
        }
        Ok(())
    });
    batches.boxed()
}
