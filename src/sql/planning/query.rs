//! From the optimized plan to a physical one: tables that know enums, and the result's true schema.

use std::mem::take;
use std::sync::Arc;

use arrow::datatypes::Field;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Cast, DmlStatement, Expr, ExprSchemable, LogicalPlan, ScalarUDF, TableSource,
};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::sql::catalog::{MemoryWriter, Registry};
use crate::sql::fast::{scan_speedup, states_its_schema};
use crate::sql::functions::{self, Tag, call};
use crate::sql::logical_tools::{any_node, columns_of, map_exprs, project};
use crate::sql::marker::{Lowered, Purpose, with_mark};
use crate::sql::settings::Settings;
use crate::sql::workarounds::{
    aggregate_check, correlations, dml_input, guarded_casts, raw_metadata, same_names,
};
use crate::sql::{files, in_order};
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
        let prepared = plan.clone().transform_up_with_subqueries(|node| {
            let node =
                if is_lowered { for_running(self.with_marked_arguments(node)?)? } else { node };
            match raw_metadata::lists_types(&node) {
                true => raw_metadata::in_listing(node).map(Transformed::yes),
                false => self.with_our_tables(node, is_lowered, session),
            }
        });
        let prepared = prepared?.data;
        let clean = without_staged_files(&prepared, session);
        let session = clean.as_ref().map_or(session, |state| state);
        let serial = in_order::session_for(&prepared, session);
        let physical = self
            .planned(plan, &prepared, is_lowered, serial.as_ref().map_or(session, |state| state))
            .await?;
        if Settings::of(session.config_options()).require_files {
            check_files(&prepared, &physical, session).await?;
        }
        if serial.is_some() { in_order::parallel(physical) } else { Ok(physical) }
    }
}

impl EnumQueryPlanner {
    /// `prepared` is `plan` as the inner planner takes it.
    async fn planned(
        &self,
        plan: &LogicalPlan,
        prepared: &LogicalPlan,
        is_lowered: bool,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !is_lowered {
            let physical = self.inner.create_physical_plan(prepared, session).await?;
            return raw_metadata::in_description(plan, physical, session);
        }
        let physical = aggregate_check::planned_despite(&*self.inner, prepared, session).await?;
        // A scheduler may have replaced the session's physical rules.
        let physical = files::ConvertForeignScans(Arc::clone(&self.registry))
            .optimize(physical, session.config_options())?;
        let speedup = scan_speedup(session.config_options());
        with_schema_of(plan, files::with_checked_scans(physical, speedup)?, session)
    }
}

fn tables_of(plan: &LogicalPlan) -> Vec<Arc<dyn TableProvider>> {
    let mut tables = Vec::new();
    any_node(plan, |node| {
        if let LogicalPlan::TableScan(scan) = node {
            tables.extend(source_as_provider(&scan.source));
        }
        false
    });
    tables
}

/// DataFusion plans no scan for a table that has no files, so only then are they looked for.
async fn check_files(
    plan: &LogicalPlan,
    physical: &Arc<dyn ExecutionPlan>,
    session: &dyn Session,
) -> Result<()> {
    let (tables, mut scans) = (tables_of(plan), 0);
    physical.exists(|node| {
        scans += usize::from(node.is::<DataSourceExec>());
        Ok(false)
    })?;
    for files in tables
        .iter()
        .filter(|_| scans < tables.len())
        .filter_map(files::FileTable::of)
        .collect::<Vec<_>>()
    {
        files.check_not_gone(session).await?;
    }
    Ok(())
}

/// The session with listings that hide the files of running writes, if a table could meet them.
fn without_staged_files(plan: &LogicalPlan, session: &dyn Session) -> Option<SessionState> {
    let lists_subfolders = |table: &Arc<dyn TableProvider>| {
        files::FileTable::of(table).is_some_and(|files| files.may_list_subfolders(session))
    };
    let state =
        session.as_any().downcast_ref().filter(|_| tables_of(plan).iter().any(lists_subfolders))?;
    files::with_clean_listings(state).ok()
}

/// What had to wait for the optimizer to finish.
fn for_running(node: LogicalPlan) -> Result<LogicalPlan> {
    if let Some(Lowered { input, schema, purpose }) = Lowered::of(&node) {
        let columns = columns_of(schema).into_iter().zip(schema.fields());
        let columns =
            columns.map(|(column, field)| match *purpose == Purpose::Input && is_enum(field) {
                true => call(Tag::new(field), [column]),
                false => column,
            });
        return project(input.clone(), columns.collect());
    }
    match guarded_casts::pinned(correlations::without_idle_laterals(node)?)? {
        LogicalPlan::Dml(dml) => dml_input::flattened(dml).map(LogicalPlan::Dml),
        LogicalPlan::Join(mut join) => {
            same_names::join_keys(join.on.iter_mut().map(|key| &mut key.0), join.left.schema())?;
            same_names::join_keys(join.on.iter_mut().map(|key| &mut key.1), join.right.schema())?;
            Ok(LogicalPlan::Join(join))
        }
        other => Ok(other),
    }
}

impl EnumQueryPlanner {
    /// datafusion-proto drops the metadata of a function's result and keeps that of a cast. So
    /// each enum that a function of the program's takes is given to it by a cast.
    fn with_marked_arguments(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        if !self.registry.has_enum_aware() || matches!(node, LogicalPlan::TableScan(_)) {
            return Ok(node);
        }
        let schema = merge_schema(&node.inputs());
        let mark = |mut call: Expr| {
            let (name, arguments) = match &mut call {
                Expr::ScalarFunction(call) => (call.func.name(), &mut call.args),
                Expr::AggregateFunction(call) => (call.func.name(), &mut call.params.args),
                Expr::WindowFunction(call) => (call.fun.name(), &mut call.params.args),
                _ => return Ok(Transformed::no(call)),
            };
            for argument in arguments.iter_mut().filter(|_| self.registry.is_enum_aware(name)) {
                if let Ok((_, field)) = argument.to_field(&schema)
                    && is_enum(&field)
                {
                    let codes = Tag::opaque(field.data_type().clone());
                    let codes = Box::new(functions::call(codes, [take(argument)]));
                    *argument = Expr::Cast(Cast::new_from_field(codes, field));
                }
            }
            Ok(Transformed::yes(call))
        };
        Ok(map_exprs(node, |expr| expr.transform_up(mark))?.data)
    }

    fn with_our_tables(
        &self,
        node: LogicalPlan,
        is_lowered: bool,
        session: &dyn Session,
    ) -> Result<Transformed<LogicalPlan>> {
        let replacement = |source: &Arc<dyn TableSource>, is_written: bool| -> Result<_> {
            let Ok(table) = source_as_provider(source) else { return Ok(None) };
            let table = match MemoryWriter::new(&table, &self.registry).filter(|_| is_written) {
                Some(writer) => Some(Arc::new(writer) as _),
                None => files::for_execution(&table, (is_lowered, is_written), session)?,
            };
            Ok(table.map(provider_as_source))
        };
        Ok(match node {
            LogicalPlan::TableScan(mut scan) => {
                let (table, mut is_changed) = (source_as_provider(&scan.source).ok(), false);
                if let Some(files) = table.as_ref().and_then(files::FileTable::of) {
                    for filter in &mut scan.filters {
                        let hidden = files.for_listing(take(filter))?;
                        (*filter, is_changed) = (hidden.data, is_changed || hidden.transformed);
                    }
                }
                if let Some(source) = replacement(&scan.source, false)? {
                    (scan.source, is_changed) = (source, true);
                }
                Transformed::new_transformed(LogicalPlan::TableScan(scan), is_changed)
            }
            LogicalPlan::Dml(dml) if is_lowered => {
                let target = replacement(&dml.target, true)?.unwrap_or(dml.target);
                Transformed::yes(LogicalPlan::Dml(DmlStatement { target, ..dml }))
            }
            LogicalPlan::Copy(copy) if is_lowered || files::has_own_options(&copy.options) => {
                Transformed::yes(LogicalPlan::Copy(files::for_copy(copy)?))
            }
            other => Transformed::new_transformed(other, is_lowered),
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
    let is_table = Lowered::of(plan).is_some_and(|lowered| lowered.purpose == Purpose::Table);
    if !is_table && !any_enum(wanted) && !any_enum(actual.fields()) {
        return Ok(physical);
    }
    let columns = actual.fields().iter().zip(wanted).enumerate().map(|(index, (field, wanted))| {
        let mut column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), index));
        // The projection refuses a NULL in a column that was declared NOT NULL.
        let nullable = if is_table { wanted.is_nullable() } else { field.is_nullable() };
        let typed = Field::clone(&with_mark(field, Some(wanted))).with_nullable(nullable);
        if typed != **field {
            let (tag, config) =
                (ScalarUDF::from(Tag::new(&typed)), Arc::clone(session.config().options()));
            let name = tag.name().to_string();
            column = Arc::new(ScalarFunctionExpr::new(
                &name,
                tag.into(),
                vec![column],
                typed.into(),
                config,
            ));
        }
        (column, field.name().clone())
    });
    let columns = Vec::from_iter(columns);
    let is_stated = physical.is::<ProjectionExec>() || states_its_schema(&physical);
    if is_stated && columns.iter().all(|(column, _)| column.is::<Column>()) {
        return Ok(physical);
    }
    Ok(Arc::new(ProjectionExec::try_new(columns, physical)?))
}
