//! `CREATE TABLE`, `CREATE EXTERNAL TABLE` and `CREATE VIEW`.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Schema};
use datafusion::common::{Result, TableReference, exec_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    CreateExternalTable, CreateMemoryTable, CreateView, DdlStatement, Expr, LogicalPlan,
    LogicalPlanBuilder,
};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;

use super::column::{checked_default, field_of};
use super::prepare::parameter_types;
use super::view::View;
use crate::sql::catalog::{Bound, Registry};
use crate::sql::lower::{has_enums, lower, lower_table};
use crate::types::nested::has_enum;

/// The types that a statement declares and that its plan will have lost.
pub(super) fn declared_columns(
    state: &SessionState,
    statement: &Statement,
) -> Result<Vec<FieldRef>> {
    let Statement::Statement(parsed) = statement else { return Ok(Vec::new()) };
    match parsed.as_ref() {
        ast::Statement::CreateTable(table) if table.query.is_some() => {
            let field = |column: &ast::ColumnDef| {
                let is_required =
                    column.options.iter().any(|one| one.option == ast::ColumnOption::NotNull);
                Ok(Arc::new(
                    Field::clone(&*field_of(state, &column.data_type)?).with_nullable(!is_required),
                ))
            };
            table.columns.iter().map(field).collect()
        }
        other => parameter_types(state, other),
    }
}

pub(super) async fn table(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    mut table: CreateMemoryTable,
    declared: Vec<FieldRef>,
) -> Result<DataFrame> {
    let input = Arc::unwrap_or_clone(table.input);
    table.input = Arc::new(match &declared[..] {
        [] => lower(input, registry),
        columns => lower_table(input, columns, registry),
    }?);
    let defaults = table.column_defaults.iter_mut().map(|(name, default)| (&*name, default));
    check_defaults(defaults, table.input.schema().as_arrow(), registry)?;
    let (name, replaces) = (table.name.clone(), table.or_replace);
    // A lookup of a free name may find a folder, or a table of `pg_catalog`.
    if !ctx.table_exist(name.clone())? {
        (table.if_not_exists, table.or_replace) = (false, true);
    }
    keeping_old(ctx, name, replaces, DdlStatement::CreateMemoryTable(table)).await
}

pub(super) async fn external_table(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    mut table: CreateExternalTable,
) -> Result<DataFrame> {
    check_defaults(table.column_defaults.iter_mut(), table.schema.as_arrow(), registry)?;
    let (name, replaces) = (table.name.clone(), table.or_replace);
    keeping_old(ctx, name, replaces, DdlStatement::CreateExternalTable(Box::new(table))).await
}

fn check_defaults<'a>(
    defaults: impl Iterator<Item = (&'a String, &'a mut Expr)>,
    schema: &Schema,
    registry: &Arc<Registry>,
) -> Result<()> {
    for (name, default) in defaults {
        if let Some((_, field)) = schema.fields().find(name).filter(|(_, field)| has_enum(field)) {
            *default =
                checked_default(default, field, field, |value| Ok(Arc::clone(value)), registry)?;
        }
    }
    Ok(())
}

/// DataFusion drops the table that `OR REPLACE` names before it knows that there will be a new one.
async fn keeping_old(
    ctx: &SessionContext,
    name: TableReference,
    replaces: bool,
    statement: DdlStatement,
) -> Result<DataFrame> {
    let old = if replaces && ctx.table_exist(name.clone())? {
        ctx.table_provider(name.clone()).await.ok()
    } else {
        None
    };
    let created = ctx.execute_logical_plan(LogicalPlan::Ddl(statement)).await;
    if let (Err(_), Some(old)) = (&created, old)
        && !ctx.table_exist(name.clone())?
    {
        ctx.register_table(name, old)?;
    }
    created
}

pub(super) async fn view(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    mut view: CreateView,
    bound: Option<Bound>,
) -> Result<DataFrame> {
    let name = view.name.clone();
    let exists = ctx.table_exist(name.clone())?;
    if view.temporary || !has_enums(&view.input, registry) {
        view.or_replace |= !exists;
        let done =
            ctx.execute_logical_plan(LogicalPlan::Ddl(DdlStatement::CreateView(view))).await?;
        if let Some(bound) = bound {
            registry.bind(&ctx.table_provider(name).await?, bound);
        }
        return Ok(done);
    }
    let provider = Arc::new(View::try_new(Arc::unwrap_or_clone(view.input), bound, registry)?);
    match (exists, view.or_replace) {
        (true, false) => return exec_err!("Table '{name}' already exists"),
        (true, true) => drop(ctx.deregister_table(name.clone())?),
        (false, _) => {}
    }
    ctx.register_table(name, provider)?;
    ctx.execute_logical_plan(LogicalPlanBuilder::empty(false).build()?).await
}
