//! Grouping, aggregates and window functions.

use std::mem::take;
use std::sync::Arc;

use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Window, WindowFrameUnits, WindowFunctionDefinition,
};

use super::Lowering;
use super::builtin::aggregate_rule;
use super::call::Outcome;
use super::expr::keeping_name;
use super::plan::{columns_of, project};
use super::typed::{Typed, map_children, refusal};

impl Lowering<'_> {
    pub(super) fn aggregate(&self, aggregate: Aggregate) -> Result<LogicalPlan> {
        let input = self.input(aggregate.input)?;
        let schema = input.schema();
        let keys = aggregate.group_expr.into_iter().map(|key| match key {
            Expr::GroupingSet(_) => map_children(key, |key| self.output(key, schema)),
            _ => self.output(key, schema),
        });
        let keys = keys.collect::<Result<_>>()?;
        let (calls, results) = self.summaries(aggregate.aggr_expr, schema)?;
        self.with_results(LogicalPlan::Aggregate(Aggregate::try_new(input, keys, calls)?), results)
    }

    pub(super) fn window(&self, window: Window) -> Result<LogicalPlan> {
        let input = self.input(window.input)?;
        let (calls, results) = self.summaries(window.window_expr, input.schema())?;
        self.with_results(LogicalPlan::Window(Window::try_new(calls, input)?), results)
    }

    fn summaries(
        &self,
        calls: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<(Vec<Expr>, Vec<Option<Outcome>>)> {
        let lowered = calls.into_iter().map(|call| {
            let mut result = None;
            let call = keeping_name(call, |call| self.summary(call, &mut result, schema))?;
            Ok((call, result))
        });
        lowered.collect()
    }

    /// Lowers a call of an aggregate or window function, and says what its result holds.
    fn summary(
        &self,
        mut call: Expr,
        result: &mut Option<Outcome>,
        schema: &DFSchema,
    ) -> Result<Expr> {
        let (function, args, distinct, filter, order_by) = match &mut call {
            Expr::Alias(_) => return keeping_name(call, |call| self.summary(call, result, schema)),
            Expr::AggregateFunction(call) => {
                let (function, params) = (
                    WindowFunctionDefinition::AggregateUDF(Arc::clone(&call.func)),
                    &mut call.params,
                );
                (
                    function,
                    &mut params.args,
                    params.distinct,
                    &mut params.filter,
                    &mut params.order_by,
                )
            }
            Expr::WindowFunction(call) => {
                let (function, params) = (call.fun.clone(), &mut call.params);
                let keys =
                    take(&mut params.partition_by).into_iter().map(|key| self.key(key, schema));
                params.partition_by = keys.collect::<Result<_>>()?;
                let frame = &params.window_frame;
                if let (WindowFrameUnits::Range, false, Some(key)) =
                    (frame.units, frame.free_range(), params.order_by.first())
                {
                    self.expr(key.expr.clone(), schema)?.into_plain("RANGE with an offset")?;
                }
                (
                    function,
                    &mut params.args,
                    params.distinct,
                    &mut params.filter,
                    &mut params.order_by,
                )
            }
            other => return plan_err!("expected an aggregate or window function, found {other}"),
        };
        *filter = filter
            .take()
            .map(|filter| self.predicate(*filter, schema).map(Box::new))
            .transpose()?;
        *order_by = self.sort_keys(take(order_by), schema)?;

        let typed =
            take(args).into_iter().map(|arg| self.expr(arg, schema)).collect::<Result<Vec<_>>>()?;
        let enums = typed.iter().find_map(|arg| arg.enums.clone());
        let Some(enums) = enums.filter(|_| !self.registry.is_enum_aware(function.name())) else {
            *args = typed.into_iter().map(Typed::into_marked).collect();
            return Ok(call);
        };
        let mut rule = aggregate_rule(&function).ok_or_else(|| refusal(function.name(), &enums))?;
        // With `DISTINCT`, DataFusion wants the sort keys to be the arguments.
        rule.ordered |= distinct && !order_by.is_empty();
        let value_type;
        (*args, value_type) = self.arguments(rule, function.name(), typed, schema)?;
        *result = self.result(rule, value_type.as_ref(), call.get_type(schema)?)?;
        Ok(call)
    }

    /// Gives the last columns of `plan` their types. That takes a projection, since these nodes
    /// hold nothing but bare calls.
    fn with_results(
        &self,
        plan: LogicalPlan,
        results: Vec<Option<Outcome>>,
    ) -> Result<LogicalPlan> {
        if results.iter().all(Option::is_none) {
            return Ok(plan);
        }
        let mut columns = columns_of(plan.schema());
        let first = columns.len() - results.len();
        for (column, result) in columns[first..].iter_mut().zip(results) {
            *column = self.finish(column.clone(), result, plan.schema())?.into_marked();
        }
        project(plan, columns)
    }
}
