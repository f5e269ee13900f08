//! Where the value of an expression comes from, and what it is used as.

use super::super::origin::Origin;
use super::super::suspect;
use super::{Flow, find, leaf_of};
use crate::sql::functions::{Convert, EnumBound, EnumRange, Provisional, WrittenCast};
use crate::sql::lower::builtin::{Role, Rule, aggregate_rule, scalar_rule, struct_step};
use crate::sql::lower::compare::{is_comparison, is_ordering};
use crate::sql::lower::typed::plain_field;
use crate::sql::workarounds::implicit_casts::may_be_implicit;
use crate::types::nested::{has_enum, is_text, short_type_name};
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, LogicalPlan, ScalarUDF, SortExpr, TryCast, WindowFunctionDefinition,
};

/// Whether the planner may have made this cast, to fit a value to a column that has enums.
fn is_to_column(cast: &Cast) -> bool {
    let to = cast.field.data_type();
    let is_codes = matches!(to, DataType::Int8 | DataType::Int16) || has_enum(&cast.field);
    is_codes && (may_be_implicit(cast, to) || !cast.field.name().is_empty())
}

impl Flow<'_> {
    pub(super) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Origin>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    #[recursive::recursive]
    pub(super) fn expr(&mut self, expr: &Expr) -> Result<Origin> {
        let in_scope = |skipped: usize, column: &Column| {
            let mut scopes = self.scopes.iter().rev().skip(skipped);
            Ok(scopes.find_map(|scope| find(scope, column)).unwrap_or_default())
        };
        match expr {
            Expr::Column(column) => in_scope(0, column),
            Expr::OuterReferenceColumn(_, column) => in_scope(1, column),
            Expr::Literal(value, _) => Ok(Origin {
                suspects: suspect(expr).into_iter().collect(),
                has_constants: value.try_as_str().flatten().is_some(),
                ..Origin::default()
            }),
            Expr::Alias(alias) => self.expr(&alias.expr),
            Expr::Cast(cast) if self.is_write && is_to_column(cast) => self.expr(&cast.expr),
            Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
                self.cast(expr, field)
            }
            Expr::IsNull(value) | Expr::IsNotNull(value) => {
                self.expr(value).map(|_| Origin::default())
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_ordering(*op) => {
                self.order([&**left, right])
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_comparison(*op) => {
                self.compare([&**left, right])
            }
            Expr::Between(range) => self.order([&*range.expr, &range.low, &range.high]),
            Expr::InList(list) => self.compare([&*list.expr].into_iter().chain(&list.list)),
            Expr::Case(case) => {
                let (whens, thens): (Vec<_>, Vec<_>) =
                    case.when_then_expr.iter().map(|(when, then)| (&**when, &**then)).unzip();
                self.compare(case.expr.as_deref().into_iter().chain(whens))?;
                let results = self.exprs(thens.into_iter().chain(case.else_expr.as_deref()))?;
                self.uses.merge(results)
            }
            Expr::ScalarSubquery(subquery) => {
                Ok(self.plan(&subquery.subquery)?.pop().unwrap_or_default())
            }
            Expr::Exists(exists) => self.plan(&exists.subquery.subquery).map(|_| Origin::default()),
            Expr::InSubquery(test) => {
                self.compare_with_rows(&test.expr, &test.subquery.subquery, false)
            }
            Expr::SetComparison(test) => {
                self.compare_with_rows(&test.expr, &test.subquery.subquery, is_ordering(test.op))
            }
            Expr::ScalarFunction(call) => match call.func.inner().downcast_ref() {
                Some(Provisional { function: Some(function), .. }) => {
                    self.call(function, &call.args)
                }
                _ => self.call(&call.func, &call.args),
            },
            Expr::AggregateFunction(call) => {
                self.exprs(call.params.filter.as_deref())?;
                self.sort_keys(&call.params.order_by)?;
                let function = WindowFunctionDefinition::AggregateUDF(call.func.clone());
                self.by_rule(aggregate_rule(&function), &call.params.args)
            }
            Expr::WindowFunction(call) => {
                self.exprs(
                    call.params.filter.as_deref().into_iter().chain(&call.params.partition_by),
                )?;
                self.sort_keys(&call.params.order_by)?;
                self.by_rule(aggregate_rule(&call.fun), &call.params.args)
            }
            _ => {
                let mut operands = Vec::new();
                expr.apply_children(|child| {
                    operands.push(self.expr(child)?);
                    Ok(TreeNodeRecursion::Continue)
                })?;
                self.uses.as_text(operands)
            }
        }
    }

    fn call(&mut self, function: &ScalarUDF, args: &[Expr]) -> Result<Origin> {
        let ours = function.inner();
        if let (Some(cast), [value]) = (ours.downcast_ref::<WrittenCast>(), args) {
            return self.cast(value, &cast.to);
        }
        if let (Some(Convert { to, .. }), [value]) = (ours.downcast_ref(), args) {
            return self.cast(value, &plain_field(to.clone()));
        }
        if let Some(rule) = scalar_rule(function) {
            return self.by_rule(Some(rule), args);
        }
        let mut values = self.exprs(args)?;
        let name_at = |index: usize| match &args[index] {
            Expr::Literal(name, _) => name.try_as_str().flatten().map(String::from),
            _ => None,
        };
        if let Some(step) = struct_step(function) {
            let parts = values.into_iter().enumerate().skip(step - 1).step_by(step);
            let name = |index| {
                (step == 2).then(|| name_at(index - 1)).flatten().unwrap_or(format!("c{index}"))
            };
            return Ok(Origin::of_parts(
                parts.map(|(index, value)| (name(index), value)).collect(),
                false,
            ));
        }
        let part = |value: &Origin, index: usize| {
            value.parts.get(index).map(|(_, part)| part.clone()).unwrap_or_default()
        };
        match (function.name(), &values[..]) {
            ("get_field" | "map_extract", [whole, keys @ ..]) => {
                let step = |value: Origin, (index, key): (usize, &Origin)| match value.is_map {
                    true => self
                        .uses
                        .compare(vec![part(&value, 0), key.clone()])
                        .map(|_| part(&value, 1)),
                    false => {
                        let field = value
                            .parts
                            .iter()
                            .position(|(name, _)| Some(name) == name_at(index + 1).as_ref());
                        Ok(part(&value, field.unwrap_or(usize::MAX)))
                    }
                };
                keys.iter().enumerate().try_fold(whole.clone(), step)
            }
            ("map", [_, _]) => Ok(Origin::of_parts(
                ["key", "value"].map(String::from).into_iter().zip(values).collect(),
                true,
            )),
            ("map_keys", [map]) => Ok(part(map, 0)),
            ("map_values", [map]) => Ok(part(map, 1)),
            ("map_entries", [_]) => Ok(Origin { is_map: false, ..values.remove(0) }),
            ("flatten", _) => self.uses.merge(values),
            _ if ours.is::<Provisional>() || ours.is::<EnumBound>() || ours.is::<EnumRange>() => {
                self.uses.merge(values)
            }
            _ => self.uses.as_text(values),
        }
    }

    fn by_rule(&mut self, rule: Option<Rule>, args: &[Expr]) -> Result<Origin> {
        let args = self.exprs(args)?;
        let Some(rule) = rule else { return self.uses.as_text(args) };
        args.iter().filter(|_| rule.ordered).try_for_each(Origin::check_order)?;
        let is_value = |position: usize| matches!(rule.role(position), Role::Value | Role::List);
        let values = args.into_iter().enumerate().filter(|(position, _)| is_value(*position));
        let values = values.map(|(_, value)| value).collect();
        if rule.result == Role::Plain { self.uses.compare(values) } else { self.uses.merge(values) }
    }

    pub(super) fn cast(&mut self, value: &Expr, to: &FieldRef) -> Result<Origin> {
        let value = self.expr(value)?;
        let shifts = || value.flattened().into_iter().flat_map(|origin| &origin.enums);
        let target = leaf_of(to.data_type());
        let by_label = has_enum(to) || is_text(target);
        if let Some(shift) =
            shifts().find(|shift| !if by_label { shift.keeps_labels } else { shift.keeps_numbers })
        {
            return shift.refuse(&format!("its cast to {}", short_type_name(to)));
        }
        if has_enum(to) {
            let target =
                self.of_type(&[to.clone(), self.registry.named_types().current_field(to)?])?;
            self.uses.merge(vec![Origin { enums: Vec::new(), ..value }, target.clone()])?;
            return Ok(target);
        }
        if is_text(target) && shifts().next().is_none() {
            return Ok(value);
        }
        self.uses.as_text(vec![Origin { enums: Vec::new(), ..value }])?;
        Ok(Origin { has_text: is_text(target), ..Origin::default() })
    }

    pub(super) fn compare<'e>(
        &mut self,
        operands: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Origin> {
        let operands = self.exprs(operands)?;
        self.uses.compare(operands)
    }

    /// As [`compare`](Self::compare), by their order.
    fn order<'e>(&mut self, operands: impl IntoIterator<Item = &'e Expr>) -> Result<Origin> {
        let operands = self.exprs(operands)?;
        operands.iter().try_for_each(Origin::check_order)?;
        self.uses.compare(operands)
    }

    pub(super) fn sort_keys<'e>(
        &mut self,
        keys: impl IntoIterator<Item = &'e SortExpr>,
    ) -> Result<()> {
        keys.into_iter().try_for_each(|key| self.expr(&key.expr)?.check_order())
    }

    fn compare_with_rows(
        &mut self,
        value: &Expr,
        rows: &LogicalPlan,
        ordered: bool,
    ) -> Result<Origin> {
        let (value, mut columns) = (self.expr(value)?, self.plan(rows)?);
        columns.iter().chain([&value]).filter(|_| ordered).try_for_each(Origin::check_order)?;
        if columns.len() > 1 {
            let parts = columns.into_iter().map(|column| (String::new(), column));
            columns = vec![Origin::of_parts(parts.collect(), false)];
        }
        self.uses.compare([value].into_iter().chain(columns).collect())
    }
}
