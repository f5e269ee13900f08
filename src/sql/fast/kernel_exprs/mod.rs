//! Physical expressions that run on the kernels. They take the place of DataFusion's once its rules
//! have seen those, and never travel: a plan that arrives makes them anew.

mod analysis;
mod calendar;
mod choice;
mod decimal;
mod labels;
mod places;
mod predicate;
mod product;
mod pruning;
mod rounding;
mod table;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;

pub(super) use analysis::{
    cannot_fail, enum_inputs, inlined, is_plain, is_total, narrowed, over_columns, widened_column,
    with_columns,
};
pub(super) use choice::numbered_branches;
pub(super) use places::Places;
pub(super) use pruning::{for_scan, with_labels};

pub(super) use crate::sql::physical_tools::{Expr, column_of, function};

/// The expression with each part that a kernel can run replaced.
#[recursive::recursive]
pub(super) fn on_kernels(expr: Expr, schema: &Schema) -> Result<Transformed<Expr>> {
    let replaced = |(routine, inputs): (Routine, Vec<Expr>), stock: &Expr| {
        let (routine, field) = (Arc::new(routine), stock.return_field(schema)?);
        Ok(Transformed::yes(Arc::new(KernelExpr { routine, inputs, field }) as Expr))
    };
    if !analysis::is_known(&expr) {
        return Ok(Transformed::no(expr));
    }
    let choice = choice::parts_of(&expr, schema);
    if !choice.as_deref().is_some_and(choice::beats_a_table)
        && let Some((table, input)) = table::Table::of(&expr, schema)?
    {
        return replaced(
            (Routine::Table(table.into()), vec![on_kernels(input, schema)?.data]),
            &expr,
        );
    }
    let product = || product::parts_of(&expr, schema).map(|parts| (Routine::Product, parts));
    if let Some((routine, parts)) = choice.map(|parts| (Routine::Choice, parts)).or_else(product) {
        let parts = parts.into_iter().map(|part| Ok(on_kernels(part, schema)?.data));
        return replaced((routine, parts.collect::<Result<_>>()?), &expr);
    }
    let expr = expr.map_children(|child| on_kernels(child, schema))?;
    if let Some((round, input)) = rounding::Round::of(&expr.data, schema) {
        return replaced((Routine::Round(round), vec![input]), &expr.data);
    }
    if let Some((calendar, input)) = calendar::Calendar::of(&expr.data, schema) {
        return replaced((Routine::Calendar(calendar), vec![input]), &expr.data);
    }
    if let Some((arithmetic, sides)) = decimal::Arithmetic::of(&expr.data, schema) {
        return replaced((Routine::Decimal(arithmetic), sides), &expr.data);
    }
    match predicate::of(&expr.data, schema) {
        Some((test, inputs)) => replaced((Routine::Test(test), inputs), &expr.data),
        None => Ok(expr),
    }
}

/// Whether a kernel gives the value of this condition.
pub(super) fn is_kernel_test(expr: &Expr) -> bool {
    predicate::as_test(expr).is_some()
}

/// Its inputs are its children, since `CASE` and Parquet's row filter renumber columns.
#[derive(Debug)]
struct KernelExpr {
    routine: Arc<Routine>,
    inputs: Vec<Expr>,
    field: FieldRef,
}

#[derive(Debug)]
enum Routine {
    Test(predicate::Test),
    Table(Box<table::Table>),
    Choice,
    Product,
    Decimal(decimal::Arithmetic),
    Round(rounding::Round),
    Calendar(calendar::Calendar),
    /// The one input, which pruning is to see as this.
    Prunable(Expr),
}

impl PhysicalExpr for KernelExpr {
    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(Arc::clone(&self.field))
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let input = |index: usize| self.inputs[index].evaluate(batch)?.into_array(batch.num_rows());
        Ok(ColumnarValue::Array(match &*self.routine {
            Routine::Test(test) => Arc::new(test.run(&input)?),
            Routine::Table(table) => table.run(input(0)?)?,
            Routine::Choice => choice::run(&self.inputs, batch, self.field.data_type())?,
            Routine::Product => product::run(&input(0)?, &input(1)?)?,
            Routine::Decimal(decimal) => {
                decimal.run(&self.inputs, batch, self.field.data_type())?
            }
            Routine::Round(round) => round.run(&input(0)?)?,
            Routine::Calendar(calendar) => calendar.run(input(0)?)?,
            Routine::Prunable(_) => input(0)?,
        }))
    }

    fn children(&self) -> Vec<&Expr> {
        self.inputs.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(Self {
            inputs,
            routine: Arc::clone(&self.routine),
            field: Arc::clone(&self.field),
        }))
    }

    fn snapshot(&self) -> Result<Option<Expr>> {
        Ok(match &*self.routine {
            Routine::Prunable(plain) => Some(Arc::clone(plain)),
            _ => None,
        })
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for KernelExpr {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.routine, &other.routine) && self.inputs == other.inputs
    }
}

impl Eq for KernelExpr {}

impl Hash for KernelExpr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.inputs.hash(state);
    }
}

impl fmt::Display for KernelExpr {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &*self.routine {
            Routine::Test(test) => test.show(&self.inputs, f),
            Routine::Table(table) => {
                write!(f, "enum_lookup({}, {})", self.inputs[0], table.function)
            }
            Routine::Calendar(calendar) => {
                write!(f, "enum_lookup({}, {})", self.inputs[0], calendar.function)
            }
            Routine::Choice => {
                let parts: Vec<_> = self.inputs.iter().map(ToString::to_string).collect();
                write!(f, "enum_select({})", parts.join(", "))
            }
            Routine::Product => write!(f, "({} * {})", self.inputs[0], self.inputs[1]),
            Routine::Decimal(decimal) => {
                write!(f, "enum_decimal({} {} {})", self.inputs[0], decimal.op, self.inputs[1])
            }
            Routine::Round(round) => f.write_str(&round.show(&self.inputs[0])),
            Routine::Prunable(_) => write!(f, "{}", self.inputs[0]),
        }
    }
}
