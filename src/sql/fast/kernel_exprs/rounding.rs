//! `floor`, `ceil` and `round` of a double, by which rows are often grouped beside an enum.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Float64Array};
use arrow::datatypes::{DataType, Schema};
use arrow_enum_kernels::{Level, Rounding, round};
use datafusion::common::cast::as_float64_array;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::math::{ceil::CeilFunc, floor::FloorFunc, round::RoundFunc};
use datafusion::physical_expr::ScalarFunctionExpr;

use super::Expr;
use super::analysis::literal;

#[derive(Debug)]
pub(super) struct Round {
    rounding: Rounding,
    decimals: i32,
}

impl Round {
    /// How `expr` rounds, and what.
    pub(super) fn of(expr: &Expr, schema: &Schema) -> Option<(Self, Expr)> {
        let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
        let (function, (value, rest)) = (call.fun().inner(), call.args().split_first()?);
        let (rounding, decimals) = match rest {
            [] if function.is::<FloorFunc>() => (Rounding::Down, 0),
            [] if function.is::<CeilFunc>() => (Rounding::Up, 0),
            [] if function.is::<RoundFunc>() => (Rounding::Nearest, 0),
            [decimals] if function.is::<RoundFunc>() => match literal(decimals)? {
                &ScalarValue::Int32(Some(decimals)) => (Rounding::Nearest, decimals),
                _ => return None,
            },
            _ => return None,
        };
        (value.data_type(schema).ok()? == DataType::Float64)
            .then(|| (Self { rounding, decimals }, Arc::clone(value)))
    }

    pub(super) fn run(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let (values, factor) = (as_float64_array(values)?, 10f64.powi(self.decimals));
        let rounded = round(Level::new(), values.values(), self.rounding, factor);
        Ok(Arc::new(Float64Array::new(rounded.into(), values.nulls().cloned())))
    }

    pub(super) fn show(&self, input: &Expr) -> String {
        match self.rounding {
            Rounding::Down => format!("floor({input})"),
            Rounding::Up => format!("ceil({input})"),
            Rounding::Nearest => format!("round({input}, {})", self.decimals),
        }
    }
}
