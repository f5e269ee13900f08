//! Lowering an expression: the walk, and the nodes that need no file of their own.

use std::sync::Arc;

use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::{BinaryExpr, Case, Cast, Expr, ExprSchemable, Operator, TryCast};

use super::Lowering;
use super::compare::{Against, is_comparison};
use super::members::is_pattern;
use super::typed::Typed;
use crate::sql::functions::CastMode;
use crate::sql::logical_tools::map_children;
use crate::types::nested::{has_enum, is_enum};

impl Lowering<'_> {
    #[recursive::recursive]
    pub(super) fn expr(&self, expr: Expr, schema: &DFSchema) -> Result<Typed> {
        let lower = |expr: Box<Expr>| self.expr(*expr, schema);
        Ok(match expr {
            Expr::Column(ref column) => match schema.qualified_field_from_column(column) {
                Ok((_, field)) => Typed::marked(expr.clone(), field),
                Err(_) => Typed::plain(expr),
            },
            Expr::OuterReferenceColumn(planned, column) => {
                let field = self.outer_field(&column).unwrap_or(planned);
                Typed::marked(Expr::OuterReferenceColumn(Arc::clone(&field), column), &field)
            }
            Expr::Literal(ref value, None) if !value.data_type().is_nested() => Typed::plain(expr),
            Expr::Literal(..) | Expr::ScalarVariable(..) => {
                match (expr.to_field(schema)?.1, expr) {
                    (field, Expr::Literal(code, _)) if is_enum(&field) => {
                        Typed::codes(Expr::Literal(code, None), &field)
                    }
                    (field, other) => Typed::marked(other, &field),
                }
            }
            Expr::Placeholder(mut parameter) => {
                // The planner guesses a parameter's type from its neighbour, but a label is text.
                parameter.field = parameter.field.filter(|field| !has_enum(field));
                Typed::plain(Expr::Placeholder(parameter))
            }
            Expr::Alias(alias) => {
                let value = self.expr(*alias.expr, schema)?;
                // Inside an expression, a name means nothing and would hide a constant.
                match alias.metadata {
                    Some(_) => {
                        value.map(|expr| Expr::Alias(Alias { expr: Box::new(expr), ..alias }))
                    }
                    None => value,
                }
            }
            Expr::Cast(Cast { expr, field }) => {
                self.cast(lower(expr)?, &self.current(&field)?, CastMode::CAST, schema)?
            }
            Expr::TryCast(TryCast { expr, field }) => {
                self.cast(lower(expr)?, &self.current(&field)?, CastMode::TRY_CAST, schema)?
            }
            Expr::IsNull(_) | Expr::IsNotNull(_) => {
                Typed::plain(map_children(expr, |child| Ok(self.expr(child, schema)?.expr))?)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_comparison(op) => {
                Typed::plain(self.compare(lower(left)?, op, lower(right)?, schema)?)
            }
            Expr::Between(between) => Typed::plain(self.between(between, schema)?),
            Expr::InList(list) => Typed::plain(self.in_list(list, schema)?),
            _ if is_pattern(&expr) => Typed::plain(self.pattern(expr, schema)?),
            Expr::Case(case) => self.case(case, schema)?,
            Expr::ScalarFunction(call) => self.call(call, schema)?,
            Expr::Exists(_)
            | Expr::InSubquery(_)
            | Expr::SetComparison(_)
            | Expr::ScalarSubquery(_) => self.subquery_expr(expr, schema)?,
            Expr::AggregateFunction(_) | Expr::WindowFunction(_) if self.is_inferring => {
                let (call, result) = self.summary(expr, schema)?;
                self.finish(call, result, schema)?
            }
            // Only here, so that a node that DataFusion adds later is refused too.
            other => {
                let operation = operation_of(&other);
                Typed::plain(map_children(other, |child| {
                    self.expr(child, schema)?.into_plain(&operation)
                })?)
            }
        })
    }

    fn case(&self, case: Case, schema: &DFSchema) -> Result<Typed> {
        let lower = |expr: Box<Expr>| self.expr(*expr, schema);
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for (when, then) in case.when_then_expr {
            conditions.push(lower(when)?);
            results.push(lower(then)?);
        }
        results.extend(case.else_expr.map(lower).transpose()?);

        let (operand, conditions) = match case.expr.map(lower).transpose()? {
            None => (
                None,
                conditions
                    .into_iter()
                    .map(|when| when.into_plain("WHEN"))
                    .collect::<Result<_>>()?,
            ),
            Some(operand) => self.case_operands(operand, conditions, schema)?,
        };
        let common = self.unify(&mut results, "CASE", schema)?;
        let mut results = results.into_iter().map(|result| result.into_codes().map(Box::new));
        let arms = conditions
            .into_iter()
            .zip(&mut results)
            .map(|(when, then)| Ok((Box::new(when), then?)));
        let arms = arms.collect::<Result<_>>()?;
        let case = Expr::Case(Case::new(operand.map(Box::new), arms, results.next().transpose()?));
        Ok(match common {
            Some(common) => Typed::codes(case, &common),
            None => Typed::plain(case),
        })
    }

    /// The operand and the values of `CASE x WHEN ...`, or else no operand and comparisons.
    fn case_operands(
        &self,
        operand: Typed,
        values: Vec<Typed>,
        schema: &DFSchema,
    ) -> Result<(Option<Expr>, Vec<Expr>)> {
        if operand.enums.is_none() && values.iter().all(|value| value.enums.is_none()) {
            return Ok((Some(operand.expr), values.into_iter().map(|value| value.expr).collect()));
        }
        let pairs = match self.against_all(&operand, values, schema)? {
            Against::One(operand, values) => return Ok((Some(operand), values)),
            Against::Each(pairs) => pairs,
        };
        if operand.expr.is_volatile() {
            return plan_err!("CASE on a volatile enum takes only constants after WHEN");
        }
        Ok((None, pairs.into_iter().map(|(left, right)| left.eq(right)).collect()))
    }

    /// A column of a node, under the name that it had.
    pub(super) fn output(&self, expr: Expr, schema: &DFSchema) -> Result<Typed> {
        Typed::column(expr, |expr| self.expr(expr, schema))
    }

    pub(super) fn predicate(&self, expr: Expr, schema: &DFSchema) -> Result<Expr> {
        self.expr(expr, schema)?.into_plain("a condition")
    }

    /// An expression of which only equality matters.
    pub(super) fn key(&self, expr: Expr, schema: &DFSchema) -> Result<Expr> {
        self.expr(expr, schema)?.into_codes()
    }
}

fn operation_of(expr: &Expr) -> String {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => {
            op.to_string()
        }
        Expr::BinaryExpr(binary) => format!("the operator {}", binary.op),
        Expr::Negative(_) => "the operator -".into(),
        Expr::HigherOrderFunction(call) => call.func.name().into(),
        Expr::Not(_) => "NOT".into(),
        Expr::IsTrue(_) | Expr::IsNotTrue(_) => "IS TRUE".into(),
        Expr::IsFalse(_) | Expr::IsNotFalse(_) => "IS FALSE".into(),
        other => other.variant_name().into(),
    }
}
