//! Grouping, aggregates and window functions.

use std::mem::take;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, Result, plan_err};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Window, WindowFrameUnits, WindowFunctionDefinition,
};

use super::Lowering;
use super::builtin::aggregate_rule;
use super::call::Outcome;
use super::ordered::as_counted;
use super::plan::{typed_columns, typed_projection, typed_schema};
use super::typed::{Typed, refusal};
use crate::sql::functions::{Tag, call};
use crate::sql::logical_tools::{keeping_name, map_children};
use crate::sql::workarounds::guarded_casts::{can_fail, only_if};
use crate::types::nested::is_enum;

/// A call among the last columns of an aggregate or a window.
struct Summary {
    /// The column as the nodes above refer to it, if the call's result has yet to be converted.
    converted: Option<Expr>,
    result: Option<Outcome>,
}

impl Lowering<'_> {
    pub(super) fn aggregate(&self, aggregate: Aggregate) -> Result<LogicalPlan> {
        let input = self.input(aggregate.input)?;
        let (schema, mut typed_keys) = (input.schema(), Vec::new());
        let mut lower = |key| {
            let key = Typed::column(key, |key| Ok(with_hint(self.expr(key, schema)?)))?;
            typed_keys.push(key.clone());
            Ok(key.expr)
        };
        let keys = aggregate.group_expr.into_iter().map(|key| match key {
            Expr::GroupingSet(_) => map_children(key, &mut lower),
            _ => lower(key),
        });
        let keys = keys.collect::<Result<_>>()?;
        let (calls, summaries) = self.summaries(aggregate.aggr_expr, schema)?;
        let mut node = Aggregate::try_new(input, keys, calls)?;
        let mut columns = typed_columns(&node.schema);
        for (column, key) in columns.iter_mut().zip(grouping_set_to_exprlist(&node.group_expr)?) {
            let typed = typed_keys.iter().find(|typed| typed.expr == *key);
            column.enums = typed.and_then(|typed| typed.enums.clone());
        }
        node.schema = typed_schema(&node.schema, &with_results(columns, &summaries))?;
        self.with_conversions(LogicalPlan::Aggregate(node), summaries)
    }

    pub(super) fn window(&self, window: Window) -> Result<LogicalPlan> {
        let input = self.input(window.input)?;
        let (calls, summaries) = self.summaries(window.window_expr, input.schema())?;
        let mut node = Window::try_new(calls, input)?;
        node.schema =
            typed_schema(&node.schema, &with_results(typed_columns(&node.schema), &summaries))?;
        self.with_conversions(LogicalPlan::Window(node), summaries)
    }

    fn summaries(&self, calls: Vec<Expr>, schema: &DFSchema) -> Result<(Vec<Expr>, Vec<Summary>)> {
        let lowered = calls.into_iter().map(|call| {
            let mut result = None;
            let call = keeping_name(call, |call| {
                let lowered;
                (lowered, result) = self.summary(call, schema)?;
                Ok(lowered)
            })?;
            if result
                .as_ref()
                .is_none_or(|Outcome { computed, wanted }| is_enum(wanted) && computed == wanted)
            {
                return Ok((call, Summary { converted: None, result }));
            }
            // Under another name, since DataFusion takes columns of one name for the same.
            let (qualifier, name) = call.qualified_name();
            let call = call.unalias().alias(format!("__codes_of_{name}"));
            Ok((
                call,
                Summary { converted: Some(Expr::Column(Column::new(qualifier, name))), result },
            ))
        });
        lowered.collect()
    }

    /// Lowers a call of an aggregate or window function, and says what its result holds.
    pub(super) fn summary(
        &self,
        mut call: Expr,
        schema: &DFSchema,
    ) -> Result<(Expr, Option<Outcome>)> {
        let is_window = matches!(call, Expr::WindowFunction(_));
        let (function, args, distinct, filter, order_by) = match &mut call {
            Expr::Alias(alias) => return self.summary(take(&mut *alias.expr), schema),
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

        let typed = take(args).into_iter().map(|arg| {
            let arg = self.expr(arg, schema)?;
            // DataFusion's windows evaluate an argument also on the rows that the filter drops.
            Ok(match filter.as_deref() {
                Some(guard) if is_window && can_fail(&arg.expr) => {
                    arg.map(|value| only_if(guard.clone(), value, None))
                }
                _ => arg,
            })
        });
        let typed = typed.collect::<Result<Vec<_>>>()?;
        let enums = typed.iter().find_map(|arg| arg.enums.clone());
        let Some(enums) = enums.filter(|_| !self.registry.is_enum_aware(function.name())) else {
            *args = typed.into_iter().map(Typed::into_marked).collect();
            let field = (!args.is_empty() && aggregate_rule(&function).is_none())
                .then(|| call.to_field(schema).ok())
                .flatten();
            let own = field.map(|(_, field)| field).filter(|field| is_enum(field));
            return Ok((call, own.map(|own| Outcome { computed: Arc::clone(&own), wanted: own })));
        };
        let mut rule = aggregate_rule(&function).ok_or_else(|| refusal(function.name(), &enums))?;
        // With `DISTINCT`, DataFusion wants the sort keys to be the arguments.
        rule.ordered |= distinct && !order_by.is_empty();
        let first = typed[0].clone();
        let value_type;
        (*args, value_type) = self.arguments(rule, function.name(), typed, schema)?;
        as_counted(&mut call, &first)?;
        let result = self.result(rule, value_type.as_ref(), call.get_type(schema)?)?;
        Ok((call, result))
    }

    /// Turns ranks back into codes, and marks the enums in lists. That takes a projection, since
    /// these nodes hold nothing but bare calls.
    fn with_conversions(&self, plan: LogicalPlan, summaries: Vec<Summary>) -> Result<LogicalPlan> {
        if summaries.iter().all(|summary| summary.converted.is_none()) {
            return Ok(plan);
        }
        let mut columns = typed_columns(plan.schema());
        let first = columns.len() - summaries.len();
        for (column, Summary { converted, result }) in columns[first..].iter_mut().zip(summaries) {
            if let Some(name) = converted {
                let codes = take(&mut column.expr);
                *column = Typed::column(name, |_| self.finish(codes, result, plan.schema()))?;
            }
        }
        typed_projection(columns, plan)
    }
}

/// The columns of a node, with the types that its calls compute.
fn with_results(mut columns: Vec<Typed>, summaries: &[Summary]) -> Vec<Typed> {
    for (column, summary) in columns.iter_mut().rev().zip(summaries.iter().rev()) {
        column.enums = summary.result.as_ref().map(|result| Arc::clone(&result.computed));
    }
    columns
}

/// A computed key says its type, by which the physical plan can group without hashing.
fn with_hint(key: Typed) -> Typed {
    match (key.enums.clone(), &key.expr) {
        (_, Expr::Column(_) | Expr::Literal(..)) => key,
        (Some(field), _) if is_enum(&field) => key.map(|codes| call(Tag::hint(&field), [codes])),
        _ => key,
    }
}
