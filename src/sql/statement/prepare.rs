//! `PREPARE` and `EXECUTE`, whose parameters DataFusion would cast to an enum's storage.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Cast, Execute, Expr, LogicalPlan, Prepare, Statement};

use crate::sql::catalog::Registry;
use crate::sql::lower::{expr_has_enums, has_enums, lower, lower_constant, true_field};
use crate::sql::marker::Deferred;
use crate::sql::rewrite::map_all_exprs;

/// Leaves every parameter without a type, and casts those that were declared with one.
pub(super) fn prepare(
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
