//! A side that is grouped by enums has few rows, which DataFusion's statistics cannot tell.

use datafusion::common::Result;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateOutputMode};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;

use super::super::Plan;
use crate::types::AnyEnum;

const FEW_ROWS: usize = 1 << 17;

/// Makes such a side the one that is collected.
pub(in super::super) fn collect_the_smaller(plan: &Plan) -> Result<Option<Plan>> {
    let Some(join) = plan.downcast_ref::<HashJoinExec>() else { return Ok(None) };
    if *join.partition_mode() != PartitionMode::Partitioned
        || join.null_aware
        || !plan.dynamic_expressions_produced().is_empty()
    {
        Ok(None)
    } else if has_few_rows(join.left()) {
        join.builder().with_partition_mode(PartitionMode::CollectLeft).build_exec().map(Some)
    } else if has_few_rows(join.right()) && join.join_type().supports_swap() {
        join.swap_inputs(PartitionMode::CollectLeft).map(Some)
    } else {
        Ok(None)
    }
}

fn has_few_rows(plan: &Plan) -> bool {
    if plan.is::<ProjectionExec>() || plan.is::<FilterExec>() {
        return plan.children().into_iter().all(has_few_rows);
    }
    let is_last = |node: &&AggregateExec| node.mode().output_mode() == AggregateOutputMode::Final;
    plan.downcast_ref().filter(is_last).is_some_and(|aggregate| {
        let schema = plan.schema();
        let groups = schema
            .fields()
            .iter()
            .take(aggregate.group_expr().expr().len())
            .try_fold(1usize, |groups, key| {
                groups.checked_mul(AnyEnum::from_field(key).ok()??.member_count() + 1)
            });
        groups.is_some_and(|groups| groups <= FEW_ROWS)
    })
}
