//! The check that an aggregate's input has the same schema in the logical and the physical plan.
//!
//! It fails sound queries. The two planners can disagree on whether a `CASE` is nullable, as for
//! `CASE WHEN e >= n THEN n ELSE e END`, and on which fields keep their metadata.

use datafusion::catalog::Session;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;

use crate::sql::logical_tools::any_node;

/// The session without the check, if the plan would meet it.
pub(in crate::sql) fn skipped(plan: &LogicalPlan, session: &dyn Session) -> Option<SessionState> {
    let state = session.as_any().downcast_ref::<SessionState>()?;
    any_node(plan, |node| matches!(node, LogicalPlan::Aggregate(_))).then(|| {
        let mut state = state.clone();
        state.config_mut().options_mut().execution.skip_physical_aggregate_schema_check = true;
        state
    })
}
