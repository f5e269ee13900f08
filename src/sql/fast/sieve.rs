//! Conditions that a node is free to apply or not, since a node above drops those rows anyway.
//!
//! A join hands its keys down as one. They meet at the large table, where the most selective runs
//! first, and no other column is touched for a row that it drops.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::BatchCoalescer;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::async_try_stream;
use futures::{StreamExt, TryStreamExt};

use super::task::Batches;
use crate::compute::{Selection, refined};

/// A sieve that keeps more than this share costs more than it saves.
const USEFUL_SHARE: f32 = 0.6;
/// Such a sieve is still tried this often, as rows may come in runs.
const ROUNDS_BETWEEN_TRIES: usize = 8;
/// A batch of this many rows is not worth copying to fill another.
const ENOUGH_ROWS: usize = 4096;
/// Rows wait for at most this many batches of input, so that `LIMIT` can stop an endless one.
const MAX_WAITED_BATCHES: usize = 32;

/// The rows of a column that may matter. It cannot fail on a value.
pub(super) type Test = Arc<dyn Fn(&ArrayRef) -> Result<BooleanBuffer> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Sieve {
    pub(super) column: usize,
    pub(super) test: Test,
    /// Whether it holds for the rows of every partition, and not only of the one that runs.
    pub(super) is_global: bool,
}

impl Sieve {
    /// The same test of a column that is at another place in the node below.
    pub(super) fn at(&self, column: usize) -> Self {
        Self { column, ..self.clone() }
    }
}

/// Sieves in the order of what they have kept so far.
pub(super) struct Sieves {
    ranked: Vec<(Sieve, f32)>,
    rounds: usize,
}

impl Sieves {
    pub(super) fn new(sieves: Vec<Sieve>) -> Self {
        Self { ranked: sieves.into_iter().map(|sieve| (sieve, 0.0)).collect(), rounds: 0 }
    }

    /// Those that are worth trying on the next rows, the most selective first.
    pub(super) fn next_round(&mut self) -> Vec<(usize, Sieve)> {
        self.ranked.sort_by(|(_, left), (_, right)| left.total_cmp(right));
        let tries_all = self.rounds.is_multiple_of(ROUNDS_BETWEEN_TRIES);
        self.rounds += 1;
        let useful = self.ranked.iter().filter(|(_, share)| tries_all || *share <= USEFUL_SHARE);
        useful.map(|(sieve, _)| sieve.clone()).enumerate().collect()
    }

    /// Notes what a sieve of this round has left of the rows `before`.
    pub(super) fn note(&mut self, place: usize, before: usize, after: usize) {
        self.ranked[place].1 = after as f32 / before.max(1) as f32;
    }

    /// The rows of `kept` that also pass.
    pub(super) fn apply(
        &mut self,
        batch: &RecordBatch,
        mut kept: BooleanBuffer,
    ) -> Result<BooleanBuffer> {
        let mut count = if self.ranked.is_empty() { 0 } else { kept.count_set_bits() };
        for (place, Sieve { column, test, .. }) in self.next_round() {
            if count > 0 {
                kept = refined(&kept, batch.column(column), &*test)?;
                let before = std::mem::replace(&mut count, kept.count_set_bits());
                self.note(place, before, count);
            }
        }
        Ok(kept)
    }
}

/// The rows that `choose` picks of each batch, gathered into batches of about `batch_size` rows.
pub(super) fn chosen_rows(
    mut input: Batches,
    (schema, batch_size): (SchemaRef, usize),
    mut choose: impl FnMut(RecordBatch) -> Result<(RecordBatch, BooleanBuffer)> + Send + 'static,
) -> Batches {
    // Copying also frees the text that a few views would keep alive.
    let is_flat = schema.fields().iter().all(|field| field.data_type().is_primitive());
    let enough = if is_flat { ENOUGH_ROWS.min(batch_size / 2) } else { batch_size / 2 };
    // It holds less than one batch, like the coalescer in DataFusion's filter.
    let mut gathered =
        BatchCoalescer::new(schema, batch_size).with_biggest_coalesce_batch_size(Some(enough));
    let batches = async_try_stream(move |mut out| async move {
        let (mut has_ended, mut waited) = (false, 0);
        while !has_ended {
            match input.try_next().await? {
                Some(batch) => {
                    let (batch, rows) = choose(batch)?;
                    gathered.push_batch(Selection::new(rows).of_batch(&batch)?)?;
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
