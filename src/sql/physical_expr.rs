//! Small tools for physical expressions.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::logical_expr::ScalarUDFImpl;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};

pub(super) type Expr = Arc<dyn PhysicalExpr>;

/// The function and its first argument, if `expr` calls a function of this type.
pub(super) fn function<F: ScalarUDFImpl>(expr: &Expr) -> Option<(&F, &Expr)> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    call.fun().inner().downcast_ref().zip(call.args().first())
}

pub(super) fn column_of(schema: &Schema, index: usize) -> Expr {
    Arc::new(Column::new(schema.field(index).name(), index))
}
