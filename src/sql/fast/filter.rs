//! `EnumFilterExec`: a filter whose conditions are SIMD kernels, and which moves rows with one.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::physical_expr::{conjunction_opt, split_conjunction};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};

use super::Plan;
use super::condition::Condition;
use super::kernel_exec::{Kernel, KernelExec, Start, details_of};
use super::kernel_exprs::{Expr, is_total, on_kernels};
use super::sieve::{Sieve, Sieves, chosen_rows};
use super::stock_operators::Same;
use super::task::Batches;
use crate::compute::{Selection, true_rows};

const NAME: &str = "EnumFilterExec";

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else { return Ok(None) };
    if filter.fetch().is_none() {
        return Ok(Some(KernelExec::plan(plan, Filter::new(filter)?)));
    }
    let faster = with_kernels(filter)?;
    faster.map(|faster| Same::plan(plan, NAME, &(Arc::new(faster) as _))).transpose()
}

/// `None` if no part of its predicate has a kernel.
fn with_kernels(filter: &FilterExec) -> Result<Option<FilterExec>> {
    let predicate = on_kernels(Arc::clone(filter.predicate()), &filter.input().schema())?;
    let faster = || FilterExecBuilder::from(filter).with_predicate(predicate.data).build();
    predicate.transformed.then(faster).transpose()
}

#[derive(Debug)]
struct Filter {
    stock: FilterExec,
    /// With `rest`, these make up the predicate.
    conditions: Vec<Arc<Condition>>,
    rest: Option<Expr>,
}

impl Filter {
    fn new(stock: &FilterExec) -> Result<Self> {
        let (predicate, schema) = (stock.predicate(), stock.input().schema());
        // One part may keep another from failing.
        let (conditions, others) = match is_total(predicate, &schema) {
            true => Condition::split(
                split_conjunction(predicate).into_iter().cloned().collect(),
                &schema,
            )?,
            false => (Vec::new(), vec![Arc::clone(predicate)]),
        };
        let rest = conjunction_opt(others).map(|rest| on_kernels(rest, &schema)).transpose()?;
        Ok(Self { stock: stock.clone(), conditions, rest: rest.map(|rest| rest.data) })
    }
}

impl Kernel for Filter {
    fn name(&self) -> &'static str {
        NAME
    }

    fn describe(&self) -> Option<String> {
        Some(details_of(&with_kernels(&self.stock).ok()??))
    }

    fn takes_sieves(&self) -> bool {
        true
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let filter = &self.stock;
        let (rest, projection) = (self.rest.clone(), filter.projection().clone());
        let below = |sieve: &Sieve| {
            sieve.at(projection.as_ref().map_or(sieve.column, |columns| columns[sieve.column]))
        };
        let sieves = start.sieves.iter().map(below).collect();
        let (input, sieves) = start.offering(filter.input(), start.task.partition, sieves)?;
        let own = self.conditions.iter().map(|condition| condition.sieve(false));
        let mut sieves = Sieves::new(own.chain(sieves).collect(), &filter.input().schema());
        let schema = filter.schema();
        let choose = move |mut batch: RecordBatch| {
            let mut kept = sieves.apply(&batch)?;
            if let Some(rest) = rest.as_ref().filter(|_| kept.count() > 0) {
                if kept.count() <= batch.num_rows() / 4 {
                    (batch, kept) = (kept.of_batch(&batch)?, Selection::all(kept.count()));
                }
                let met = rest.evaluate(&batch)?.into_array(batch.num_rows())?;
                kept = Selection::new(kept.rows() & &true_rows(as_boolean_array(&met)?));
            }
            if let Some(projection) = &projection {
                let columns = projection.iter().map(|&at| Arc::clone(batch.column(at))).collect();
                let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
                batch = RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &rows)?;
            }
            Ok((batch, kept))
        };
        Ok(chosen_rows(input, (filter.schema(), filter.batch_size()), choose))
    }
}
