//! `UPDATE` and `DELETE` after the optimizer has moved a subexpression into a projection.
//!
//! The physical planner hands the table their expressions as they stand, with references to
//! columns such as `__common_expr_1` that only that projection has.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};

use super::guarded_casts::lazily;
use crate::sql::logical_tools::{columns_of, filtered, inlined, map_columns, projection};

/// The statement with one projection and at most one filter over its scan.
pub(in crate::sql) fn flattened(dml: DmlStatement) -> Result<DmlStatement> {
    if !matches!(dml.op, WriteOp::Update | WriteOp::Delete) {
        return Ok(dml);
    }
    // The columns, and after them the conditions from the last to the first.
    let (mut exprs, mut node) = (columns_of(dml.input.schema()), &dml.input);
    loop {
        node = match &**node {
            LogicalPlan::Filter(filter) => {
                exprs.push(filter.predicate.clone());
                &filter.input
            }
            LogicalPlan::Projection(moved) => {
                exprs =
                    exprs.into_iter().map(|expr| inlined(expr, moved)).collect::<Result<_>>()?;
                &moved.input
            }
            LogicalPlan::SubqueryAlias(alias) => {
                let inner = columns_of(alias.input.schema());
                let unaliased = exprs.into_iter().map(|expr| {
                    map_columns(expr, |column| {
                        Some(inner[alias.schema.maybe_index_of_column(column)?].clone())
                    })
                });
                exprs = unaliased.collect::<Result<_>>()?;
                &alias.input
            }
            LogicalPlan::TableScan(_) => break,
            _ => return Ok(dml),
        };
    }
    let fields = dml.input.schema().fields();
    // The table tests each of a filter's conditions on all rows.
    let condition = conjunction(exprs.split_off(fields.len()).into_iter().rev()).map(lazily);
    let rows = filtered(condition, Arc::clone(node))?;
    let columns = exprs.into_iter().zip(fields).map(|(expr, field)| expr.alias(field.name()));
    let input = match dml.op {
        WriteOp::Update => projection(columns.collect(), rows)?,
        _ => rows,
    };
    Ok(DmlStatement { input: Arc::new(input), ..dml })
}
