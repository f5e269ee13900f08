//! `PREPARE` and `EXECUTE`, whose parameters DataFusion would cast to an enum's storage.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{
    Cast, Deallocate, Execute, Expr, LogicalPlan, Prepare, Statement, TableSource,
};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::sqlparser::ast;

use super::column::field_of;
use super::dependents::{Followed, Follower};
use crate::sql::catalog::{Bound, Prepared, Registry};
use crate::sql::logical_tools::map_all_exprs;
use crate::sql::lower::{expr_has_enums, has_enums, lower, lower_constant, true_field};
use crate::sql::marker::Deferred;

/// Prepares a statement, and keeps its record for as long as DataFusion keeps its plan.
pub(super) async fn prepare(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    mut prepare: Prepare,
    declared: Vec<FieldRef>,
    bound: Option<Bound>,
) -> Result<DataFrame> {
    let mut sources = Vec::new();
    let mut own = |source: &mut Arc<dyn TableSource>| {
        if let Ok(table) = source_as_provider(source) {
            *source = provider_as_source(table);
            sources.push(Arc::downgrade(source));
        }
    };
    let input = Arc::unwrap_or_clone(prepare.input).transform_up_with_subqueries(|mut node| {
        match &mut node {
            LogicalPlan::TableScan(scan) => own(&mut scan.source),
            LogicalPlan::Dml(dml) => own(&mut dml.target),
            _ => {}
        }
        Ok(Transformed::yes(node))
    });
    prepare.input = Arc::new(input?.data);
    let name = prepare.name.clone();
    let done =
        ctx.execute_logical_plan(with_untyped_parameters(prepare, declared, registry)?).await?;
    if let Some(bound) = bound.filter(|_| !sources.is_empty()) {
        registry.prepared().insert(name, Prepared { bound, sources });
    }
    Ok(done)
}

/// Prepares again each statement that an `ALTER` has touched. One that cannot be stays as it is,
/// and says why when it is executed.
pub(super) async fn follow_changes(
    ctx: &SessionContext,
    state: &SessionState,
    registry: &Arc<Registry>,
) -> Result<()> {
    let (all, mut follower) = (registry.prepared().clone(), Follower::new(state, registry));
    for (name, old) in all {
        let Ok(Followed::Planned(planned)) = follower.statement(&old.bound).await else { continue };
        let (bound, LogicalPlan::Statement(Statement::Prepare(new)), session) = *planned else {
            continue;
        };
        let declared = parameter_types(&session, &bound.statement()?)?;
        let deallocate = LogicalPlan::Statement(Statement::Deallocate(Deallocate { name }));
        // First in a copy of the context, so that a failure loses nothing.
        let copy = SessionContext::new_with_state(ctx.state());
        if copy.execute_logical_plan(deallocate.clone()).await.is_ok()
            && prepare(&copy, registry, new.clone(), declared.clone(), None).await.is_ok()
        {
            ctx.execute_logical_plan(deallocate).await?;
            prepare(ctx, registry, new, declared, Some(bound)).await?;
        }
    }
    Ok(())
}

/// The types that a `PREPARE` declares, of which its plan has only the storage.
pub(super) fn parameter_types(
    state: &SessionState,
    statement: &ast::Statement,
) -> Result<Vec<FieldRef>> {
    let ast::Statement::Prepare { data_types, .. } = statement else { return Ok(Vec::new()) };
    data_types.iter().map(|sql_type| field_of(state, sql_type)).collect()
}

/// Beside enums, leaves every parameter without a type, and casts those that were declared with one.
fn with_untyped_parameters(
    mut prepare: Prepare,
    declared: Vec<FieldRef>,
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    if has_enums(&prepare.input, registry) {
        let untyped = |expr: Expr| {
            let Expr::Placeholder(Placeholder { id, .. }) = expr else {
                return Ok(Transformed::no(expr));
            };
            let field = id[1..]
                .parse::<usize>()
                .ok()
                .and_then(|number| declared.get(number.checked_sub(1)?));
            let parameter = Expr::Placeholder(Placeholder { id, field: None });
            Ok(Transformed::yes(match field {
                Some(field) => {
                    Expr::Cast(Cast::new_from_field(Box::new(parameter), Arc::clone(field)))
                }
                None => parameter,
            }))
        };
        let input = map_all_exprs(Arc::unwrap_or_clone(prepare.input), &untyped)?;
        if input.get_parameter_names()?.is_empty() {
            lower(input.clone(), registry)?;
        }
        (prepare.input, prepare.fields) = (Arc::new(Deferred::wrap(input)?), Vec::new());
    }
    Ok(LogicalPlan::Statement(Statement::Prepare(prepare)))
}

/// Works out each parameter that has an enum in it.
pub(super) fn execute(mut execute: Execute, registry: &Arc<Registry>) -> Result<LogicalPlan> {
    let schema = DFSchema::empty();
    for parameter in
        execute.parameters.iter_mut().filter(|parameter| expr_has_enums(parameter, &schema))
    {
        let field = true_field(parameter.clone(), &schema, registry)?;
        let value = lower_constant(parameter.clone(), &field, registry)?;
        let value = value.ok_or_else(|| plan_datafusion_err!("a parameter must be a constant"))?;
        let metadata = field.metadata().clone().with(Deferred::CHECKED_KEY, "");
        *parameter =
            Expr::Literal(value.cast_to(field.data_type())?, Some(FieldMetadata::from(metadata)));
    }
    Ok(LogicalPlan::Statement(Statement::Execute(execute)))
}
