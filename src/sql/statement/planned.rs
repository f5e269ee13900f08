//! DataFusion's plan for a statement, with what only the statement's text can put right.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use datafusion::catalog::{
    CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList, MemorySchemaProvider,
    TableProvider,
};
use datafusion::common::{
    DataFusionError, ResolvedTableReference, Result, TableReference, not_impl_err,
    plan_datafusion_err,
};
use datafusion::datasource::empty::EmptyTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, CopyToStatement, Statement};
use datafusion::sql::sqlparser::ast::{self, VisitorMut};

use super::postgres::{ArrayTexts, FromAlone, Regtypes};
use crate::error::shortened;
use crate::sql::catalog::{PG_CATALOG, Registry};
use crate::sql::files::why_no_table;
use crate::sql::lower::has_enums;
use crate::sql::syntax;
use crate::sql::workarounds::declared_types::take_notes;
use crate::sql::workarounds::hidden_types::{EnumCells, InnerValues, Labels};
use crate::sql::workarounds::ignored_clauses::IgnoredClauses;
use crate::sql::workarounds::raw_metadata::readable;
use crate::sql::workarounds::same_names::{NamedArguments, TitledCasts};
use crate::sql::workarounds::sort_names::MarkSortedCasts;
use crate::sql::workarounds::using_keys::SpelledKeys;
use crate::types::nested::{any_enum, enums_as};

const MAX_MESSAGE_BYTES: usize = 1000;

/// The plan, not yet analyzed.
pub(super) async fn plan(
    state: &SessionState,
    registry: &Registry,
    mut statement: Statement,
) -> Result<LogicalPlan> {
    let planned = respelled_if_needed(state, registry, &mut statement).await;
    for path in &planned.as_ref().err().map(|_| paths_in(&statement)).unwrap_or_default() {
        let is_table = state
            .schema_for_ref(TableReference::bare(&**path))
            .is_ok_and(|schema| schema.table_exist(path));
        if !is_table && let Some(reason) = why_no_table(path, state).await {
            return Err(DataFusionError::Plan(reason));
        }
    }
    planned.map_err(readable)
}

/// The tables of a statement that are named in single quotes.
fn paths_in(statement: &Statement) -> Vec<String> {
    let mut paths = Vec::new();
    let note = |table: &ast::TableFactor| {
        if let ast::TableFactor::Table { name, .. } = table
            && let [ast::ObjectNamePart::Identifier(only)] = &name.0[..]
        {
            paths.extend((only.quote_style == Some('\'')).then(|| only.value.clone()));
        }
    };
    match (statement, inner(statement)) {
        (Statement::CopyTo(CopyToStatement { source: CopyToSource::Query(query), .. }), _) => {
            syntax::for_each_table(query, note)
        }
        (_, Some(parsed)) => syntax::for_each_table(parsed, note),
        _ => {}
    }
    paths
}

/// A statement is first planned as written, since one without enums has to stay as it is.
async fn respelled_if_needed(
    state: &SessionState,
    registry: &Registry,
    statement: &mut Statement,
) -> Result<LogicalPlan> {
    let plan_of = async |statement: &Statement| {
        let plan = state.statement_to_plan(statement.clone()).await;
        take_notes();
        plan
    };
    visit(statement, &mut Regtypes(&registry.type_scope()));
    visit(statement, &mut FromAlone);
    with_pg_catalog(statement, state);
    visit(statement, &mut EnumCells(&registry.type_scope()));
    let mut planned = plan_of(statement).await;
    if planned.as_ref().is_ok_and(|plan| !has_enums(plan, registry)) {
        return planned;
    }
    let on_strings = match planned {
        Ok(_) => None,
        Err(_) => match with_enums_as_strings(state, statement).await {
            Ok(None)
                if !inner(statement)
                    .is_some_and(|parsed| registry.type_scope().names_enum(parsed)) =>
            {
                return planned;
            }
            found => found.ok().flatten().map(|state| (state, statement.clone())),
        },
    };

    let (mut clauses, mut values) = (IgnoredClauses::default(), InnerValues::default());
    visit(statement, &mut clauses);
    if let Some(clause) = &clauses.refused {
        return not_impl_err!("{clause} is not supported in a statement with enums");
    }
    if matches!(inner(statement), Some(ast::Statement::Insert(_) | ast::Statement::CreateTable(_)))
    {
        visit(statement, &mut values);
    }
    let mut arrays = ArrayTexts { scope: &registry.type_scope(), has_changed: false };
    visit(statement, &mut arrays);
    if clauses.has_changed || values.has_changed || arrays.has_changed {
        planned = plan_of(statement).await;
    }
    if planned.is_err() {
        visit(statement, &mut Labels);
        planned = plan_of(statement).await.or(planned);
    }
    if planned.is_err() {
        visit(statement, &mut TitledCasts(&registry.type_scope()));
        planned = plan_of(statement).await.or(planned);
    }
    if planned.is_err() {
        visit(statement, &mut NamedArguments);
        planned = plan_of(statement).await.or(planned);
    }
    if let Some(mut keys) = planned.as_ref().ok().and_then(SpelledKeys::of) {
        let mut spelled = statement.clone();
        visit(&mut spelled, &mut keys);
        if let (true, Ok(plan)) = (keys.has_changed, plan_of(&spelled).await) {
            (*statement, planned) = (spelled, Ok(plan));
        }
    }
    let mut casts = MarkSortedCasts::default();
    visit(statement, &mut casts);
    if casts.has_changed {
        planned = plan_of(statement).await.or(planned);
    }
    match (planned, on_strings) {
        (Err(error), Some((state, statement))) => {
            let without_enums = state.statement_to_plan(statement).await.err();
            let is_the_same = without_enums
                .is_some_and(|other| other.strip_backtrace() == error.strip_backtrace());
            Err(explained(error, !is_the_same))
        }
        (planned, _) => planned.map_err(|error| explained(error, false)),
    }
}

/// The planner's own checks come before any hook. They name an enum by its storage, and print a
/// nested one with all its metadata.
fn explained(error: DataFusionError, is_due_to_enums: bool) -> DataFusionError {
    let mut error = readable(error);
    let message = error.strip_backtrace();
    if message.len() > MAX_MESSAGE_BYTES {
        error = plan_datafusion_err!("{}", shortened(message, MAX_MESSAGE_BYTES));
    }
    let hint = "an enum is stored as Int8 or Int16 but is neither a number nor a string; \
                use toString for its label, or toInt8 or toInt16 for its code";
    if is_due_to_enums { error.context(hint) } else { error }
}

/// A session in which the statement's tables have strings for their enums. `None` if they have none.
async fn with_enums_as_strings(
    state: &SessionState,
    statement: &Statement,
) -> Result<Option<SessionState>> {
    let (mut tables, defaults) = (Vec::new(), &state.config_options().catalog);
    let mut has_enums = false;
    for name in state.resolve_table_references(statement)? {
        let Ok(schema) = state.schema_for_ref(name.clone()) else { continue };
        let Some(table) = schema.table(name.table()).await? else { continue };
        let columns = table.schema();
        has_enums |= any_enum(columns.fields());
        let fields = columns.fields().iter().map(|field| enums_as(field, &DataType::Utf8View));
        let table = EmptyTable::new(Schema::new(fields.collect::<crate::Result<Vec<_>>>()?).into());
        tables.push((
            name.resolve(&defaults.default_catalog, &defaults.default_schema),
            Arc::new(table) as _,
        ));
    }
    has_enums.then(|| with_only(tables, state.clone())).transpose()
}

/// The session with these tables in the place of its catalogs.
pub(super) fn with_only(
    tables: Vec<(ResolvedTableReference, Arc<dyn TableProvider>)>,
    mut state: SessionState,
) -> Result<SessionState> {
    let catalogs = MemoryCatalogProviderList::new();
    for (name, table) in tables {
        let catalog = catalogs
            .catalog(&name.catalog)
            .unwrap_or_else(|| Arc::new(MemoryCatalogProvider::new()));
        let schema =
            catalog.schema(&name.schema).unwrap_or_else(|| Arc::new(MemorySchemaProvider::new()));
        schema.deregister_table(&name.table)?;
        schema.register_table(name.table.to_string(), table)?;
        catalog.register_schema(&name.schema, schema)?;
        catalogs.register_catalog(name.catalog.to_string(), catalog);
    }
    state.register_catalog_list(Arc::new(catalogs));
    Ok(state)
}

/// Outside a query, a bare name finds a table of `pg_catalog` only by this.
fn with_pg_catalog(statement: &mut Statement, state: &SessionState) {
    let name = match statement {
        Statement::CopyTo(CopyToStatement { source: CopyToSource::Relation(name), .. }) => name,
        Statement::Statement(parsed) => match &mut **parsed {
            ast::Statement::ExplainTable { table_name, .. } => table_name,
            _ => return,
        },
        _ => return,
    };
    let bare = name.to_string().to_ascii_lowercase();
    let has_it = |schema: TableReference| {
        state.schema_for_ref(schema).is_ok_and(|schema| schema.table_exist(&bare))
    };
    if bare.starts_with("pg_")
        && !has_it(TableReference::bare(""))
        && has_it(TableReference::partial(PG_CATALOG, ""))
    {
        name.0.insert(0, ast::ObjectNamePart::Identifier(PG_CATALOG.into()));
    }
}

/// The statement that this is, explains or prepares.
fn inner(statement: &Statement) -> Option<&ast::Statement> {
    match statement {
        Statement::Statement(parsed) => Some(match parsed.as_ref() {
            ast::Statement::Prepare { statement, .. }
            | ast::Statement::Explain { statement, .. } => statement,
            other => other,
        }),
        Statement::Explain(explain) => inner(&explain.statement),
        _ => None,
    }
}

fn visit(statement: &mut Statement, visitor: &mut dyn VisitorMut<Break = ()>) {
    match statement {
        Statement::Statement(parsed) => syntax::rewrite(parsed, visitor),
        Statement::CopyTo(CopyToStatement { source: CopyToSource::Query(query), .. }) => {
            syntax::rewrite(query, visitor)
        }
        Statement::Explain(explain) => visit(&mut explain.statement, visitor),
        _ => {}
    }
}
