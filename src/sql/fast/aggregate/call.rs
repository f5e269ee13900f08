//! An aggregate call as the rows that it takes and its value on them.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, new_null_array};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::functions_aggregate::stddev::{Stddev, StddevPop};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::functions_aggregate::variance::{VariancePopulation, VarianceSample};
use datafusion::logical_expr::{ColumnarValue, GroupsAccumulator, Operator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, Literal};
use datafusion::physical_plan::aggregates::AggregateExec;

use super::Source;
use crate::compute::{Selection, true_rows};
use crate::sql::fast::kernel_exprs::{Expr, is_total, narrowed, on_kernels};
use crate::sql::fast::slots::Layout;
use crate::types::nested::is_enum;

/// The functions that skip NULLs, and whose states are known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::sql::fast) enum Simple {
    Count,
    Sum,
    Avg,
    Min,
    Max,
    /// A variance or a standard deviation.
    Spread,
}

#[derive(Debug)]
pub(super) struct Call {
    pub(super) stock: Arc<AggregateFunctionExpr>,
    pub(super) filter: Option<Expr>,
    /// With the keys of `ORDER BY` last.
    pub(super) arguments: Vec<Expr>,
    /// Whether the arguments may run on the rows that the filter drops.
    is_total: bool,
    /// For one of these, the one argument has not been widened, and `count(*)` has none.
    pub(super) simple: Option<Simple>,
    /// The type that the function takes first.
    pub(super) argument_type: DataType,
    /// Whether a row that the filter drops is a zero, as in `sum(CASE WHEN ... ELSE 0 END)`.
    pub(super) else_zero: bool,
    /// The values of the enum, if the call is its `count(DISTINCT ...)` on all rows.
    pub(super) distinct_members: Option<Layout>,
}

/// Whether the result is the same in whatever order the states of parts of a group are merged.
pub(in crate::sql::fast) fn states_merge_in_any_order(call: &Arc<AggregateFunctionExpr>) -> bool {
    let picks_by_order =
        matches!(call.fun().name(), "first_value" | "last_value" | "nth_value" | "any_value");
    let result = call.field();
    let is_summary = result.data_type().is_primitive() || *result.data_type() == DataType::Boolean;
    call.order_bys().is_empty() && !picks_by_order && (is_summary || simple(call).is_some())
}

pub(super) fn accumulator_of(
    call: &Arc<AggregateFunctionExpr>,
) -> Result<Box<dyn GroupsAccumulator>> {
    if call.groups_accumulator_supported() {
        return call.create_groups_accumulator();
    }
    let call = Arc::clone(call);
    Ok(Box::new(GroupsAccumulatorAdapter::new(move || call.create_accumulator())))
}

pub(in crate::sql::fast) fn simple(call: &AggregateFunctionExpr) -> Option<Simple> {
    let function = call.fun().inner();
    let kinds = [
        (function.is::<Count>(), Simple::Count),
        (function.is::<Sum>(), Simple::Sum),
        (function.is::<Avg>(), Simple::Avg),
        (function.is::<Min>(), Simple::Min),
        (function.is::<Max>(), Simple::Max),
        (function.is::<Stddev>() || function.is::<StddevPop>(), Simple::Spread),
        (function.is::<VarianceSample>() || function.is::<VariancePopulation>(), Simple::Spread),
    ];
    let is_plain =
        !call.is_distinct() && call.order_bys().is_empty() && call.expressions().len() == 1;
    kinds.into_iter().find_map(|(is, kind)| (is && is_plain).then_some(kind))
}

impl Call {
    /// `is_own` says whether the operator has its own way for a simple function of this type.
    pub(super) fn all(
        stock: &AggregateExec,
        source: &Source,
        is_own: fn(Simple, &DataType) -> bool,
    ) -> Result<Vec<Self>> {
        let schema = &*source.schema;
        let call = |(call, filter): (&Arc<AggregateFunctionExpr>, &Option<Expr>)| {
            let sort_keys = call.order_bys().iter().map(|key| Arc::clone(&key.expr));
            let arguments = call.expressions().into_iter().chain(sort_keys);
            let mut arguments =
                arguments.map(|argument| source.expr(&argument)).collect::<Result<Vec<_>>>()?;
            let (mut filter, mut else_zero) =
                (filter.as_ref().map(|filter| source.expr(filter)).transpose()?, false);
            let argument_type =
                arguments.first().map_or(Ok(DataType::Null), |first| first.data_type(schema))?;
            let simple = simple(call).filter(|&kind| is_own(kind, &argument_type));
            if let Some(kind) = simple {
                let mut value = Arc::clone(narrowed(&arguments[0], schema));
                if let Some((condition, then, is_zero)) = as_conditional(&value, schema)
                    && filter.is_none()
                    && (!is_zero || kind == Simple::Sum)
                {
                    (filter, value, else_zero) =
                        (Some(condition), Arc::clone(narrowed(&then, schema)), is_zero);
                }
                let is_present =
                    value.downcast_ref::<Literal>().is_some_and(|value| !value.value().is_null());
                arguments =
                    if kind == Simple::Count && is_present { Vec::new() } else { vec![value] };
            }
            let counts_distinct = call.fun().inner().is::<Count>() && call.is_distinct();
            let distinct_members = match &arguments[..] {
                [only] if counts_distinct && filter.is_none() => {
                    let field = only.return_field(schema)?;
                    is_enum(&field).then(|| Layout::new(&[field])).flatten()
                }
                _ => None,
            };
            let fast = |expr: Expr| Ok(on_kernels(expr, schema)?.data);
            Ok(Self {
                stock: Arc::clone(call),
                filter: filter.map(fast).transpose()?,
                is_total: arguments.iter().all(|argument| is_total(argument, schema)),
                arguments: arguments.into_iter().map(fast).collect::<Result<_>>()?,
                simple,
                argument_type,
                else_zero,
                distinct_members,
            })
        };
        stock.aggr_expr().iter().zip(stock.filter_expr()).map(call).collect()
    }

    /// The rows that the filter keeps, if there is one.
    pub(super) fn selection(&self, batch: &RecordBatch) -> Result<Option<Selection>> {
        let Some(filter) = &self.filter else { return Ok(None) };
        let mask = filter.evaluate(batch)?.into_array(batch.num_rows())?;
        Ok(Some(Selection::new(true_rows(as_boolean_array(&mask)?))))
    }

    /// The arguments on the kept rows alone.
    pub(super) fn kept_values(
        &self,
        batch: &RecordBatch,
        kept: Option<&Selection>,
    ) -> Result<Vec<ColumnarValue>> {
        let on = |batch: &RecordBatch| {
            self.arguments
                .iter()
                .map(|argument| argument.evaluate(batch))
                .collect::<Result<Vec<_>>>()
        };
        let Some(kept) = kept else { return on(batch) };
        if !self.is_total {
            return on(&kept.of_batch(batch)?);
        }
        let keep = |value| match value {
            ColumnarValue::Array(array) => Ok(ColumnarValue::Array(kept.of(&array)?)),
            constant => Ok(constant),
        };
        on(batch)?.into_iter().map(keep).collect()
    }

    /// The arguments on all rows. Where `mask` is false they are arbitrary.
    pub(super) fn all_values(
        &self,
        batch: &RecordBatch,
        mask: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let value = |argument: &Expr| match mask.filter(|_| !self.is_total) {
            Some(kept) if !kept.has_true() => {
                Ok(new_null_array(&argument.data_type(batch.schema_ref())?, kept.len()))
            }
            Some(kept) => argument.evaluate_selection(batch, kept)?.into_array(batch.num_rows()),
            None => argument.evaluate(batch)?.into_array(batch.num_rows()),
        };
        self.arguments.iter().map(value).collect()
    }
}

/// The condition and the value of a `CASE` with one branch, and whether its `ELSE` is 0, not NULL.
fn as_conditional(value: &Expr, schema: &Schema) -> Option<(Expr, Expr, bool)> {
    let case = value.downcast_ref::<CaseExpr>()?;
    let [(when, then)] = case.when_then_expr() else { return None };
    let is_zero = match case.else_expr().map(|otherwise| otherwise.downcast_ref::<Literal>()) {
        None => false,
        Some(otherwise) if otherwise?.value().is_null() => false,
        Some(otherwise) => {
            let otherwise = otherwise?.value();
            (ScalarValue::new_zero(&otherwise.data_type()).ok()? == *otherwise).then_some(true)?
        }
    };
    let type_of = |expr: &Expr| expr.data_type(schema).ok();
    let condition = match case.expr() {
        Some(operand) if type_of(operand)?.is_integer() && type_of(operand) == type_of(when) => {
            Arc::new(BinaryExpr::new(Arc::clone(operand), Operator::Eq, Arc::clone(when)))
        }
        None if type_of(when)? == DataType::Boolean => Arc::clone(when),
        _ => return None,
    };
    (type_of(then) == type_of(value)).then(|| (condition, Arc::clone(then), is_zero))
}
