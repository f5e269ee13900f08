//! The statements that DataFusion cannot plan, or would plan wrongly for enums.

// Each module imports only those above it.
mod tokens;

mod parse;

mod postgres;

mod planned;

mod column;

mod bound;

mod view;

mod plain_views;

mod dependents;

mod prepare;

mod draft;

mod alter;

mod alter_table;

mod named_type;

mod create;

mod run;

mod suggestion;

mod saved;

use std::sync::Arc;

use datafusion::common::{ParamValues, Result};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;

pub(super) use plain_views::replanned;
pub(super) use saved::Scratch;
pub(super) use tokens::check_usable;

use self::parse::Parsed;
use self::planned::plan;
use super::catalog::Registry;
use super::planning::state_of;
use super::workarounds::raw_metadata::readable;

pub(super) async fn run(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    sql: &str,
    values: Option<ParamValues>,
    scratch: Scratch,
) -> Result<DataFrame> {
    let state = state_of(ctx, registry);
    let dialect = || tokens::dialect_of(state.config_options());
    let mut tokens = tokens::with_standard_casts(tokens::tokenized(sql, dialect()?.as_ref())?);
    let parse = |tokens: &tokens::Tokens| {
        parse::parse(tokens.clone(), dialect()?.as_ref(), state.config_options())
    };
    // `SELECT mood 'ok'` may also give a column an alias, and then it does.
    if let Some(with_casts) = tokens::with_typed_strings(&tokens, &registry.type_scope()) {
        let stands = match parse(&tokens) {
            Ok(Parsed::Other(statement)) => plan(&state, registry, *statement).await.is_ok(),
            _ => false,
        };
        if !stands && parse(&with_casts).is_ok() {
            tokens = with_casts;
        }
    }
    let parsed = parse(&tokens).or_else(|error| {
        tokens = tokens::with_standard_arrays(tokens.clone(), &registry.type_scope());
        parse(&tokens).or(Err(error))
    })?;
    if let Parsed::Other(statement) = &parsed
        && let Statement::Statement(statement) = &**statement
        && let ast::Statement::ShowCreate {
            obj_type: ast::ShowCreateObject::Table | ast::ShowCreateObject::View,
            obj_name,
        } = &**statement
        && let Some(shown) = saved::show_create(ctx, registry, obj_name).await?
    {
        return Ok(shown);
    }
    match parsed {
        Parsed::Export(folder) => saved::export(&state, registry, folder.as_ref(), scratch).await?,
        Parsed::Import(folder) => saved::import(ctx, registry, folder.as_ref()).await?,
        other => {
            return run::statement(ctx, state, registry, other, (&tokens, values))
                .await
                .map_err(|error| suggestion::with_nearest_table(readable(error), &ctx.state()));
        }
    }
    run::nothing(ctx).await
}
