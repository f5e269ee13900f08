//! Views over enums that plain `ctx.sql` has made.
//!
//! DataFusion coerces a view's plan with no hook, which turns the label `'7'` into code 7. So the
//! view is planned again from its text. The context that made it is not known, but its plan shows
//! what that context's names meant, and the new plan is checked against it.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::datasource::{ViewTable, source_as_provider};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{DdlStatement, Expr, LogicalPlan, WindowFunctionDefinition};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::FutureExt;

use crate::sql::catalog::{PG_CATALOG, Registry};
use crate::sql::functions::{Provisional, WrittenCast};
use crate::sql::lower::has_enums;
use crate::sql::planning::under_own_settings;
use crate::sql::rewrite::{any_expr, any_node};
use crate::sql::statement::{self, View};

type Table = Arc<dyn TableProvider>;

/// The view as it was written, if `table` is one in which DataFusion has coerced enums.
///
/// It lies in the schema `(catalog, schema)`, and `session` gives a state that is like its maker's.
pub(super) fn replanned(
    table: &Table,
    (catalog, schema): (&str, &str),
    registry: &Registry,
    session: impl FnOnce() -> SessionState,
) -> Result<Option<Table>> {
    let view = table.downcast_ref::<ViewTable>();
    let view = view.filter(|view| has_enums(view.logical_plan(), registry));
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

    let plan = || {
        let planning = statement::plan(&state, &registry, Statement::Statement(parsed.clone()));
        // A catalog in memory answers at once, and this cannot wait for one that does not.
        match tokio::task::unconstrained(planning).now_or_never().transpose()? {
            Some(LogicalPlan::Ddl(DdlStatement::CreateView(view))) => Ok(view.input),
            _ => Err(plan_datafusion_err!(
                "create this view over enums through arrow_enum::sql::execute"
            )),
        }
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
    let view = View::try_new(Arc::unwrap_or_clone(written), Some(sql.clone()), &registry)?;
    Ok(Some(Arc::new(view)))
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

/// Gives the state the functions that the plan calls, which its maker may have had to itself.
fn add_functions(plan: &LogicalPlan, state: &mut SessionState) {
    let mut add = |expr: &Expr| match expr {
        Expr::ScalarFunction(call) => {
            let function = call.func.inner();
            if !function.is::<Provisional>() && !function.is::<WrittenCast>() {
                state.register_udf(Arc::clone(&call.func)).ok();
            }
        }
        Expr::AggregateFunction(call) => _ = state.register_udaf(Arc::clone(&call.func)),
        Expr::WindowFunction(call) => match call.fun.clone() {
            WindowFunctionDefinition::AggregateUDF(function) => _ = state.register_udaf(function),
            WindowFunctionDefinition::WindowUDF(function) => _ = state.register_udwf(function),
        },
        _ => {}
    };
    any_node(plan, |node| {
        any_expr(node, |expr| {
            add(expr);
            false
        })
    });
}
