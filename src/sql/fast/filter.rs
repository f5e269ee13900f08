//! `EnumFilterExec`: a filter whose conditions are SIMD kernels, and which moves rows with one.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;
use arrow::compute::BatchCoalescer;
use arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use futures::TryStreamExt;

use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, details_of, output};
use crate::compute::{Selection, true_rows};
use crate::sql::fast::exprs::on_kernels;

/// A batch of this many rows is not worth copying to fill another.
const ENOUGH_ROWS: usize = 4096;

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
    Ok(Some(KernelExec::plan(
        Arc::clone(plan),
        Filter { faster, metrics: ExecutionPlanMetricsSet::new() },
    )))
}

#[derive(Debug)]
struct Filter {
    faster: FilterExec,
    metrics: ExecutionPlanMetricsSet,
}

impl Kernel for Filter {
    fn name(&self) -> &'static str {
        "EnumFilterExec"
    }

    fn describe(&self) -> String {
        details_of(&self.faster)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let filter = &self.faster;
        if filter.fetch().is_some() {
            return filter.execute(partition, context);
        }
        let (predicate, projection) = (Arc::clone(filter.predicate()), filter.projection().clone());
        let choose = move |batch: RecordBatch| {
            let mask = predicate.evaluate(&batch)?.into_array(batch.num_rows())?;
            let batch =
                projection.as_ref().map(|columns| batch.project(columns)).unwrap_or(Ok(batch))?;
            Ok((batch, true_rows(as_boolean_array(&mask)?)))
        };
        let (input, metrics) = (
            filter.input().execute(partition, context)?,
            BaselineMetrics::new(&self.metrics, partition),
        );
        Ok(chosen_rows(input, (filter.schema(), filter.batch_size()), metrics, choose))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        if self.faster.fetch().is_some() {
            self.faster.metrics()
        } else {
            Some(self.metrics.clone_inner())
        }
    }
}

/// The rows that `choose` picks of each batch, gathered into batches of about `batch_size` rows.
pub(super) fn chosen_rows(
    mut input: SendableRecordBatchStream,
    (schema, batch_size): (SchemaRef, usize),
    metrics: BaselineMetrics,
    mut choose: impl FnMut(RecordBatch) -> Result<(RecordBatch, BooleanBuffer)> + Send + 'static,
) -> SendableRecordBatchStream {
    // Copying also frees the text that a few views would keep alive.
    let is_flat = schema.fields().iter().all(|field| field.data_type().is_primitive());
    let enough = if is_flat { ENOUGH_ROWS.min(batch_size / 2) } else { batch_size / 2 };
    let mut gathered = BatchCoalescer::new(Arc::clone(&schema), batch_size)
        .with_biggest_coalesce_batch_size(Some(enough));
    let time = metrics.elapsed_compute().clone();
    let batches = async_try_stream(move |mut out| async move {
        let mut has_ended = false;
        while !has_ended {
            match input.try_next().await? {
                Some(batch) => {
                    let _timer = time.timer();
                    let (batch, rows) = choose(batch)?;
                    gathered.push_batch(Selection::new(rows).of_batch(&batch)?)?;
                }
                None => (has_ended, ()) = (true, gathered.finish_buffered_batch()?),
            }
            while let Some(batch) = gathered.next_completed_batch() {
                out.emit(batch).await;
            }
        }
        Ok(())
    });
    output(schema, batches, metrics)
}
