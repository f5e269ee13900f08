//! From the optimized plan to a physical one: tables that know enums, and the result's true schema.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{DmlStatement, Expr, LogicalPlan, TableScan, TableSource};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::sql::catalog::{MemoryWriter, Registry};
use crate::sql::files;
use crate::sql::functions::Tag;
use crate::sql::lower::Lowered;
use crate::types::nested::{any_enum, is_enum};

#[derive(Debug)]
pub(in crate::sql) struct EnumQueryPlanner {
    pub(in crate::sql) inner: Arc<dyn QueryPlanner + Send + Sync>,
    pub(in crate::sql) registry: Arc<Registry>,
}

#[async_trait]
impl QueryPlanner for EnumQueryPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let is_lowered = plan.exists(|node| Ok(Lowered::of(node).is_some()))?;
        let prepared = plan
            .clone()
            .transform_up_with_subqueries(|node| self.prepare(node, is_lowered, session))?
            .data;
        if !is_lowered {
            return self.inner.create_physical_plan(&prepared, session).await;
        }
        let trusting = without_aggregate_check(&prepared, session)?;
        let session = trusting.as_ref().map_or(session, |state| state);
        with_schema_of(plan, self.inner.create_physical_plan(&prepared, session).await?, session)
    }
}

impl EnumQueryPlanner {
    fn prepare(
        &self,
        node: LogicalPlan,
        is_lowered: bool,
        session: &dyn Session,
    ) -> Result<Transformed<LogicalPlan>> {
        if let Some(lowered) = Lowered::of(&node) {
            return Ok(Transformed::yes(lowered.input.clone()));
        }
        let replacement = |source: &Arc<dyn TableSource>, is_written: bool| -> Result<_> {
            let Ok(table) = source_as_provider(source) else { return Ok(None) };
            let table = match MemoryWriter::new(&table, &self.registry).filter(|_| is_written) {
                Some(writer) => Some(Arc::new(writer) as _),
                None => files::for_execution(&table, is_written, session)?,
            };
            Ok(table.map(provider_as_source))
        };
        Ok(match node {
            LogicalPlan::TableScan(scan) => match replacement(&scan.source, false)? {
                Some(source) => {
                    Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan }))
                }
                None => Transformed::no(LogicalPlan::TableScan(scan)),
            },
            LogicalPlan::Dml(dml) if is_lowered => {
                let target = replacement(&dml.target, true)?.unwrap_or(dml.target);
                Transformed::yes(LogicalPlan::Dml(DmlStatement { target, ..dml }))
            }
            LogicalPlan::Copy(copy) if is_lowered => {
                Transformed::yes(LogicalPlan::Copy(files::for_copy(copy)?))
            }
            other => Transformed::no(other),
        })
    }
}

/// DataFusion's two planners can disagree on whether a `CASE` is nullable, as for
/// `CASE WHEN e >= n THEN n ELSE e END`, and its check before an aggregate then fails a sound query.
fn without_aggregate_check(
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Option<SessionState>> {
    let has_case = |expr: &Expr| expr.exists(|part| Ok(matches!(part, Expr::Case(_))));
    let mut is_needed = false;
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            is_needed |= has_case(expr)?;
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    let state = session.as_any().downcast_ref::<SessionState>().filter(|_| is_needed);
    Ok(state.cloned().map(|mut state| {
        state.config_mut().options_mut().execution.skip_physical_aggregate_schema_check = true;
        state
    }))
}

/// Physical rules lose marks too, as when `max(e)` is answered from statistics, and some operators
/// pass batches on under their old schema. A projection on top settles both.
fn with_schema_of(
    plan: &LogicalPlan,
    physical: Arc<dyn ExecutionPlan>,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let (wanted, actual) = (plan.schema().fields(), physical.schema());
    if !any_enum(wanted) && !any_enum(actual.fields()) {
        return Ok(physical);
    }
    let columns = actual.fields().iter().zip(wanted).enumerate().map(|(index, (field, wanted))| {
        let mut column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), index));
        if (is_enum(field) || is_enum(wanted)) && field.metadata() != wanted.metadata() {
            let (tag, config) =
                (Arc::new(Tag::new(wanted).into()), Arc::clone(session.config().options()));
            column = Arc::new(ScalarFunctionExpr::try_new(tag, vec![column], &actual, config)?);
        }
        Ok((column, field.name().clone()))
    });
    Ok(Arc::new(ProjectionExec::try_new(columns.collect::<Result<Vec<_>>>()?, physical)?))
}
