//! Views that plain `ctx.sql` has made.
//!
//! DataFusion coerces a view's plan with no hook, which turns the label `'7'` into code 7. So the
//! view is planned again from its text. The context that made it is not known, but its plan shows
//! what that context's names meant, and the new plan is checked against it.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::{ViewTable, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::FutureExt;

use super::bound::add_functions;
use super::planned::plan;
use super::view::View;
use crate::sql::catalog::{Bound, PG_CATALOG, Registry};
use crate::sql::logical_tools::any_node;
use crate::sql::lower::has_enums;
use crate::sql::planning::under_own_settings;

type Table = Arc<dyn TableProvider>;

/// The view as it was written, if `table` is one in which DataFusion has coerced enums.
///
/// It lies in the schema `(catalog, schema)`, and `session` gives a state that is like its maker's.
pub(in crate::sql) fn replanned(
    table: &Table,
    place: (&str, &str),
    registry: &Registry,
    session: impl FnOnce() -> SessionState,
) -> Result<Option<Table>> {
    if !table
        .downcast_ref::<ViewTable>()
        .is_some_and(|view| has_enums(view.logical_plan(), registry))
    {
        return Ok(None);
    }
    let Some(bound) = recovered(table, place, registry, session)? else { return Ok(None) };
    let registry = registry.with_options(&bound.options);
    Ok(Some(Arc::new(View::try_new(bound.plan.clone(), Some(bound), &registry)?)))
}

/// A catalog in memory answers at once, and a hook cannot wait for one that does not.
fn at_once<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::task::unconstrained(work).now_or_never().unwrap_or_else(|| {
        plan_err!("create this view over enums through arrow_enum::sql::execute")
    })
}

/// The record of one of DataFusion's views that has a text.
pub(super) fn recovered(
    table: &Table,
    (catalog, schema): (&str, &str),
    registry: &Registry,
    session: impl FnOnce() -> SessionState,
) -> Result<Option<Bound>> {
    let view = table.downcast_ref::<ViewTable>();
    let Some((coerced, sql)) =
        view.and_then(|view| Some((view.logical_plan(), view.definition()?)))
    else {
        return Ok(None);
    };
    let mut state = session();
    let dialect = &state.config_options().sql_parser.dialect;
    let Ok(Statement::Statement(mut parsed)) = state.sql_to_statement(sql, dialect) else {
        return Ok(None);
    };
    let ast::Statement::CreateView(view) = parsed.as_mut() else { return Ok(None) };

    // What the view's name leaves out was its maker's default.
    let defaults = &mut state.config_mut().options_mut().catalog;
    if view.name.0.len() < 3 {
        defaults.default_catalog = catalog.into();
    }
    if view.name.0.len() < 2 {
        defaults.default_schema = schema.into();
    }
    // Planning looks the view's own name up, and an unknown name may be sought among files.
    view.name = [PG_CATALOG, "pg_type"].map(ast::Ident::new).to_vec().into();
    add_functions(coerced, &mut state);
    let registry = registry.with_options(state.config_options());
    let state = under_own_settings(state, &registry);

    let plan = || match at_once(plan(&state, &registry, Statement::Statement(parsed.clone())))? {
        LogicalPlan::Ddl(DdlStatement::CreateView(view)) => Ok(view.input),
        _ => plan_err!("expected a view"),
    };
    let written = plan()?;
    let (theirs, ours) = (tables_of(coerced), tables_of(&written));
    let is_among = |table: &Table, all: &[Table]| all.iter().any(|one| Arc::ptr_eq(one, table));
    if !ours.iter().all(|table| is_among(table, &theirs)) {
        // A path or a table function gives a new provider each time, which shows nothing.
        let again = tables_of(&*plan()?);
        if ours.iter().any(|table| !is_among(table, &theirs) && is_among(table, &again)) {
            return plan_err!(
                "the names in this view over enums mean other tables here than where it was \
                 made; create it through arrow_enum::sql::execute"
            );
        }
    }
    at_once(Bound::of(sql.clone(), Arc::unwrap_or_clone(written), &state, &registry)).map(Some)
}

fn tables_of(plan: &LogicalPlan) -> Vec<Table> {
    let mut tables = Vec::new();
    any_node(plan, |node| {
        if let LogicalPlan::TableScan(scan) = node {
            tables.extend(source_as_provider(&scan.source).ok());
        }
        false
    });
    tables
}
