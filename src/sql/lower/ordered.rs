//! `mode`, `percentile_disc` and `median` of an enum.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{AggregateUDF, Expr, WindowFunctionDefinition, lit};

use super::builtin::aggregate_rule;
use super::typed::{Typed, refusal};
use crate::sql::functions::Ordered;
use crate::types::nested::is_enum;

/// The call as one of [`Ordered`], if it is an ordered statistic. Its enum has been lowered.
pub(super) fn as_counted(call: &mut Expr, value: &Typed) -> Result<()> {
    let mut no_order = Vec::new();
    let (function, args, within_group) = match call {
        Expr::AggregateFunction(call) => {
            (&mut call.func, &mut call.params.args, &mut call.params.order_by)
        }
        Expr::WindowFunction(call) => match &mut call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => {
                (function, &mut call.params.args, &mut no_order)
            }
            WindowFunctionDefinition::WindowUDF(_) => return Ok(()),
        },
        _ => return Ok(()),
    };
    let is_median =
        function.name() == "median" && aggregate_rule(&Arc::clone(function).into()).is_some();
    let (counted, fraction) = match (function.inner().downcast_ref(), &args[..]) {
        (None, [_]) if is_median => (Ordered::Percentile, 0.5),
        (None, _) => return Ok(()),
        (Some(Ordered::Mode), [_]) => (Ordered::Mode, 0.0),
        (Some(Ordered::Percentile), [_, fraction]) => (Ordered::Percentile, fraction_of(fraction)?),
        (Some(Ordered::Mode), _) => {
            return plan_err!("write mode(e), or mode() WITHIN GROUP (ORDER BY e)");
        }
        (Some(_), _) => return plan_err!("write percentile_disc(0.5) WITHIN GROUP (ORDER BY e)"),
    };
    if let Some(nested) = value.enums.as_ref().filter(|field| !is_enum(field)) {
        return Err(refusal(function.name(), nested));
    }
    let descending = std::mem::take(within_group).first().is_some_and(|key| !key.asc && !is_median);
    args.truncate(1);
    args.extend([lit(fraction), lit(descending)]);
    *function = Arc::new(AggregateUDF::from(counted));
    Ok(())
}

fn fraction_of(expr: &Expr) -> Result<f64> {
    let constant =
        Typed::plain(expr.clone()).constant().filter(|value| value.data_type().is_numeric());
    match constant.and_then(|value| value.cast_to(&DataType::Float64).ok()) {
        Some(ScalarValue::Float64(Some(fraction))) if (0.0..=1.0).contains(&fraction) => {
            Ok(fraction)
        }
        _ => plan_err!("percentile_disc takes a constant from 0 to 1, found {expr}"),
    }
}
