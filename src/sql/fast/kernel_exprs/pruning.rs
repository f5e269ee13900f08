//! Conditions in the forms that Parquet's statistics and bloom filters can answer.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr, lit};
use datafusion::physical_expr::{conjunction, split_conjunction};

use super::function;
use super::predicate::code_of;
use super::table::Table;
use super::{Expr, KernelExpr, Routine, on_kernels};
use crate::compute::true_rows;
use crate::sql::functions::EnumCast;
use crate::types::AnyEnum;
use crate::types::nested::{is_enum, is_text};

/// DataFusion prunes by up to this many values.
const MAX_LISTED: usize = 20;
/// A table is made for each file, so only of a small type.
const MAX_MEMBERS: usize = 1024;

/// An expression of a Parquet scan on the kernels. Pruning still sees plain comparisons, which
/// with `by_labels` are of the stored strings.
pub(in crate::sql::fast) fn for_scan(expr: Expr, schema: &Schema, by_labels: bool) -> Result<Expr> {
    if expr.data_type(schema)? != DataType::Boolean {
        return Ok(on_kernels(expr, schema)?.data);
    }
    // The row filter orders the conjuncts, and reads each one's columns apart.
    let conditions = split_conjunction(&expr).into_iter().map(|condition| {
        let fast = on_kernels(Arc::clone(condition), schema)?;
        if !fast.transformed {
            return Ok(fast.data);
        }
        let plain = as_codes(condition, schema)?.unwrap_or_else(|| Arc::clone(condition));
        let plain = if by_labels { with_labels(plain, schema)?.data } else { plain };
        let (routine, field) =
            (Arc::new(Routine::Prunable(plain)), condition.return_field(schema)?);
        Ok(Arc::new(KernelExpr { routine, inputs: vec![fast.data], field }) as Expr)
    });
    Ok(conjunction(conditions.collect::<Result<Vec<_>>>()?))
}

/// A list of codes that holds for just the rows for which a function of an enum is true.
fn as_codes(condition: &Expr, schema: &Schema) -> Result<Option<Expr>> {
    let table = Table::of(condition, schema)?;
    let Some((table, input)) =
        table.filter(|(table, _)| table.enum_type.member_count() <= MAX_MEMBERS)
    else {
        return Ok(None);
    };
    Ok(table.all_entries().and_then(|entries| {
        let met = true_rows(entries.values.as_boolean_opt()?);
        let code = |place: usize| {
            ScalarValue::from(entries.codes[place]?).cast_to(&table.enum_type.storage_type()).ok()
        };
        one_of(&input, met.set_indices().map(code).collect::<Option<_>>()?)
    }))
}

/// The same condition, with each `CAST(column AS enum) = code` as `column = label`.
pub(in crate::sql::fast) fn with_labels(
    condition: Expr,
    schema: &Schema,
) -> Result<Transformed<Expr>> {
    condition.transform_up(|part| {
        Ok(by_label(&part, schema).map_or(Transformed::no(part), Transformed::yes))
    })
}

fn by_label(test: &Expr, schema: &Schema) -> Option<Expr> {
    let (codes, listed) =
        match (test.downcast_ref::<BinaryExpr>(), test.downcast_ref::<InListExpr>()) {
            (Some(binary), _) if *binary.op() == Operator::Eq => {
                (binary.left(), std::slice::from_ref(binary.right()))
            }
            (_, Some(list)) if !list.negated() => (list.expr(), list.list()),
            _ => return None,
        };
    let (cast, column) = function::<EnumCast>(codes)?;
    let (stored, enum_type) =
        (column.data_type(schema).ok()?, AnyEnum::from_field(&cast.to).ok()??);
    (column.is::<Column>() && is_text(&stored) && !is_enum(&cast.from) && !cast.mode.lenient)
        .then_some(())?;
    let label = |code| ScalarValue::from(enum_type.label_of(code_of(code)?)?).cast_to(&stored).ok();
    one_of(column, listed.iter().map(label).collect::<Option<_>>()?)
}

fn one_of(value: &Expr, listed: Vec<ScalarValue>) -> Option<Expr> {
    let joined = |left, op, right| Arc::new(BinaryExpr::new(left, op, right)) as Expr;
    (listed.len() <= MAX_LISTED).then_some(())?;
    let tests = listed.into_iter().map(|one| joined(Arc::clone(value), Operator::Eq, lit(one)));
    tests.reduce(|left, right| joined(left, Operator::Or, right))
}
