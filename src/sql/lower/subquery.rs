//! Subqueries in expressions, and references to the queries around them.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Column, DFSchema, Result, internal_err, plan_err};
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Subquery, cast};

use super::Lowering;
use super::compare::is_ordering;
use super::typed::Typed;
use crate::sql::logical_tools::{columns_of, inlined, projection, unused_name};

impl Lowering<'_> {
    pub(super) fn subquery_expr(&self, expr: Expr, schema: &DFSchema) -> Result<Typed> {
        let lower = |subquery| self.within(schema, || self.subquery(subquery));
        Ok(match expr {
            Expr::Exists(Exists { subquery, negated }) => {
                Typed::plain(Expr::Exists(Exists::new(lower(subquery)?, negated)))
            }
            Expr::ScalarSubquery(subquery) => {
                let expr = Expr::ScalarSubquery(lower(subquery)?);
                let field = expr.to_field(schema)?.1;
                Typed::marked(expr, &field)
            }
            Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                let (expr, subquery) = self.against_rows(*expr, lower(subquery)?, false, schema)?;
                Typed::plain(Expr::InSubquery(InSubquery::new(Box::new(expr), subquery, negated)))
            }
            Expr::SetComparison(SetComparison { expr, subquery, op, quantifier }) => {
                let (expr, subquery) =
                    self.against_rows(*expr, lower(subquery)?, is_ordering(op), schema)?;
                Typed::plain(Expr::SetComparison(SetComparison {
                    expr: Box::new(expr),
                    subquery,
                    op,
                    quantifier,
                }))
            }
            other => return internal_err!("{other} has no subquery"),
        })
    }

    pub(super) fn subquery(&self, subquery: Subquery) -> Result<Subquery> {
        let plan = self.plan(Arc::unwrap_or_clone(subquery.subquery))?;
        let is_nested = self.outer.borrow().len() > 1;
        self.reshapes_subqueries
            .update(|known| known || is_nested || !subquery.outer_ref_columns.is_empty());
        let references = subquery
            .outer_ref_columns
            .into_iter()
            .map(|column| Ok(self.expr(column, &DFSchema::empty())?.expr));
        Ok(Subquery {
            subquery: Arc::new(plan),
            outer_ref_columns: references.collect::<Result<_>>()?,
            ..subquery
        })
    }

    /// Runs `lower` with `outer` as the innermost enclosing query.
    pub(super) fn within<T>(&self, outer: &DFSchema, lower: impl FnOnce() -> T) -> T {
        self.outer.borrow_mut().push(Arc::new(outer.clone()));
        let result = lower();
        self.outer.borrow_mut().pop();
        result
    }

    pub(super) fn outer_field(&self, column: &Column) -> Option<FieldRef> {
        let outer = self.outer.borrow();
        outer
            .iter()
            .rev()
            .find_map(|schema| Some(Arc::clone(schema.qualified_field_from_column(column).ok()?.1)))
    }

    /// Makes a value, or a tuple of values, comparable with the rows of a subquery.
    fn against_rows(
        &self,
        expr: Expr,
        subquery: Subquery,
        ordered: bool,
        schema: &DFSchema,
    ) -> Result<(Expr, Subquery)> {
        let plan = &subquery.subquery;
        let columns = columns_of(plan.schema());
        let (tuple, values) = match expr {
            Expr::ScalarFunction(call) if columns.len() > 1 && call.func.name() == "struct" => {
                (Some(call.func), call.args)
            }
            single => (None, vec![single]),
        };
        if values.len() != columns.len() {
            return plan_err!(
                "a subquery of {} columns is compared with {} values",
                columns.len(),
                values.len()
            );
        }
        let (mut lefts, mut rights) = (Vec::new(), Vec::new());
        for (value, column) in values.into_iter().zip(&columns) {
            let sides = [
                (self.expr(value, schema)?, schema),
                (self.expr(column.clone(), plan.schema())?, &**plan.schema()),
            ];
            let (left, right) = self.comparable_across(sides, ordered)?;
            // DataFusion would widen it under the name that a correlation needs.
            let right = match (left.get_type(schema)?, right.get_type(plan.schema())?) {
                (DataType::Int16, DataType::Int8) => cast(right, DataType::Int16),
                _ => right,
            };
            lefts.push(left);
            rights.push(right);
        }
        let expr = match tuple {
            Some(tuple) => tuple.call(lefts),
            None => lefts.remove(0),
        };
        if rights == columns {
            return Ok((expr, subquery));
        }
        // In the subquery's own projection, and under names that no correlated column has.
        let (rights, input) = match &**plan {
            LogicalPlan::Projection(top) => {
                let merged = rights.into_iter().map(|value| inlined(value, top));
                (merged.collect::<Result<_>>()?, &top.input)
            }
            _ => (rights, plan),
        };
        let named = rights.into_iter().enumerate().map(|(index, value): (usize, Expr)| {
            value.alias(unused_name(format!("__value_{index}"), input.schema()))
        });
        let plan = projection(named.collect(), Arc::clone(input))?;
        Ok((expr, Subquery { subquery: Arc::new(plan), ..subquery }))
    }
}
