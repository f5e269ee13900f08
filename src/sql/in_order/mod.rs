//! `arrow_enum.keep_order`: a statement that only filters and projects keeps the order of its rows.
//!
//! It is planned for one thread, which keeps the order by itself. Its scans are then cut into small
//! partitions, which run side by side and are put together in turn.

mod exec;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, WriteOp};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use self::exec::InOrderExec;
use super::files::{is_check, natural_order, with_clean_listings};
use super::logical_tools::any_node;
use super::physical_tools::with_children;
use super::settings::Settings;

type Plan = Arc<dyn ExecutionPlan>;

const PARTITION_BYTES: u64 = 8 << 20;
const PARTITION_BATCHES: usize = 4;
/// Each part of a file reads its header or footer again.
const MAX_PARTS_OF_FILE: u64 = 1024;

/// The session to plan with, if the statement is to keep its order.
pub(super) fn session_for(plan: &LogicalPlan, session: &dyn Session) -> Option<SessionState> {
    let state = session.as_any().downcast_ref::<SessionState>()?;
    if !Settings::of(state.config_options()).keep_order || !goes_row_by_row(plan) {
        return None;
    }
    let has_limit =
        any_node(plan, |node| matches!(node, LogicalPlan::TableScan(scan) if scan.fetch.is_some()));
    // Under a limit, a scan takes the files whose statistics come first.
    let mut state = if has_limit { with_clean_listings(state).ok()? } else { state.clone() };
    let options = state.config_mut().options_mut();
    options.execution.target_partitions = 1;
    if has_limit {
        options.set("datafusion.execution.meta_fetch_concurrency", "1").ok()?;
    }
    Some(state)
}

fn goes_row_by_row(plan: &LogicalPlan) -> bool {
    use LogicalPlan::*;
    let keeps_order = match plan {
        Dml(write) => matches!(write.op, WriteOp::Insert(_)),
        Projection(_) | Filter(_) | SubqueryAlias(_) | Limit(_) | Unnest(_) | Union(_) => true,
        TableScan(_) | Values(_) | EmptyRelation(_) | Copy(_) => true,
        Window(_) => numbers_rows(plan),
        Sort(_) => any_node(plan, numbers_rows),
        _ => false,
    };
    keeps_order && plan.inputs().into_iter().all(goes_row_by_row)
}

/// Whether it is a window over the rows as they come, as `row_number() OVER ()` is.
fn numbers_rows(plan: &LogicalPlan) -> bool {
    let has_no_keys = |call: &Expr| match call.clone().unalias() {
        Expr::WindowFunction(call) => {
            call.params.partition_by.is_empty() && call.params.order_by.is_empty()
        }
        _ => false,
    };
    matches!(plan, LogicalPlan::Window(window) if window.window_expr.iter().all(has_no_keys))
}

/// The same rows in one partition, from a plan that [`session_for`] has made.
pub(super) fn parallel(plan: Plan) -> Result<Plan> {
    let plan = partitioned(plan, true)?;
    Ok(match has_independent_partitions(&plan) {
        true => InOrderExec::over(plan),
        false => Arc::new(CoalescePartitionsExec::new(plan)),
    })
}

/// Whether the node makes each of its partitions from one of its input, in order.
fn runs_by_partition(plan: &Plan) -> bool {
    const NAMES: [&str; 8] = [
        "ProjectionExec",
        "FilterExec",
        "CheckExec",
        "CooperativeExec",
        "UnnestExec",
        "UnionExec",
        "LocalLimitExec",
        "YieldExec",
    ];
    NAMES.contains(&plan.name().trim_start_matches("Enum"))
}

/// Those of a provider's own nodes may wait for each other, and so have to run all at once.
fn has_independent_partitions(plan: &Plan) -> bool {
    let children = plan.children();
    plan.output_partitioning().partition_count() <= 1
        || children.is_empty()
        || (runs_by_partition(plan) || plan.is::<ScalarSubqueryExec>())
            && children.into_iter().all(has_independent_partitions)
}

/// A plan whose partitions, one after another, have the rows in order. With `may_split` there may
/// be more of them than before.
fn partitioned(plan: Plan, may_split: bool) -> Result<Plan> {
    // A node's limit holds for each of its partitions.
    let may_split = may_split && plan.fetch().is_none();
    if let Some(scan) = plan.downcast_ref::<DataSourceExec>() {
        return Ok(scan_in_order(scan.data_source().as_ref(), may_split)?.unwrap_or(plan));
    }
    if let Some(merge) = plan.downcast_ref::<CoalescePartitionsExec>() {
        let merged = parallel(Arc::clone(merge.input()))?;
        return Ok(match merge.fetch() {
            Some(rows) => Arc::new(GlobalLimitExec::new(merged, 0, Some(rows))),
            None => merged,
        });
    }
    let needs_one_partition = plan.is::<DataSinkExec>()
        || plan.is::<GlobalLimitExec>()
        || ["BoundedWindowAggExec", "WindowAggExec", "SortExec"]
            .contains(&plan.name().trim_start_matches("Enum"));
    let children =
        plan.children().into_iter().cloned().enumerate().map(|(place, child)| match () {
            () if is_check(&plan) || runs_by_partition(&plan) && may_split => {
                partitioned(child, may_split)
            }
            () if runs_by_partition(&plan) || needs_one_partition => parallel(child),
            // Its other children are the subqueries.
            () if plan.is::<ScalarSubqueryExec>() && place == 0 => partitioned(child, may_split),
            () => Ok(child),
        });
    match children.collect::<Result<Vec<_>>>()? {
        none if none.is_empty() => Ok(plan),
        children => with_children(&plan, children),
    }
}

fn scan_in_order(source: &dyn DataSource, may_split: bool) -> Result<Option<Plan>> {
    if let Some(memory) = source.downcast_ref::<MemorySourceConfig>().filter(|_| may_split) {
        let batches = memory.partitions().iter().flat_map(|own| own.chunks(PARTITION_BATCHES));
        let partitions: Vec<_> = batches.map(<[_]>::to_vec).collect();
        let (schema, projection) = (memory.original_schema(), memory.projection().clone());
        let split =
            || Ok(MemorySourceConfig::try_new_exec(&partitions, schema, projection)? as Plan);
        return (partitions.len() > 1).then(split).transpose();
    }
    let config = source.downcast_ref::<FileScanConfig>();
    let Some(config) =
        config.filter(|own| own.file_groups.len() == 1 && own.output_partitioning.is_none())
    else {
        return Ok(None);
    };
    let mut config = config.clone();
    let mut files = config.file_groups.remove(0).into_inner();
    files.sort_by(|left, right| natural_order(left.path(), right.path()));
    config.preserve_order = true;
    config.file_groups = match may_split {
        true => files
            .into_iter()
            .map(|file| parts_of(file, &config))
            .collect::<Result<Vec<_>>>()?
            .concat(),
        false => vec![files.into()],
    };
    Ok(Some(DataSourceExec::from_data_source(config)))
}

/// The format decides whether a file can be read in parts.
fn parts_of(file: PartitionedFile, config: &FileScanConfig) -> Result<Vec<FileGroup>> {
    let count = file.object_meta.size.div_ceil(PARTITION_BYTES).min(MAX_PARTS_OF_FILE) as usize;
    let whole = vec![FileGroup::from(vec![file])];
    if count < 2 {
        return Ok(whole);
    }
    let mut alone = config.clone();
    alone.file_groups.clone_from(&whole);
    let parts = config.file_source.repartitioned(count, 0, None, &alone)?;
    Ok(parts.map_or(whole, |parts| parts.file_groups))
}
