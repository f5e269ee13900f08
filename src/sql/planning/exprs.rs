//! Getting expressions on enums past the SQL planner's checks, which see only integers.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::functions_nested::make_array::make_array_udf;
use datafusion::logical_expr::planner::{
    ExprPlanner, PlannerResult, RawAggregateExpr, RawBinaryExpr, RawScalarExpr, RawWindowExpr,
};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, ScalarUDF, SortExpr, TryCast};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use crate::sql::catalog::Registry;
use crate::sql::functions::{Provisional, WrittenCast, call};
use crate::sql::lower::{expr_has_enums, is_builtin, lower_expr};
use crate::types::nested::{self, has_enum};

#[derive(Debug)]
pub(in crate::sql) struct EnumExprPlanner(pub(in crate::sql) Arc<Registry>);

impl EnumExprPlanner {
    /// The call with the type that lowering will give it, if it has to do with enums.
    fn with_true_type(
        &self,
        function: &Arc<ScalarUDF>,
        args: &[Expr],
        schema: &DFSchema,
    ) -> Result<Option<Expr>> {
        if !args.iter().any(|arg| expr_has_enums(arg, schema)) {
            return Ok(None);
        }
        let planned = function.call(args.to_vec());
        let stock = planned.to_field(schema).map(|(_, field)| field);
        Ok(match lower_expr(planned, schema, &self.0) {
            Ok((_, field))
                if stock.as_ref().is_ok_and(|stock| {
                    stock.data_type() == field.data_type() && stock.metadata() == field.metadata()
                }) =>
            {
                None
            }
            Ok((_, field)) if is_builtin(function) => {
                Some(call(Provisional { function: Some(Arc::clone(function)), field }, args))
            }
            Ok((_, field)) => Some(call(Provisional::value(field), [function.call(args.to_vec())])),
            // The analyzer has the last word, as it knows the types of all columns.
            Err(_) if stock.is_ok() => None,
            Err(error) => return Err(error),
        })
    }
}

impl ExprPlanner for EnumExprPlanner {
    fn plan_scalar(
        &self,
        raw: RawScalarExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawScalarExpr>> {
        if raw.func.inner().is::<Provisional>() {
            return Ok(PlannerResult::Original(raw));
        }
        Ok(self
            .with_true_type(&raw.func, &raw.args, schema)?
            .map_or(PlannerResult::Original(raw), PlannerResult::Planned))
    }

    fn plan_array_literal(
        &self,
        items: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<PlannerResult<Vec<Expr>>> {
        Ok(self
            .with_true_type(&make_array_udf(), &items, schema)?
            .map_or(PlannerResult::Original(items), PlannerResult::Planned))
    }

    fn plan_aggregate(&self, mut raw: RawAggregateExpr) -> Result<PlannerResult<RawAggregateExpr>> {
        shorten_casts(&mut raw.filter, &mut raw.order_by)?;
        Ok(PlannerResult::Original(raw))
    }

    fn plan_window(&self, mut raw: RawWindowExpr) -> Result<PlannerResult<RawWindowExpr>> {
        shorten_casts(&mut raw.filter, &mut raw.order_by)?;
        Ok(PlannerResult::Original(raw))
    }

    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        use BinaryOperator::*;
        let RawBinaryExpr { op, mut left, mut right } = raw;
        let as_text = |expr: Expr| {
            call(Provisional::value(Arc::new(Field::new("", DataType::Utf8, true))), [expr])
        };
        let is_enum = |expr: &Expr| {
            expr_has_enums(expr, schema)
                && lower_expr(expr.clone(), schema, &self.0)
                    .is_ok_and(|(_, field)| nested::is_enum(&field))
        };
        // Left bare, a parameter would be given the storage type, and `EXECUTE` would cast to it.
        let is_untyped =
            |expr: &Expr| matches!(expr, Expr::Placeholder(parameter) if parameter.field.is_none());
        match op {
            PGRegexMatch | PGRegexIMatch | PGRegexNotMatch | PGRegexNotIMatch | PGLikeMatch
            | PGILikeMatch | PGNotLikeMatch | PGNotILikeMatch
                if is_enum(&left) =>
            {
                left = as_text(left)
            }
            _ if is_untyped(&right) && is_enum(&left) => right = as_text(right),
            _ if is_untyped(&left) && is_enum(&right) => left = as_text(left),
            _ => {}
        }
        Ok(PlannerResult::Original(RawBinaryExpr { op, left, right }))
    }
}

fn shorten_casts(filter: &mut Option<Box<Expr>>, order_by: &mut [SortExpr]) -> Result<()> {
    for expr in
        filter.as_deref_mut().into_iter().chain(order_by.iter_mut().map(|key| &mut key.expr))
    {
        let shortened = std::mem::take(expr).transform_up(|expr| {
            Ok(match expr {
                Expr::Cast(Cast { expr, field }) if has_enum(&field) => {
                    Transformed::yes(call(WrittenCast::new(field, false), [*expr]))
                }
                Expr::TryCast(TryCast { expr, field }) if has_enum(&field) => {
                    Transformed::yes(call(WrittenCast::new(field, true), [*expr]))
                }
                other => Transformed::no(other),
            })
        });
        *expr = shortened?.data;
    }
    Ok(())
}
