//! `EnumSortExec`: a sort whose first key is an enum is a partition by code, and a sort of each part.
//!
//! It holds all rows in memory. If the pool refuses, DataFusion's sort takes them over and spills.

mod run;

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use futures::{StreamExt, TryStreamExt, stream};

use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exec::{Kernel, KernelExec, Start};
use crate::sql::fast::kernel_exprs::on_kernels;
use crate::sql::fast::task::Batches;
use crate::sql::physical_tools::with_children;
use run::Run;

fn applies(sort: &SortExec) -> Result<bool> {
    let (input, first) = (sort.input(), &sort.expr().first().expr);
    // Joining dictionaries and lists can overflow their keys and offsets.
    let is_flat = |field: &FieldRef| {
        !field.data_type().is_nested()
            && !matches!(field.data_type(), DataType::Dictionary(..) | DataType::RunEndEncoded(..))
    };
    Ok(sort.fetch().is_none()
        && matches!(first.data_type(&input.schema())?, DataType::Int8 | DataType::Int16)
        && input.schema().fields().iter().all(is_flat)
        && !sort.expr().iter().any(|key| is_volatile(&key.expr))
        && !input.equivalence_properties().ordering_satisfy(sort.expr().clone())?)
}

/// One sort of all partitions, in the place of a sort of each and a merge.
pub(super) fn without_merge(plan: &Plan) -> Result<Option<Plan>> {
    let Some(merge) =
        plan.downcast_ref::<SortPreservingMergeExec>().filter(|merge| merge.fetch().is_none())
    else {
        return Ok(None);
    };
    let projection = merge.input().downcast_ref::<ProjectionExec>();
    let below = projection.map_or(merge.input(), ProjectionExec::input);
    let Some(sort) = below.downcast_ref::<SortExec>() else { return Ok(None) };
    let whole = SortExec::new(
        sort.expr().clone(),
        Arc::new(CoalescePartitionsExec::new(Arc::clone(sort.input()))),
    );
    if !applies(sort)? {
        return Ok(None);
    }
    let whole: Plan = Arc::new(whole);
    let whole =
        if projection.is_some() { with_children(merge.input(), vec![whole])? } else { whole };
    Ok(whole.equivalence_properties().ordering_satisfy(merge.expr().clone())?.then_some(whole))
}

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(sort) = plan.downcast_ref::<SortExec>() else { return Ok(None) };
    if !applies(sort)? {
        return Ok(None);
    }
    let fast = |key: &PhysicalSortExpr| {
        Ok(PhysicalSortExpr::new(
            on_kernels(Arc::clone(&key.expr), &plan.schema())?.data,
            key.options,
        ))
    };
    let keys = sort.expr().iter().map(fast).collect::<Result<_>>()?;
    let sort = Sort { stock: Arc::clone(plan), input: Arc::clone(sort.input()), keys };
    Ok(Some(KernelExec::plan(plan, sort)))
}

#[derive(Debug)]
struct Sort {
    stock: Plan,
    input: Plan,
    keys: Vec<PhysicalSortExpr>,
}

impl Kernel for Sort {
    fn name(&self) -> &'static str {
        "EnumSortExec"
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        // Equal rows keep the order of the partitions.
        let inputs = start.partitions(&self.input)?;
        let run = Arc::new(Run::new(self, start.task.clone()));
        Ok(stream::once(run.sorted(inputs)).try_flatten().boxed())
    }
}
