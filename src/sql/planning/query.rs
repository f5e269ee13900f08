//! From the optimized plan to a physical one: tables that know enums, and the result's true schema.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, TableScan, TableSource};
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
        let physical = self.inner.create_physical_plan(&prepared, session).await?;
        if is_lowered { with_schema_of(plan, physical, session) } else { Ok(physical) }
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
