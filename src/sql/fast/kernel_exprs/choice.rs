//! A `CASE` whose parts cannot fail: all of them run on every row, and a kernel picks.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, Schema};
use arrow_enum_kernels::{Lane, Level, Side, select};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, lit};

use super::Expr;
use super::analysis::{is_total, literal};
use crate::array::set_bits;
use crate::compute::{buffer_of, from_lanes, select_nulls, true_rows, with_lanes};

/// With more, DataFusion's way of dropping the rows that are settled is faster.
const MAX_BRANCHES: usize = 16;

/// The conditions and values of a `CASE` in turn, and last the value of `ELSE`.
pub(super) fn parts_of(expr: &Expr, schema: &Schema) -> Option<Vec<Expr>> {
    let case = expr.downcast_ref::<CaseExpr>()?;
    let data_type = expr.data_type(schema).ok()?;
    let has_type =
        |part: &Expr, wanted: &DataType| part.data_type(schema).is_ok_and(|own| own == *wanted);
    let is_lane = data_type.primitive_width().is_some_and(|width| width <= 8)
        && !matches!(data_type, DataType::Interval(_));
    ((is_lane || data_type == DataType::Boolean)
        && case.when_then_expr().len() <= MAX_BRANCHES
        && is_total(expr, schema))
    .then_some(())?;
    let mut parts = Vec::new();
    for (when, then) in case.when_then_expr() {
        let condition = match case.expr() {
            Some(operand) => {
                let own = operand.data_type(schema).ok().filter(DataType::is_integer)?;
                has_type(when, &own).then_some(())?;
                Arc::new(BinaryExpr::new(Arc::clone(operand), Operator::Eq, Arc::clone(when)))
            }
            None => Arc::clone(when),
        };
        (has_type(&condition, &DataType::Boolean) && has_type(then, &data_type)).then_some(())?;
        parts.extend([condition, Arc::clone(then)]);
    }
    let otherwise =
        case.else_expr().cloned().unwrap_or(lit(ScalarValue::try_new_null(&data_type).ok()?));
    has_type(&otherwise, &data_type).then(|| parts.into_iter().chain([otherwise]).collect())
}

/// For a `CASE` of constants, the number of the branch that a row takes, and the `CASE` over that.
pub(in crate::sql::fast) fn numbered_branches(expr: &Expr) -> Option<(Expr, Expr)> {
    let case = expr.downcast_ref::<CaseExpr>()?;
    let (conditions, values): (Vec<_>, Vec<_>) = case.when_then_expr().iter().cloned().unzip();
    values.iter().chain(case.else_expr()).all(|value| literal(value).is_some()).then_some(())?;
    let last = i8::try_from(values.len()).ok()?;
    let numbers = || (0..last).map(lit);
    let branches = conditions.into_iter().zip(numbers()).collect();
    let number = CaseExpr::try_new(case.expr().cloned(), branches, Some(lit(last))).ok()?;
    let (number, branches) = (Arc::new(number) as Expr, numbers().zip(values).collect());
    let value = CaseExpr::try_new(Some(Arc::clone(&number)), branches, case.else_expr().cloned());
    Some((number, Arc::new(value.ok()?)))
}

/// Whether there are so few branches that picking is faster than a lookup for each row.
pub(super) fn beats_a_table(parts: &[Expr]) -> bool {
    parts.len() / 2 <= 3
}

pub(super) fn run(parts: &[Expr], batch: &RecordBatch, data_type: &DataType) -> Result<ArrayRef> {
    let rows = batch.num_rows();
    // A constant stays one row.
    let value = |part: &Expr| match part.evaluate(batch)? {
        ColumnarValue::Scalar(constant) => constant.to_array(),
        ColumnarValue::Array(array) => Ok(array),
    };
    let nulls = |array: &ArrayRef| match array.len() == rows {
        true => array.nulls().cloned(),
        false => array.is_null(0).then(|| NullBuffer::new_null(rows)),
    };
    let not_lanes = || internal_datafusion_err!("expected a CASE of {data_type}");
    let (branches, otherwise) = parts.as_chunks();
    let mut chosen = value(otherwise.first().ok_or_else(not_lanes)?)?;
    for [condition, then] in branches.iter().rev() {
        let mask = true_rows(as_boolean_array(&condition.evaluate(batch)?.into_array(rows)?)?);
        let then = value(then)?;
        let nulls = select_nulls(&mask, nulls(&then).as_ref(), nulls(&chosen).as_ref());
        chosen = if let (Some(truthy), Some(falsy)) =
            (then.as_boolean_opt(), chosen.as_boolean_opt())
        {
            Arc::new(BooleanArray::new(
                &set_within(&mask, truthy) | &set_within(&!&mask, falsy),
                nulls,
            ))
        } else {
            let falsy = buffer_of(&chosen).ok_or_else(not_lanes)?;
            let values = with_lanes!(&then, truthy => pick(&mask, truthy, falsy.typed_data()), _ => return Err(not_lanes()));
            from_lanes(data_type, values, nulls)?
        };
    }
    Ok(chosen)
}

fn set_within(mask: &BooleanBuffer, side: &BooleanArray) -> BooleanBuffer {
    match side.len() == mask.len() {
        true => mask & side.values(),
        false if side.value(0) => mask.clone(),
        false => BooleanBuffer::new_unset(mask.len()),
    }
}

fn pick<T: Lane + ArrowNativeType>(mask: &BooleanBuffer, truthy: &[T], falsy: &[T]) -> Buffer {
    let [truthy, falsy] = [truthy, falsy].map(|side| match side {
        [constant] => Side::All(*constant),
        rows => Side::Rows(rows),
    });
    Buffer::from_vec(select(Level::new(), mask.len(), set_bits(mask), truthy, falsy))
}
