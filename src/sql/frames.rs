//! What DataFusion's own methods cannot do for enums, since they call no hook.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::{cast, concat};
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result, ScalarValue, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{max, median, min};
use datafusion::logical_expr::{Expr, ident, lit};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::prelude::{DataFrame, SessionContext};

use super::catalog::Registry;
use super::expr_fn::to_string;
use super::functions::{CastMode, EnumCast, call};
use super::logical_tools::{columns_of, project};
use super::lower::{Depth, lower, lower_expr};
use super::marker::{Lowered, Purpose};
use super::planning::with_true_types;
use super::session::installed;
use crate::io::labelled_field;
use crate::types::nested::{any_enum, has_enum, is_enum, map_enums};

/// The frame with each enum, nested ones too, as an ordered dictionary of all its labels.
///
/// This is [`Encoding::Labels`](crate::io::Encoding::Labels), in the frame's schema as in its
/// batches. Use it last, before the rows go to code that knows no enums and would see integers,
/// such as a Flight client or a Delta writer. After it, the columns sort and compare as strings.
pub fn with_labels(frame: DataFrame) -> Result<DataFrame> {
    let (state, plan) = frame.into_parts();
    let plan = lower(plan, &registry_of(&state)?)?;
    let Some(Lowered { input, schema, .. }) =
        Lowered::of(&plan).filter(|lowered| any_enum(lowered.schema.fields()))
    else {
        return Ok(DataFrame::new(state, plan));
    };
    let labelled = |(column, field): (Expr, &FieldRef)| {
        if !has_enum(field) {
            return Ok(column);
        }
        let labels = map_enums(field, &mut |field, enum_type| {
            Ok(labelled_field(field, &enum_type).with_dict_is_ordered(true))
        })?;
        Ok(call(EnumCast::try_new(field, &labels, CastMode::IMPLICIT)?, [column]))
    };
    let columns = columns_of(schema).into_iter().zip(schema.fields()).map(labelled);
    let plan = project(input.clone(), columns.collect::<Result<_>>()?)?;
    Ok(DataFrame::new(state, Lowered::wrap(plan, Purpose::Result)))
}

/// As [`DataFrame::fill_null`], which leaves the NULLs of an enum column as they are.
///
/// An enum column that is named takes a label, and any other value is an error. With no names, the
/// enum columns that have the value as a label are filled, beside the other columns that can hold it.
pub fn fill_null(frame: DataFrame, value: &ScalarValue, columns: &[&str]) -> Result<DataFrame> {
    let frame = typed(frame)?;
    let (schema, mut plain) = (frame.schema().clone(), Vec::new());
    for name in columns {
        schema.field_with_unqualified_name(name)?;
    }
    let mut filled = Vec::new();
    for (column, field) in columns_of(&schema).into_iter().zip(schema.fields()) {
        let is_named = columns.contains(&field.name().as_str());
        let has_label = || {
            let known = crate::AnyEnum::from_field(field).ok()??;
            known.code_of(value.try_as_str()??)
        };
        filled.push(match has_enum(field) {
            true if is_named || columns.is_empty() && has_label().is_some() => {
                coalesce(vec![column, lit(value.clone())])
            }
            true => column,
            false => {
                plain.extend((is_named || columns.is_empty()).then_some(field.name().as_str()));
                column
            }
        });
    }
    let (state, plan) = frame.into_parts();
    let frame = typed(DataFrame::new(state, project(plan, filled)?))?;
    if plain.is_empty() { Ok(frame) } else { frame.fill_null(value, &plain) }
}

/// As [`DataFrame::describe`], which takes an enum column for numbers and fails.
///
/// An enum column is described as one of strings, with its `min`, `max` and `median` in its order.
pub async fn describe(frame: DataFrame) -> Result<DataFrame> {
    let frame = typed(frame)?;
    let schema = frame.schema().clone();
    let columns = || columns_of(&schema).into_iter().zip(schema.fields());
    let as_text = columns().map(|(column, field)| match has_enum(field) {
        true => to_string(column).alias(field.name()),
        false => column,
    });
    let described = frame.clone().select(as_text)?.describe().await?.collect().await?;
    let described = arrow::compute::concat_batches(described[0].schema_ref(), &described)?;
    let mut arrays = described.columns().to_vec();
    for ((column, _), array) in columns().zip(&mut arrays[1..]).filter(|((_, own), _)| is_enum(own))
    {
        let ordered = [min, max, median].into_iter().zip(["min", "max", "median"]);
        let (calls, labels): (Vec<_>, Vec<_>) = ordered
            .map(|(function, name)| (function(column.clone()).alias(name), to_string(ident(name))))
            .unzip();
        let row = frame.clone().aggregate(vec![], calls)?.select(labels)?.collect().await?;
        // These three are the last rows of a description.
        let mut parts = vec![array.slice(0, array.len() - 3)];
        for value in row.iter().flat_map(RecordBatch::columns) {
            parts.push(cast(value, &DataType::Utf8)?);
        }
        *array = concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
    }
    let ctx = SessionContext::new_with_state(frame.into_parts().0);
    ctx.read_batch(RecordBatch::try_new(described.schema(), arrays)?)
}

/// As [`SessionContext::create_physical_expr`], which skips the analyzer and so sees bare codes.
pub fn create_physical_expr(
    ctx: &SessionContext,
    expr: Expr,
    schema: &DFSchema,
) -> Result<Arc<dyn PhysicalExpr>> {
    ctx.create_physical_expr(lower_expr(expr, schema, &installed(ctx)?)?, schema)
}

/// The frame with its true schema. DataFusion's shows a computed enum by its storage.
fn typed(frame: DataFrame) -> Result<DataFrame> {
    let (state, plan) = frame.into_parts();
    let plan = with_true_types(plan, Depth::Whole, &registry_of(&state)?)?;
    Ok(DataFrame::new(state, plan))
}

fn registry_of(state: &SessionState) -> Result<Arc<Registry>> {
    let registry = state.config().get_extension::<Registry>().ok_or_else(|| {
        plan_datafusion_err!("call arrow_enum::sql::register before making this frame")
    })?;
    Ok(registry.with_options(state.config_options()))
}
