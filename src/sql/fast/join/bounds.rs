//! What a join tells the scans below it of its keys, so that they can prune by statistics.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{NullEquality, Result, ScalarValue};
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::{Accumulator, Operator};
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::expressions::{
    BinaryExpr, DynamicFilterPhysicalExpr, IsNullExpr, lit,
};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::HashJoinExec;

use super::super::kernel_exprs::Expr;
use super::super::task::Held;

/// DataFusion prunes by up to this many values.
const MAX_LISTED: usize = 20;
/// More rows are not searched for so few values.
const MAX_SEARCHED_ROWS: usize = 4096;

/// Fills the join's dynamic filter, if it has one. `rows` are all those of its build side.
pub(super) fn tell_scans(join: &HashJoinExec, rows: &Held) -> Result<()> {
    let produced = join.dynamic_expressions_produced();
    let filter = produced.first().and_then(|one| one.downcast_ref::<DynamicFilterPhysicalExpr>());
    let Some(filter) = filter else { return Ok(()) };
    let mut conditions = Vec::new();
    for (own, key) in join.on().iter().filter(|(own, key)| !is_volatile(own) && !is_volatile(key)) {
        let data_type = match own.data_type(&join.left().schema())? {
            DataType::Dictionary(_, values) => *values,
            plain => plain,
        };
        if !has_bounds(&data_type) {
            continue;
        }
        let arrays = rows.batches().map(|batch| {
            Ok(cast(&own.evaluate(batch)?.into_array(batch.num_rows())?, &data_type)?)
        });
        let condition = holding(key, &arrays.collect::<Result<Vec<_>>>()?, &data_type)?;
        conditions.extend(condition.map(|condition| match join.null_equality() {
            NullEquality::NullEqualsNothing => condition,
            NullEquality::NullEqualsNull => {
                joined(condition, Operator::Or, Arc::new(IsNullExpr::new(Arc::clone(key))))
            }
        }));
    }
    if let Some(condition) = conjunction_opt(conditions) {
        filter.update(condition)?;
    }
    filter.mark_complete();
    Ok(())
}

/// Statistics leave NaN out, and two intervals may be equal with other parts.
fn has_bounds(data_type: &DataType) -> bool {
    match data_type {
        DataType::Interval(_) => false,
        _ if data_type.is_primitive() => !data_type.is_floating(),
        _ => data_type.is_string() || data_type.is_binary() || *data_type == DataType::Boolean,
    }
}

/// A condition on `key` that holds for all these values, if any is not NULL.
fn holding(key: &Expr, arrays: &[ArrayRef], data_type: &DataType) -> Result<Option<Expr>> {
    let test = |op, value: ScalarValue| joined(Arc::clone(key), op, lit(value));
    if let Some(values) = few_values(arrays)? {
        let tests = values.into_iter().map(|value| test(Operator::Eq, value));
        return Ok(tests.reduce(|left, right| joined(left, Operator::Or, right)));
    }
    let bound = |mut accumulator: Box<dyn Accumulator>| {
        arrays.chunks(1).try_for_each(|array| accumulator.update_batch(array))?;
        accumulator.evaluate()
    };
    let least = bound(Box::new(MinAccumulator::try_new(data_type)?))?;
    let greatest = bound(Box::new(MaxAccumulator::try_new(data_type)?))?;
    Ok((!least.is_null()).then(|| {
        joined(test(Operator::GtEq, least), Operator::And, test(Operator::LtEq, greatest))
    }))
}

/// The distinct values but NULL, if they are few.
fn few_values(arrays: &[ArrayRef]) -> Result<Option<Vec<ScalarValue>>> {
    let (mut values, mut searched) = (Vec::new(), 0);
    for array in arrays {
        searched += array.len();
        for row in (0..array.len()).filter(|&row| array.is_valid(row)) {
            let value = ScalarValue::try_from_array(array, row)?;
            values.extend((!values.contains(&value)).then_some(value));
            if values.len() > MAX_LISTED || searched > MAX_SEARCHED_ROWS {
                return Ok(None);
            }
        }
    }
    Ok(Some(values))
}

fn joined(left: Expr, op: Operator, right: Expr) -> Expr {
    Arc::new(BinaryExpr::new(left, op, right))
}
