//! `EnumFilterExec`: DataFusion's filter with SIMD predicates.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::metrics::MetricsSet;

use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, details_of};
use super::predicate::on_kernels;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else { return Ok(None) };
    let predicate = on_kernels(Arc::clone(filter.predicate()), &filter.input().schema())?;
    if !predicate.transformed {
        return Ok(None);
    }
    let faster = FilterExecBuilder::from(filter).with_predicate(predicate.data).build()?;
    Ok(Some(KernelExec::plan(Arc::clone(plan), Filter(faster))))
}

#[derive(Debug)]
struct Filter(FilterExec);

impl Kernel for Filter {
    fn name(&self) -> &'static str {
        "EnumFilterExec"
    }

    fn describe(&self) -> String {
        details_of(&self.0)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.0.execute(partition, context)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.0.metrics()
    }
}
