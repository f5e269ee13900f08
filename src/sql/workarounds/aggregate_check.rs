//! The check that an aggregate's input has the same schema in the logical and the physical plan.
//!
//! It fails sound queries. The two planners can disagree on whether a `CASE` is nullable, as for
//! `CASE WHEN e >= n THEN n ELSE e END`, and on which fields keep their metadata.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;

/// The planner's plan, made again without the check if that may be what has failed.
///
/// Changing a setting copies the whole session, which costs more than the check.
pub(in crate::sql) async fn planned_despite(
    planner: &(dyn QueryPlanner + Send + Sync),
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let Some(state) = session.as_any().downcast_ref::<SessionState>() else {
        return planner.create_physical_plan(plan, session).await;
    };
    // `EXPLAIN` would give the error as a row.
    if !matches!(plan, LogicalPlan::Explain(_)) {
        match planner.create_physical_plan(plan, session).await {
            Err(error) if matches!(error.find_root(), DataFusionError::Internal(_)) => {}
            planned => return planned,
        }
    }
    let mut state = state.clone();
    state.config_mut().options_mut().execution.skip_physical_aggregate_schema_check = true;
    planner.create_physical_plan(plan, &state).await
}
