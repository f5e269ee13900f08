//! `EnumTopKFilterExec`: drops the rows that an `ORDER BY e ... LIMIT k` cannot return.
//!
//! Once `k` rows have passed whose enum sorts at or before some code, no row after that code
//! matters. One SIMD comparison a batch finds the rest.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;

use arrow::array::{Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Code, Comparison, Level, compare, counts};
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, stream};

use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, kernel_of, reads_files};
use super::sieve::chosen_rows;
use super::sort::place;
use super::task::Batches;
use crate::array::validity_of;
use crate::compute::{Selection, mask, with_codes};
use crate::sql::physical_tools::with_children;
use crate::types::AnyEnum;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(sort) = plan.downcast_ref::<SortExec>() else { return Ok(None) };
    let (input, first) = (sort.input(), sort.expr().first());
    let has_codes =
        matches!(first.expr.data_type(&input.schema())?, DataType::Int8 | DataType::Int16);
    let (Some(limit), Some(column), true) =
        (sort.fetch(), first.expr.downcast_ref::<Column>(), has_codes)
    else {
        return Ok(None);
    };
    // With one key DataFusion has a scan of files prune, and on sorted input it stops early.
    let has_ties = sort.expr().len() > 1;
    if !has_ties && reads_files(input)?
        || input.output_ordering().is_some()
        || kernel_of::<TopKFilter>(input).is_some()
    {
        return Ok(None);
    }
    let filter = TopKFilter {
        input: Arc::clone(input),
        column: column.index(),
        options: first.options,
        limit,
        has_ties,
    };
    with_children(plan, vec![filter.plan()]).map(Some)
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct TopKFilter {
    pub(in crate::sql) input: Plan,
    pub(in crate::sql) column: usize,
    pub(in crate::sql) options: SortOptions,
    pub(in crate::sql) limit: usize,
    /// Whether later keys choose among the rows of the last code.
    pub(in crate::sql) has_ties: bool,
}

impl TopKFilter {
    pub(in crate::sql) fn plan(self) -> Plan {
        KernelExec::above(&Arc::clone(&self.input), self)
    }

    #[cfg(feature = "proto")]
    pub(in crate::sql) fn of(plan: &Plan) -> Option<&Self> {
        kernel_of(plan)
    }
}

impl Kernel for TopKFilter {
    fn name(&self) -> &'static str {
        "EnumTopKFilterExec"
    }

    fn describe(&self) -> Option<String> {
        let key = self.input.schema().field(self.column).name().clone();
        Some(format!("key={key} {}, k={}", self.options, self.limit))
    }

    fn over(&self, input: &Plan) -> Option<Plan> {
        Some(Self { input: Arc::clone(input), ..*self }.plan())
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let Self { column, options, limit, has_ties, .. } = *self;
        let mut cutoff = Cutoff { options, limit, leaders: BTreeMap::new(), rows: 0 };
        // No row can beat one that has the very first value, so the rest of the input is not read.
        let field = self.input.schema().field(column).clone();
        let known = AnyEnum::from_field(&field)?.filter(|known| known.is_in_code_order());
        let best = known.filter(|_| !has_ties).and_then(|known| {
            let first =
                if options.descending { known.codes().last() } else { known.codes().first() };
            let may_be_null = field.is_nullable() && options.nulls_first;
            Some(place(Some(*first?).filter(|_| !may_be_null), options))
        });
        let is_done = Arc::new(AtomicBool::new(false));
        let (mut input, has_ended) = (start.input(&self.input)?, Arc::clone(&is_done));
        let input = stream::poll_fn(move |context| match has_ended.load(Relaxed) {
            true => Poll::Ready(None),
            false => input.poll_next_unpin(context),
        });
        let choose = move |batch: RecordBatch| {
            let key = batch.column(column);
            // This batch's own leaders count too, or the first would pass whole.
            let kept = Selection::new(cutoff.passing(key, has_ties)?);
            cutoff.observe(&kept.of(key)?)?;
            is_done.store(best.is_some() && cutoff.last() == best, Relaxed);
            let kept = match kept.count() > limit {
                true => Selection::new(kept.rows() & &cutoff.passing(key, true)?),
                false => kept,
            };
            Ok((batch, kept))
        };
        Ok(chosen_rows(input.boxed(), (self.input.schema(), start.task.batch_size()), choose))
    }
}

/// The codes that sort first among the rows that have passed.
struct Cutoff {
    options: SortOptions,
    limit: usize,
    /// Rows by their place in the order, trimmed to the fewest places that hold `limit` rows.
    leaders: BTreeMap<i32, usize>,
    rows: usize,
}

impl Cutoff {
    fn observe(&mut self, key: &dyn Array) -> Result<()> {
        let runs: Vec<_> = with_codes!(key, codes => {
            let runs = counts(Level::new(), codes, validity_of(key.nulls()), &[]);
            runs.into_iter().map(|(code, rows)| (Some(code.widen()), rows)).collect()
        });
        for (code, rows) in runs.into_iter().chain([(None, key.null_count())]) {
            *self.leaders.entry(place(code, self.options)).or_default() += rows;
        }
        self.rows += key.len();
        while let Some(last) =
            self.leaders.last_entry().filter(|last| self.rows - last.get() >= self.limit.max(1))
        {
            self.rows -= last.remove();
        }
        Ok(())
    }

    /// The place after which no row matters, once there are enough.
    fn last(&self) -> Option<i32> {
        self.leaders.last_key_value().filter(|_| self.rows >= self.limit).map(|(&place, _)| place)
    }

    /// The rows before the last place, and with `has_ties` those at it.
    fn passing(&self, key: &dyn Array, has_ties: bool) -> Result<BooleanBuffer> {
        let values = match self.last() {
            None | Some(i32::MAX) => return Ok(BooleanBuffer::new_set(key.len())),
            Some(i32::MIN) => BooleanBuffer::new_unset(key.len()),
            Some(place) => {
                let (op, code) = match (self.options.descending, has_ties) {
                    (true, true) => (Comparison::GtEq, -place),
                    (true, false) => (Comparison::Gt, -place),
                    (false, true) => (Comparison::LtEq, place),
                    (false, false) => (Comparison::Lt, place),
                };
                let bitmap = with_codes!(key, codes => {
                    compare(Level::new(), codes, op, Code::truncate(code as i16))
                });
                mask(bitmap, key.len(), None).into_parts().0
            }
        };
        Ok(match key.nulls() {
            Some(nulls) if self.options.nulls_first => &values | &!nulls.inner(),
            Some(nulls) => &values & nulls.inner(),
            None => values,
        })
    }
}
