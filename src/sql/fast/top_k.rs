//! `EnumTopKFilterExec`: drops the rows that an `ORDER BY e ... LIMIT k` cannot return.
//!
//! Once `k` rows have passed whose enum sorts at or before some code, no row after that code
//! matters. One SIMD comparison a batch finds the rest.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{BatchCoalescer, SortOptions};
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Code, Comparison, Level, compare, counts};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::{TryStreamExt, stream};

use super::Plan;
use super::kernel_exec::{reads_files, with_children};
use super::sort::place;
use crate::array::validity_of;
use crate::compute::{Selection, mask, with_codes};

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
        || input.is::<TopKFilterExec>()
    {
        return Ok(None);
    }
    let filter = TopKFilterExec {
        input: Arc::clone(input),
        column: column.index(),
        options: first.options,
        limit,
        has_ties,
    };
    with_children(plan, vec![Arc::new(filter)]).map(Some)
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct TopKFilterExec {
    pub(in crate::sql) input: Plan,
    pub(in crate::sql) column: usize,
    pub(in crate::sql) options: SortOptions,
    pub(in crate::sql) limit: usize,
    /// Whether later keys choose among the rows of the last code.
    pub(in crate::sql) has_ties: bool,
}

impl ExecutionPlan for TopKFilterExec {
    fn name(&self) -> &str {
        "EnumTopKFilterExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = datafusion::common::utils::take_function_args(self.name(), children)?;
        Ok(Arc::new(Self { input, ..*self }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        // Holds less than one batch, like the coalescer in DataFusion's filter.
        let passed = BatchCoalescer::new(self.schema(), context.session_config().batch_size());
        let cutoff = Cutoff {
            options: self.options,
            limit: self.limit,
            has_ties: self.has_ties,
            leaders: BTreeMap::new(),
            rows: 0,
        };
        let (input, column) = (self.input.execute(partition, context)?, self.column);
        let batches = stream::try_unfold(
            (Some(input), cutoff, passed),
            move |(mut input, mut cutoff, mut passed)| async move {
                while let (false, Some(batches)) = (passed.has_completed_batch(), &mut input) {
                    match batches.try_next().await? {
                        Some(batch) => cutoff.push(batch, column, &mut passed)?,
                        None => (input, ()) = (None, passed.finish_buffered_batch()?),
                    }
                }
                let Some(batch) = passed.next_completed_batch() else { return Ok(None) };
                cutoff.observe(batch.column(column))?;
                Ok(Some((batch, (input, cutoff, passed))))
            },
        );
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

impl DisplayAs for TopKFilterExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            write!(f, "{}: ", self.name())?;
        }
        write!(
            f,
            "key={} {}, k={}",
            self.schema().field(self.column).name(),
            self.options,
            self.limit
        )
    }
}

/// The codes that sort first among the rows that have passed.
struct Cutoff {
    options: SortOptions,
    limit: usize,
    has_ties: bool,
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

    fn push(&self, batch: RecordBatch, column: usize, passed: &mut BatchCoalescer) -> Result<()> {
        let key = batch.column(column);
        let values = match self.leaders.last_key_value().filter(|_| self.rows >= self.limit) {
            None | Some((&i32::MAX, _)) => return Ok(passed.push_batch(batch)?),
            Some((&i32::MIN, _)) => BooleanBuffer::new_unset(key.len()),
            Some((&place, _)) => {
                let (op, code) = match (self.options.descending, self.has_ties) {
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
        let keep = match key.nulls() {
            Some(nulls) if self.options.nulls_first => &values | &!nulls.inner(),
            Some(nulls) => &values & nulls.inner(),
            None => values,
        };
        Ok(passed.push_batch(Selection::new(keep).of_batch(&batch)?)?)
    }
}
