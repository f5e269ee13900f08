//! Getting expressions on enums past the SQL planner's checks, which see only integers.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::functions_nested::make_array::make_array_udf;
use datafusion::functions_nested::planner::{FieldAccessPlanner, NestedFunctionPlanner};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::planner::{
    ExprPlanner, PlannerResult, RawAggregateExpr, RawBinaryExpr, RawFieldAccessExpr, RawScalarExpr,
    RawWindowExpr,
};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, ScalarUDF, SortExpr, TryCast};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use crate::sql::catalog::{Registry, Regtype};
use crate::sql::functions::{Provisional, WrittenCast, call};
use crate::sql::lower::{expr_has_enums, is_builtin, true_field};
use crate::types::nested::{has_enum, is_enum};

#[derive(Debug)]
pub(in crate::sql) struct EnumExprPlanner(pub(in crate::sql) Arc<Registry>);

impl EnumExprPlanner {
    /// The call with the type that lowering will give it, if the planner would give it another.
    fn with_true_type(
        &self,
        function: &Arc<ScalarUDF>,
        args: &[Expr],
        schema: &DFSchema,
    ) -> Option<Expr> {
        if !args.iter().any(|arg| expr_has_enums(arg, schema)) {
            return None;
        }
        let planned = function.call(args.to_vec());
        let stock = planned.to_field(schema).ok().map(|(_, field)| field);
        let field = match (true_field(planned.clone(), schema, &self.0), &stock) {
            (Ok(field), Some(stock))
                if stock.data_type() == field.data_type()
                    && stock.metadata() == field.metadata() =>
            {
                return None;
            }
            (Ok(field), _) => field,
            // The analyzer has the last word, as it knows the types of all columns.
            (Err(_), Some(_)) => return None,
            (Err(_), None) => Provisional::cell().field?,
        };
        Some(match stock.is_some() && !is_builtin(function) {
            true => call(Provisional::value(field), [planned]),
            false => {
                call(Provisional { function: Some(Arc::clone(function)), field: Some(field) }, args)
            }
        })
    }

    /// What one of DataFusion's planners makes of an operator, with the true type of each call.
    fn retyped<T>(&self, planned: PlannerResult<T>, schema: &DFSchema) -> PlannerResult<T> {
        match planned {
            PlannerResult::Planned(expr) => PlannerResult::Planned(self.retyped_call(expr, schema)),
            original => original,
        }
    }

    fn retyped_call(&self, expr: Expr, schema: &DFSchema) -> Expr {
        let Expr::ScalarFunction(ScalarFunction { func, args }) = &expr else { return expr };
        self.with_true_type(func, args, schema).unwrap_or(expr)
    }

    /// The name of a type is its OID where it meets a number.
    fn as_oid_beside(&self, value: Expr, other: &Expr, schema: &DFSchema) -> Expr {
        let is_type = matches!(&value, Expr::ScalarFunction(call) if [Regtype::NAME, "pg_typeof"].contains(&call.name()));
        if is_type && other.get_type(schema).is_ok_and(|known| known.is_integer()) {
            let [_, oid] = Regtype::both(&self.0.shared());
            return call(oid, [value]);
        }
        value
    }

    /// The true type of an operand, if it has enums. An operator's result has none.
    fn enums_in(&self, operand: &Expr, schema: &DFSchema) -> Option<Arc<Field>> {
        let may_have = !matches!(operand, Expr::BinaryExpr(_)) && expr_has_enums(operand, schema);
        may_have
            .then(|| true_field(operand.clone(), schema, &self.0).ok())?
            .filter(|field| has_enum(field))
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
        let typed = self.with_true_type(&raw.func, &raw.args, schema);
        Ok(typed.map_or(PlannerResult::Original(raw), PlannerResult::Planned))
    }

    fn plan_array_literal(
        &self,
        items: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<PlannerResult<Vec<Expr>>> {
        let typed = self.with_true_type(&make_array_udf(), &items, schema);
        Ok(typed.map_or(PlannerResult::Original(items), PlannerResult::Planned))
    }

    fn plan_field_access(
        &self,
        raw: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        if self.enums_in(&raw.expr, schema).is_none() {
            return Ok(PlannerResult::Original(raw));
        }
        Ok(self.retyped(FieldAccessPlanner.plan_field_access(raw, schema)?, schema))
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
        let raw = match raw {
            RawBinaryExpr { op: op @ (Eq | NotEq), left, right } => {
                let left = self.as_oid_beside(left, &right, schema);
                RawBinaryExpr { op, right: self.as_oid_beside(right, &left, schema), left }
            }
            other => other,
        };
        // Left bare, a parameter would be given the storage type, and `EXECUTE` would cast to it.
        let is_untyped =
            |expr: &Expr| matches!(expr, Expr::Placeholder(parameter) if parameter.field.is_none());
        let is_comparison = matches!(raw.op, Eq | NotEq | Lt | LtEq | Gt | GtEq | Spaceship);
        if is_comparison && !is_untyped(&raw.left) && !is_untyped(&raw.right) {
            return Ok(PlannerResult::Original(raw));
        }
        let enums = [&raw.left, &raw.right].map(|operand| self.enums_in(operand, schema));
        if enums.iter().all(Option::is_none) {
            return Ok(PlannerResult::Original(raw));
        }
        let RawBinaryExpr { op, left, right } =
            match NestedFunctionPlanner.plan_binary_op(raw, schema)? {
                PlannerResult::Original(raw) => raw,
                planned => return Ok(self.retyped(planned, schema)),
            };
        let typed_as = |data_type: DataType, operand: Expr| {
            call(Provisional::value(Arc::new(Field::new("", data_type, true))), [operand])
        };
        let has_label = enums.iter().flatten().any(|field| is_enum(field));
        let [left, right] = [left, right].map(|operand| match op {
            _ if is_comparison && has_label && is_untyped(&operand) => {
                typed_as(DataType::Utf8, operand)
            }
            _ if is_comparison => operand,
            // These get the operator as far as lowering, which knows what it makes of an enum.
            And | Or => typed_as(DataType::Boolean, operand),
            Plus | Minus | Multiply | Divide | Modulo => typed_as(DataType::Int64, operand),
            StringConcat | PGRegexMatch | PGRegexIMatch | PGRegexNotMatch | PGRegexNotIMatch
            | PGLikeMatch | PGILikeMatch | PGNotLikeMatch | PGNotILikeMatch => {
                typed_as(DataType::Utf8, operand)
            }
            _ => operand,
        });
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
