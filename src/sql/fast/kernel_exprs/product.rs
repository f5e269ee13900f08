//! An integer times a weight that an enum gives, in one pass that also widens both.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Int16Type, Schema};
use arrow_enum_kernels::{Level, multiply, widening_multiply};
use datafusion::common::cast::as_int64_array;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, Literal, lit};

use super::Expr;
use super::analysis::{enum_inputs, narrowed};
use crate::compute::with_lanes;

/// The integer as it was before it was widened, and the weight.
pub(super) fn parts_of(expr: &Expr, schema: &Schema) -> Option<Vec<Expr>> {
    let binary =
        expr.downcast_ref::<BinaryExpr>().filter(|binary| *binary.op() == Operator::Multiply)?;
    let (left, right) = (binary.left(), binary.right());
    let wraps = *binary == BinaryExpr::new(Arc::clone(left), Operator::Multiply, Arc::clone(right));
    let is_wide = |side: &Expr| matches!(side.data_type(schema), Ok(DataType::Int64));
    (wraps && is_wide(left) && is_wide(right)).then_some(())?;
    let is_weight =
        |side: &Expr| enum_inputs(side, schema).is_some_and(|inputs| !inputs.is_empty());
    let (value, weight) =
        [(left, right), (right, left)].into_iter().find(|(_, weight)| is_weight(weight))?;
    let weight = with_small_values(weight).unwrap_or_else(|| Arc::clone(weight));
    Some(vec![Arc::clone(narrowed(value, schema)), weight])
}

/// The same `CASE` in two bytes a row, if all its values are constants that fit.
fn with_small_values(weight: &Expr) -> Option<Expr> {
    let small = |value: &Expr| match value.downcast_ref::<Literal>()?.value() {
        ScalarValue::Int64(wide) => {
            Some(lit(ScalarValue::Int16(wide.map(i16::try_from).transpose().ok()?)))
        }
        _ => None,
    };
    let case = weight.downcast_ref::<CaseExpr>()?;
    let branches = case.when_then_expr().iter();
    let branches = branches.map(|(when, then)| Some((Arc::clone(when), small(then)?)));
    let otherwise = match case.else_expr() {
        Some(value) => Some(small(value)?),
        None => None,
    };
    let case = CaseExpr::try_new(case.expr().cloned(), branches.collect::<Option<_>>()?, otherwise);
    Some(Arc::new(case.ok()?))
}

pub(super) fn run(values: &ArrayRef, weights: &ArrayRef) -> Result<ArrayRef> {
    let products = with_lanes!(
        values,
        values => match weights.as_primitive_opt::<Int16Type>() {
            Some(small) => widening_multiply(Level::new(), values, small.values()),
            None => multiply(Level::new(), values, as_int64_array(weights)?.values()),
        },
        _ => return internal_err!("expected integers, found {}", values.data_type())
    );
    Ok(Arc::new(Int64Array::new(
        products.into(),
        NullBuffer::union(values.nulls(), weights.nulls()),
    )))
}
