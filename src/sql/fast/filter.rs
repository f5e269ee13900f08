//! `EnumFilterExec`: a filter whose conditions are SIMD kernels, and which moves rows with one.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::FieldRef;
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};

use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, details_of};
use super::kernel_exprs::on_kernels;
use super::sieve::{Sieve, Sieves, chosen_rows};
use super::stock_operators::Same;
use super::task::Batches;
use crate::compute::true_rows;

const NAME: &str = "EnumFilterExec";

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else { return Ok(None) };
    let predicate = on_kernels(Arc::clone(filter.predicate()), &filter.input().schema())?;
    let moves_lanes =
        |field: &FieldRef| field.data_type().primitive_width().is_some_and(|width| width <= 8);
    if !predicate.transformed
        && (filter.fetch().is_some() || !plan.schema().fields().iter().all(moves_lanes))
    {
        return Ok(None);
    }
    let faster = FilterExecBuilder::from(filter).with_predicate(predicate.data).build()?;
    Ok(Some(match filter.fetch() {
        Some(_) => Same::plan(plan, NAME, &(Arc::new(faster) as _))?,
        None => KernelExec::plan(plan, Filter(faster)),
    }))
}

#[derive(Debug)]
struct Filter(FilterExec);

impl Kernel for Filter {
    fn name(&self) -> &'static str {
        NAME
    }

    fn describe(&self) -> Option<String> {
        Some(details_of(&self.0))
    }

    fn takes_sieves(&self) -> bool {
        true
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let filter = &self.0;
        let (predicate, projection) = (Arc::clone(filter.predicate()), filter.projection().clone());
        let below = |sieve: &Sieve| {
            sieve.at(projection.as_ref().map_or(sieve.column, |columns| columns[sieve.column]))
        };
        let sieves = start.sieves.iter().map(below).collect();
        let (input, sieves) = start.offering(filter.input(), start.task.partition, sieves)?;
        let mut sieves = Sieves::new(sieves);
        let choose = move |batch: RecordBatch| {
            let mask = predicate.evaluate(&batch)?.into_array(batch.num_rows())?;
            let kept = sieves.apply(&batch, true_rows(as_boolean_array(&mask)?))?;
            let batch =
                projection.as_ref().map(|columns| batch.project(columns)).unwrap_or(Ok(batch))?;
            Ok((batch, kept))
        };
        Ok(chosen_rows(input, (filter.schema(), filter.batch_size()), choose))
    }
}
