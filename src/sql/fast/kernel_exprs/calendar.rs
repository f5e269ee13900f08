//! `date_part` and `date_trunc`, which run once for each day, hour or minute that a batch spans.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, UInt32Array};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow_enum_kernels::{Level, floor_divide};
use datafusion::common::Result;
use datafusion::functions::datetime::{date_part::DatePartFunc, date_trunc::DateTruncFunc};
use datafusion::physical_expr::ScalarFunctionExpr;

use super::super::numbers::{DAY, HOUR, MINUTE, range, ticks_in};
use super::Expr;
use super::analysis::{literal, over_columns};
use crate::compute::with_lanes;
use crate::sql::physical_tools::evaluate_on;

#[derive(Debug)]
pub(super) struct Calendar {
    /// Over a batch whose one column is the time.
    pub(super) function: Expr,
    schema: SchemaRef,
    /// The function has one value from each multiple of this to the next.
    step: i64,
}

impl Calendar {
    /// The function that `expr` is, and its time or date.
    pub(super) fn of(expr: &Expr, schema: &Schema) -> Option<(Self, Expr)> {
        let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
        let (function, [unit, time]) = (call.fun().inner(), call.args()) else { return None };
        (function.is::<DatePartFunc>() || function.is::<DateTruncFunc>()).then_some(())?;
        let seconds = match &*literal(unit)?.try_as_str()??.to_ascii_lowercase() {
            "year" | "quarter" | "month" | "week" | "day" | "doy" | "dow" | "isodow" => DAY,
            "hour" => HOUR,
            "minute" => MINUTE,
            _ => return None,
        };
        let data_type = time.data_type(schema).ok()?;
        let step = match &data_type {
            DataType::Date32 => 1,
            // In other zones, a day may begin at any second.
            DataType::Timestamp(unit, zone)
                if matches!(zone.as_deref(), None | Some("UTC" | "+00:00")) =>
            {
                ticks_in(seconds, *unit)
            }
            _ => return None,
        };
        let function = over_columns(expr, std::slice::from_ref(time)).ok()?;
        let schema = Arc::new(Schema::new(vec![Field::new("member", data_type, true)]));
        Some((Self { function, schema, step }, Arc::clone(time)))
    }

    pub(super) fn run(&self, times: ArrayRef) -> Result<ArrayRef> {
        self.looked_up(&times).map_or_else(|| self.evaluate(times), Ok)
    }

    /// `None` if the rows span too many steps, or the function fails for one.
    fn looked_up(&self, times: &ArrayRef) -> Option<ArrayRef> {
        let (low, high) =
            with_lanes!(times, values => range(values, times.nulls())?, _ => return None);
        let [first, last] = [low, high].map(|end| i32::try_from(end.div_euclid(self.step)).ok());
        let (first, last) = (first?, last?);
        let span = Some(last.abs_diff(first)).filter(|&span| (span as usize) < times.len() / 2)?;
        let starts = (first..=last).map(|number| i64::from(number).checked_mul(self.step));
        let starts = Int64Array::from(starts.collect::<Option<Vec<_>>>()?);
        let values = self.evaluate(cast(&starts, times.data_type()).ok()?).ok()?;
        let (numbers, _) = with_lanes!(
            times,
            ticks => floor_divide(Level::new(), ticks, self.step),
            _ => return None
        );
        // Under a NULL there may be any number.
        let place = |number: i32| number.wrapping_sub(first).cast_unsigned().min(span);
        let places = Vec::from_iter(numbers.into_iter().map(place));
        take(&values, &UInt32Array::new(places.into(), times.nulls().cloned()), None).ok()
    }

    fn evaluate(&self, times: ArrayRef) -> Result<ArrayRef> {
        evaluate_on(&self.function, &self.schema, times)
    }
}
