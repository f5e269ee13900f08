//! The parts of a predicate that read one column, as sieves.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::physical_expr::conjunction;
use datafusion::physical_expr::utils::collect_columns;

use super::kernel_exprs::{Expr, column_of, is_kernel_test, is_total, on_kernels, with_columns};
use super::sieve::{Cost, Sieve, Test};
use crate::compute::true_rows;
use crate::sql::physical_tools::evaluate_on;

/// All that a predicate asks of one column, so that both ends of a range are tested in one pass.
#[derive(Debug)]
pub(super) struct Condition {
    pub(super) column: usize,
    /// That column alone, which `expr` reads.
    schema: SchemaRef,
    expr: Expr,
}

impl Condition {
    /// Those of `parts` that read one column and cannot fail, and then the others.
    pub(super) fn split(parts: Vec<Expr>, schema: &Schema) -> Result<(Vec<Arc<Self>>, Vec<Expr>)> {
        let (mut by_column, mut others) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for part in parts {
            if let [column] = &Vec::from_iter(collect_columns(&part))[..]
                && is_total(&part, schema)
                && let Some(moved) =
                    with_columns(&part, |_| column_of(&alone(schema, column.index()), 0))
            {
                by_column.entry(column.index()).or_default().push(moved);
            } else {
                others.push(part);
            }
        }
        let conditions = by_column.into_iter().map(|(column, parts)| {
            let schema = alone(schema, column);
            let expr = on_kernels(conjunction(parts), &schema)?.data;
            Ok(Arc::new(Self { column, schema, expr }))
        });
        Ok((conditions.collect::<Result<_>>()?, others))
    }

    pub(super) fn sieve(self: &Arc<Self>, is_optional: bool) -> Sieve {
        Sieve { column: self.column, test: Arc::clone(self) as _, is_global: true, is_optional }
    }
}

/// A scan asks of any column what the condition makes of NULL.
fn alone(schema: &Schema, column: usize) -> SchemaRef {
    Arc::new(Schema::new(vec![schema.field(column).clone().with_nullable(true)]))
}

impl Test for Condition {
    fn passing(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        let met = evaluate_on(&self.expr, &self.schema, Arc::clone(values))?;
        Ok(true_rows(as_boolean_array(&met)?))
    }

    fn cost(&self) -> Cost {
        if is_kernel_test(&self.expr) { Cost::Free } else { Cost::RowByRow }
    }
}
