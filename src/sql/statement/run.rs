//! Running one parsed statement.

use std::sync::Arc;

use datafusion::catalog::MemorySchemaProvider;
use datafusion::common::{ParamValues, Result, SchemaReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{self as logical, DdlStatement, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::sqlparser::ast;

use super::parse::Parsed;
use super::planned::plan;
use super::tokens::{self, Tokens};
use super::{alter_table, create, named_type, prepare};
use crate::sql::catalog::{Bound, PG_CATALOG, Registry, schema_path};
use crate::sql::lower::{Depth, lower};
use crate::sql::marker::{Lowered, Purpose};
use crate::sql::planning::with_true_types;

/// `tokens` are those that it was parsed from, and `values` those of its placeholders.
pub(super) async fn statement(
    ctx: &SessionContext,
    state: SessionState,
    registry: &Arc<Registry>,
    parsed: Parsed,
    (tokens, values): (&Tokens, Option<ParamValues>),
) -> Result<DataFrame> {
    let statement = match parsed {
        Parsed::Other(statement) => *statement,
        Parsed::CreateType(created) => {
            named_type::create(&state, registry, created).await?;
            return nothing(ctx).await;
        }
        Parsed::DropValue(dropped) => {
            named_type::drop_value(&state, registry, &dropped).await?;
            prepare::follow_changes(ctx, &state, registry).await?;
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
            named_type::alter(&state, registry, alter).await?;
            prepare::follow_changes(ctx, &state, registry).await?;
        }
        Some(ast::Statement::Drop {
            object_type: ast::ObjectType::Type, names, if_exists, ..
        }) => {
            named_type::drop_types(&state, registry, names, *if_exists).await?;
        }
        Some(ast::Statement::AlterTable(alter)) => {
            alter_table::alter(&state, registry, alter).await?;
            prepare::follow_changes(ctx, &state, registry).await?;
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
        _ => return planned(ctx, &state, registry, statement, tokens, values).await,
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
    values: Option<ParamValues>,
) -> Result<DataFrame> {
    let declared = create::declared_columns(state, &statement)?;
    let is_kept = matches!(&statement, Statement::Statement(parsed) if matches!(**parsed, ast::Statement::CreateView(_) | ast::Statement::Prepare { .. }));
    let text = is_kept.then(|| exact_text(&statement, tokens));
    let bound = async |plan: &LogicalPlan| {
        Bound::of(text.clone()?, plan.clone(), state, registry).await.ok()
    };
    let plan = match (plan(state, registry, statement).await?, values) {
        (_, Some(_)) if is_kept => {
            return plan_err!(
                "a view or a prepared statement is kept as its text, and so takes no parameters"
            );
        }
        (plan, Some(values)) => plan.with_param_values(values)?,
        (plan, None) => plan,
    };
    let plan = match plan {
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => {
            return create::table(ctx, registry, table, declared).await;
        }
        LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) => {
            return create::external_table(ctx, registry, *table).await;
        }
        LogicalPlan::Ddl(DdlStatement::CreateView(mut view)) => {
            view.definition.clone_from(&text);
            let bound = bound(&view.input).await;
            return create::view(ctx, registry, view, bound).await;
        }
        LogicalPlan::Ddl(DdlStatement::DropCatalogSchema(schema)) => {
            let catalog = match &schema.name {
                SchemaReference::Full { catalog, .. } => Some(&**catalog),
                SchemaReference::Bare { .. } => None,
            };
            let path = schema_path(catalog, schema.name.schema_name(), state.config_options());
            named_type::check_unused_outside(state, registry, ("schema", &path), schema.cascade)
                .await?;
            let statement = LogicalPlan::Ddl(DdlStatement::DropCatalogSchema(schema));
            let done = ctx.execute_logical_plan(statement).await?;
            // A catalog of the program's own has not told us.
            registry.drop_types_of(&path);
            return Ok(done);
        }
        LogicalPlan::Ddl(DdlStatement::DropCatalog(catalog)) => {
            let path = format!("{}.", catalog.name);
            named_type::check_unused_outside(state, registry, ("database", &path), catalog.cascade)
                .await?;
            LogicalPlan::Ddl(DdlStatement::DropCatalog(catalog))
        }
        // The one that we show is in no catalog.
        LogicalPlan::Ddl(DdlStatement::CreateCatalogSchema(schema))
            if schema.schema_name == PG_CATALOG
                && let Some(catalog) =
                    ctx.catalog(&state.config_options().catalog.default_catalog)
                && !catalog.schema_names().contains(&schema.schema_name) =>
        {
            catalog.register_schema(PG_CATALOG, Arc::new(MemorySchemaProvider::new()))?;
            return nothing(ctx).await;
        }
        LogicalPlan::Statement(logical::Statement::Prepare(prepared)) => {
            let bound = bound(&prepared.input).await;
            return prepare::prepare(ctx, registry, prepared, declared, bound).await;
        }
        LogicalPlan::Statement(logical::Statement::Execute(execute)) => {
            let (state, plan) =
                ctx.execute_logical_plan(prepare::execute(execute, registry)?).await?.into_parts();
            return Ok(DataFrame::new(state, checked(plan, registry)?));
        }
        other => checked(other, registry)?,
    };
    let done = ctx.execute_logical_plan(plan).await;
    registry.forget_dropped_views();
    done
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
