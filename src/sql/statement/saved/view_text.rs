//! The text of a view, from its record.

use std::sync::Arc;

use arrow::datatypes::Fields;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DataFusionError, ResolvedTableReference, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{self, Spanned, TableFactor};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use crate::sql::catalog::{BoundTable, PG_CATALOG, Registry, Reshaped, TypeScope, identifier};
use crate::sql::files::FileTable;
use crate::sql::statement::alter::Entry;
use crate::sql::statement::dependents::bound_of;
use crate::sql::statement::tokens::{self, is_keyword, name, path, string};
use crate::sql::statement::view::View;
use crate::sql::syntax::{for_each_query, for_each_table};

/// The statement that makes the view where names are read as in `scope`. `None` if it has no text.
pub(super) async fn of(
    entry: &Entry,
    scope: &TypeScope,
    state: &SessionState,
    registry: &Registry,
) -> Result<Option<String>> {
    if let Some(cause) = entry.table.downcast_ref::<View>().and_then(|view| view.broken.clone()) {
        return Err(DataFusionError::Shared(cause));
    }
    entry.bind(state, registry);
    let Some(bound) = bound_of(&entry.table, registry) else { return Ok(None) };
    let ast::Statement::CreateView(view) = bound.statement()? else { return Ok(None) };

    let (mut edits, mut written) = (bound.type_edits(scope)?, Vec::new());
    for_each_table(&view.query, |table| {
        if let TableFactor::Table { name, alias, args: None, .. } = table {
            written.push((name.clone(), alias.is_some()));
        }
    });
    let mut ctes = Vec::new();
    for_each_query(&view.query, |query| {
        let all = query.with.iter().flat_map(|with| &with.cte_tables);
        ctes.extend(all.map(|cte| {
            (
                identifier(&cte.alias.name),
                cte.closing_paren_token.0.span.end,
                query.with.as_ref().is_some_and(|with| with.recursive),
            )
        }));
    });
    let mut paths = bound.quoted_names()?;
    for (written, has_alias) in written {
        let normalizes = bound.options.sql_parser.enable_ident_normalization;
        let reference = object_name_to_table_reference(written.clone(), normalizes)?;
        let is_it = |path: &TokenWithSpan| {
            path.token == Token::SingleQuotedString(reference.table().into())
        };
        let span = match paths.iter().position(is_it) {
            Some(at) if written.span() == Span::empty() => paths.remove(at).span,
            _ => written.span(),
        };
        let is_cte = |(cte, end, is_recursive): &(String, _, bool)| {
            reference.schema().is_none()
                && cte == reference.table()
                && (*is_recursive || *end <= span.start)
        };
        let resolved = |options: &ConfigOptions| {
            reference
                .clone()
                .resolve(&options.catalog.default_catalog, &options.catalog.default_schema)
        };
        let table = bound.tables.iter().find(|table| table.name == resolved(&bound.options));
        let Some(table) = table.filter(|_| !ctes.iter().any(is_cte)) else { continue };
        let is_found = normalizes && resolved(&scope.options) == table.name;
        if let Some(text) = table_text(table, is_found, scope, state).await? {
            let alias =
                if has_alias { String::new() } else { format!(" AS {}", name(&table.name.table)) };
            edits.push((span, text + &alias));
        }
    }

    let is_edited = !edits.is_empty();
    let mut tokens = bound.edited(edits)?;
    let start = tokens.iter().position(|token| is_keyword(&token.token, Keyword::AS));
    let query = tokens::text(&tokens.split_off(start.map_or(0, |start| start + 1)));
    let names = |fields: &Fields| Vec::from_iter(fields.iter().map(|field| name(field.name())));
    let own = names(entry.table.schema().fields());
    // The name that the planner gives to an expression has its table's path in it.
    let is_named = !view.columns.is_empty()
        || is_edited && own.iter().any(|name| name.contains('.'))
        || own != names(bound.plan.schema().fields());
    let columns = if is_named { format!(" ({})", own.join(", ")) } else { String::new() };
    Ok(Some(format!("CREATE VIEW {}{columns} AS {query}", path(&entry.reference, &scope.options))))
}

/// What has to stand for the name of a table, unless that will do. `is_found` says that the name
/// leads to the same place as it did.
async fn table_text(
    bound: &BoundTable,
    is_found: bool,
    scope: &TypeScope,
    state: &SessionState,
) -> Result<Option<String>> {
    if bound.is_path {
        let files = FileTable::of(&bound.table).map(|files| files.locations()).unwrap_or_default();
        return Ok(files
            .first()
            .filter(|files| **files != *bound.name.table)
            .map(|files| string(files)));
    }
    let reshaped = bound.table.downcast_ref::<Reshaped>();
    let (table, path) =
        (reshaped.map_or(&bound.table, |own| &own.table), path(&bound.name, &scope.options));
    let ResolvedTableReference { schema, table: own_name, .. } = &bound.name;
    if !["information_schema", PG_CATALOG].contains(&&**schema) {
        let schema =
            state.schema_for_ref(bound.name.clone()).ok().filter(|own| own.table_exist(own_name));
        let current = match schema {
            Some(schema) => schema.table(own_name).await?,
            None => None,
        };
        if !current.is_some_and(|current| Arc::ptr_eq(&current, table)) {
            return plan_err!(
                "it reads a {path} that has been dropped or replaced; create it again"
            );
        }
    }
    let Some(Reshaped { places, .. }) = reshaped else { return Ok((!is_found).then_some(path)) };
    let (old, new) = (bound.table.schema(), table.schema());
    let columns = old.fields().iter().zip(places).filter_map(|(old, place)| {
        let [old, new] = [old.name(), new.field((*place)?).name()].map(|each| name(each));
        Some(if old == new { old } else { format!("{new} AS {old}") })
    });
    Ok(Some(format!("(SELECT {} FROM {path})", columns.collect::<Vec<_>>().join(", "))))
}
