//! Running one parsed statement.

use std::sync::Arc;

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{self as logical, DdlStatement, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::sqlparser::ast;

use super::parse::Parsed;
use super::planned::plan;
use super::tokens::{self, Tokens};
use super::{alter_table, create, named_type, prepare};
use crate::sql::catalog::Registry;
use crate::sql::lower::{Depth, has_enums, lower};
use crate::sql::marker::{Lowered, Purpose};
use crate::sql::planning::with_true_types;

/// `tokens` are those that it was parsed from.
pub(super) async fn statement(
    ctx: &SessionContext,
    state: SessionState,
    registry: &Arc<Registry>,
    parsed: Parsed,
    tokens: &Tokens,
) -> Result<DataFrame> {
    let statement = match parsed {
        Parsed::Other(statement) => *statement,
        Parsed::CreateType(created) => {
            named_type::create(&state, registry, created).await?;
            return nothing(ctx).await;
        }
        Parsed::Export(_) | Parsed::Import(_) => {
            return plan_err!("EXPORT and IMPORT cannot run here");
        }
    };
    let parsed = match &statement {
        Statement::Statement(parsed) => Some(parsed.as_ref()),
        _ => None,
    };
    match parsed {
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
            let planned = plan(&state, registry, Statement::Statement(query.clone())).await?;
            let schema =
                Arc::clone(with_true_types(planned, Depth::Whole, registry)?.schema().inner());
            return ctx.execute_logical_plan(LogicalPlanBuilder::describe(schema)?.build()?).await;
        }
        _ => return planned(ctx, &state, registry, statement, tokens).await,
    }
    nothing(ctx).await
}

pub(super) async fn nothing(ctx: &SessionContext) -> Result<DataFrame> {
    ctx.execute_logical_plan(LogicalPlanBuilder::empty(false).build()?).await
}

async fn planned(
    ctx: &SessionContext,
    state: &SessionState,
    registry: &Arc<Registry>,
    statement: Statement,
    tokens: &Tokens,
) -> Result<DataFrame> {
    let declared = create::declared_columns(state, &statement)?;
    let is_view = matches!(&statement, Statement::Statement(parsed) if matches!(**parsed, ast::Statement::CreateView(_)));
    let view_text = is_view.then(|| exact_text(&statement, tokens));
    let plan = match plan(state, registry, statement).await? {
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => {
            return create::table(ctx, registry, table, declared).await;
        }
        LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) => {
            return create::external_table(ctx, registry, *table).await;
        }
        LogicalPlan::Ddl(DdlStatement::CreateView(mut view)) => {
            view.definition = view_text;
            if has_enums(&view.input, registry) {
                return create::view(ctx, registry, view).await;
            }
            LogicalPlan::Ddl(DdlStatement::CreateView(view))
        }
        LogicalPlan::Ddl(DdlStatement::DropCatalogSchema(schema)) => {
            let (name, cascade) = (&schema.name, schema.cascade);
            let path = named_type::check_unused_outside(state, registry, name, cascade).await?;
            let statement = LogicalPlan::Ddl(DdlStatement::DropCatalogSchema(schema));
            let done = ctx.execute_logical_plan(statement).await?;
            // A catalog of the program's own has not told us.
            registry.drop_types_of(&path);
            return Ok(done);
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

/// The parser's text for the statement, unless that reads as another.
fn exact_text(statement: &Statement, tokens: &Tokens) -> String {
    let text = statement.to_string();
    let reads_back = DFParser::parse_sql(&text).is_ok_and(|again| again.front() == Some(statement));
    if reads_back { text } else { tokens::text(tokens) }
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
