//! An integer times a weight that an enum gives, in one pass that also widens the integer.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Schema};
use arrow_enum_kernels::{Level, multiply};
use datafusion::common::cast::as_int64_array;
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::BinaryExpr;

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
    Some(vec![Arc::clone(narrowed(value, schema)), Arc::clone(weight)])
}

pub(super) fn run(values: &ArrayRef, weights: &ArrayRef) -> Result<ArrayRef> {
    let products = with_lanes!(
        values,
        values => multiply(Level::new(), values, as_int64_array(weights)?.values()),
        _ => return internal_err!("expected integers, found {}", values.data_type())
    );
    Ok(Arc::new(Int64Array::new(
        products.into(),
        NullBuffer::union(values.nulls(), weights.nulls()),
    )))
}
