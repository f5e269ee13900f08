//! The statements that DataFusion cannot plan, or would plan wrongly for enums.

mod alter;
mod alter_table;
mod column;
mod create;
mod named_type;
mod planned;
mod prepare;
mod view;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{self as logical, DdlStatement, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;

pub(super) use planned::plan;
pub(super) use view::View;

use super::catalog::Registry;
use super::lower::{Depth, has_enums, lower};
use super::marker::{Lowered, Purpose};
use super::planning::with_true_types;

pub(super) async fn run(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    sql: &str,
) -> Result<DataFrame> {
    let state = ctx.state();
    let statement = state.sql_to_statement(sql, &state.config_options().sql_parser.dialect)?;
    let parsed = match &statement {
        Statement::Statement(parsed) => Some(parsed.as_ref()),
        _ => None,
    };
    match parsed {
        Some(ast::Statement::CreateType {
            name,
            representation: Some(ast::UserDefinedTypeRepresentation::Enum { labels }),
        }) => {
            named_type::create(registry, name, labels).await?;
        }
        Some(ast::Statement::AlterType(alter)) => {
            named_type::alter(&state, registry, alter).await?
        }
        Some(ast::Statement::Drop {
            object_type: ast::ObjectType::Type, names, if_exists, ..
        }) => {
            named_type::drop_types(&state, registry, names, *if_exists).await?;
        }
        Some(ast::Statement::AlterTable(alter)) => {
            alter_table::alter(&state, registry, alter).await?
        }
        Some(ast::Statement::Explain {
            describe_alias: ast::DescribeAlias::Describe | ast::DescribeAlias::Desc,
            statement: query,
            ..
        }) if matches!(**query, ast::Statement::Query(_)) => {
            let plan = with_true_types(
                plan(&state, registry, Statement::Statement(query.clone())).await?,
                Depth::Whole,
                registry,
            )?;
            return ctx
                .execute_logical_plan(
                    LogicalPlanBuilder::describe(Arc::clone(plan.schema().inner()))?.build()?,
                )
                .await;
        }
        _ => return run_planned(ctx, &state, registry, statement).await,
    }
    ctx.execute_logical_plan(LogicalPlanBuilder::empty(false).build()?).await
}

async fn run_planned(
    ctx: &SessionContext,
    state: &SessionState,
    registry: &Arc<Registry>,
    statement: Statement,
) -> Result<DataFrame> {
    let declared = create::declared_columns(state, &statement)?;
    let plan = match plan(state, registry, statement).await? {
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => {
            return create::table(ctx, registry, table, declared).await;
        }
        LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) => {
            return create::external_table(ctx, registry, *table).await;
        }
        LogicalPlan::Ddl(DdlStatement::CreateView(view)) if has_enums(&view.input, registry) => {
            return create::view(ctx, registry, view).await;
        }
        LogicalPlan::Ddl(DdlStatement::DropCatalogSchema(schema)) => {
            named_type::check_unused_outside(state, registry, &schema.name).await?;
            LogicalPlan::Ddl(DdlStatement::DropCatalogSchema(schema))
        }
        LogicalPlan::Statement(logical::Statement::Prepare(prepared)) => {
            prepare::prepare(prepared, declared, registry)?
        }
        LogicalPlan::Statement(logical::Statement::Execute(execute)) => {
            let (state, plan) =
                ctx.execute_logical_plan(prepare::execute(execute, registry)?).await?.into_parts();
            return Ok(DataFrame::new(state, checked(plan, registry)?));
        }
        other => checked(other, registry)?,
    };
    ctx.execute_logical_plan(plan).await
}

/// Lowers now, so that errors come before any row is read and the frame's schema is the true one.
fn checked(plan: LogicalPlan, registry: &Arc<Registry>) -> Result<LogicalPlan> {
    if !plan.get_parameter_names()?.is_empty() {
        return Ok(plan);
    }
    Ok(match lower(plan, registry)? {
        // The mark gives also a write without enums the sinks that fail whole.
        write @ (LogicalPlan::Dml(_) | LogicalPlan::Copy(_)) => {
            Lowered::wrap(write, Purpose::Result)
        }
        other => other,
    })
}
