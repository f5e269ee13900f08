//! Tracing constants and changed columns to the places where they are used.

use std::collections::HashMap;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Distinct, Expr, LogicalPlan, MaterializedCteId, MaterializedCtePlan,
    ScalarUDF, TryCast, WindowFunctionDefinition,
};

use super::origin::Origin;
use super::uses::Uses;
use super::{successor, suspect};
use crate::sql::catalog::Registry;
use crate::sql::functions::{Convert, EnumBound, EnumRange, Provisional, WrittenCast};
use crate::sql::lower::builtin::{Role, Rule, aggregate_rule, scalar_rule, struct_step};
use crate::sql::lower::compare::is_comparison;
use crate::sql::lower::typed::plain_field;
use crate::types::AnyEnum;
use crate::types::nested::{has_enum, is_text, list_item, short_type_name};

type Scope = Vec<(Column, Origin)>;

pub(super) struct Flow<'a> {
    registry: &'a Registry,
    uses: Uses,
    /// The columns in sight, those of the innermost query last.
    scopes: Vec<Scope>,
    work_tables: HashMap<String, Vec<Origin>>,
    materialized: HashMap<MaterializedCteId, Vec<Origin>>,
}

impl<'a> Flow<'a> {
    /// The text that each suspect is to have from now on.
    pub(super) fn trace(
        plan: &LogicalPlan,
        suspects: Vec<String>,
        registry: &'a Registry,
    ) -> Result<Vec<String>> {
        let mut flow = Self {
            registry,
            uses: Uses::new(suspects),
            scopes: Vec::new(),
            work_tables: HashMap::new(),
            materialized: HashMap::new(),
        };
        let columns = flow.plan(plan)?;
        flow.uses.as_text(columns)?;
        Ok(flow.uses.into_texts())
    }

    #[recursive::recursive]
    fn plan(&mut self, plan: &LogicalPlan) -> Result<Vec<Origin>> {
        let (mut scope, mut inputs) = (Scope::new(), Vec::new());
        for input in plan.inputs() {
            // A lateral subquery sees the input before it.
            let columns = self.within(scope.clone(), |flow| flow.plan(input))?;
            match plan {
                LogicalPlan::RecursiveQuery(query) if inputs.is_empty() => {
                    self.work_tables.insert(query.name.clone(), columns.clone());
                }
                LogicalPlan::MaterializedCte(MaterializedCtePlan::Cte(cte))
                    if inputs.is_empty() =>
                {
                    self.materialized.insert(cte.id(), columns.clone());
                }
                _ => {}
            }
            scope.extend(scope_of(input.schema(), columns.clone()));
            inputs.push(columns);
        }
        if let LogicalPlan::TableScan(scan) = plan {
            let old = scan.source.schema();
            let new = successor(scan, self.registry).map_or(old.clone(), |table| table.schema());
            let columns = match self.work_tables.get(scan.table_name.table()) {
                Some(columns) => columns.clone(),
                None => old
                    .fields()
                    .iter()
                    .zip(new.fields())
                    .map(|(old, new)| self.of_type(old, new))
                    .collect::<Result<_>>()?,
            };
            scope = scope_of(
                &DFSchema::try_from_qualified_schema(scan.table_name.clone(), &old)?,
                columns,
            );
        }
        self.within(scope, |flow| flow.node(plan, inputs))
    }

    fn within<T>(&mut self, scope: Scope, trace: impl FnOnce(&mut Self) -> T) -> T {
        self.scopes.push(scope);
        let result = trace(self);
        self.scopes.pop();
        result
    }

    fn node(&mut self, plan: &LogicalPlan, mut inputs: Vec<Vec<Origin>>) -> Result<Vec<Origin>> {
        let mut computed = match plan {
            LogicalPlan::Projection(projection) => return self.exprs(&projection.expr),
            LogicalPlan::Distinct(Distinct::On(distinct)) => {
                return self.exprs(&distinct.select_expr);
            }
            LogicalPlan::Subquery(subquery) => return self.plan(&subquery.subquery),
            LogicalPlan::Values(values) => {
                let rows =
                    values.values.iter().map(|row| self.exprs(row)).collect::<Result<_>>()?;
                return self.uses.merge_rows(rows);
            }
            LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => {
                return self.uses.merge_rows(inputs);
            }
            LogicalPlan::MaterializedCte(MaterializedCtePlan::Scan(scan)) => {
                return Ok(self.materialized.get(&scan.id()).cloned().unwrap_or_default());
            }
            LogicalPlan::SubqueryAlias(_) | LogicalPlan::MaterializedCte(_) => {
                return Ok(inputs.pop().unwrap_or_default());
            }
            LogicalPlan::Unnest(unnest) => {
                let input = inputs.pop().unwrap_or_default();
                let mut fields = input.iter().map(|column| column.parts.iter()).collect::<Vec<_>>();
                let column = |&index: &usize| match unnest.struct_type_columns.contains(&index) {
                    true => Some(fields.get_mut(index)?.next()?.1.clone()),
                    false => input.get(index).cloned(),
                };
                return Ok(unnest
                    .dependency_indices
                    .iter()
                    .map(column)
                    .map(Option::unwrap_or_default)
                    .collect());
            }
            LogicalPlan::Join(join) => {
                for (left, right) in &join.on {
                    self.compare([left, right])?;
                }
                self.exprs(&join.filter)?;
                Scope::new()
            }
            _ => {
                let exprs = plan.expressions();
                let named = match plan {
                    LogicalPlan::Aggregate(all) => grouping_set_to_exprlist(&all.group_expr)?
                        .into_iter()
                        .chain(&all.aggr_expr)
                        .collect(),
                    _ => exprs.iter().collect::<Vec<_>>(),
                };
                let named = named.into_iter().map(|expr| {
                    let (qualifier, name) = expr.qualified_name();
                    Ok((Column::new(qualifier, name), self.expr(expr)?))
                });
                named.collect::<Result<_>>()?
            }
        };
        computed.extend(self.scopes.last().into_iter().flatten().cloned());
        let origin = |column: &Column| find(&computed, column).unwrap_or_default();
        Ok(plan.schema().columns().iter().map(origin).collect())
    }

    fn of_type(&self, old: &FieldRef, new: &FieldRef) -> Result<Origin> {
        let types = self.registry.named_types();
        Origin::of_type(old, new, &|old: &AnyEnum, new: &AnyEnum| {
            old.name() == new.name() || types.current(old).is_some_and(|current| *current == **new)
        })
    }

    fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Origin>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    #[recursive::recursive]
    fn expr(&mut self, expr: &Expr) -> Result<Origin> {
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
            Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
                self.cast(expr, field)
            }
            Expr::IsNull(value) | Expr::IsNotNull(value) => {
                self.expr(value).map(|_| Origin::default())
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_comparison(*op) => {
                self.compare([&**left, right])
            }
            Expr::Between(range) => self.compare([&*range.expr, &range.low, &range.high]),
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
            Expr::InSubquery(test) => self.compare_with_rows(&test.expr, &test.subquery.subquery),
            Expr::SetComparison(test) => {
                self.compare_with_rows(&test.expr, &test.subquery.subquery)
            }
            Expr::ScalarFunction(call) => match call.func.inner().downcast_ref() {
                Some(Provisional { function: Some(function), .. }) => {
                    self.call(function, &call.args)
                }
                _ => self.call(&call.func, &call.args),
            },
            Expr::AggregateFunction(call) => {
                self.exprs(call.params.filter.as_deref())?;
                let function = WindowFunctionDefinition::AggregateUDF(call.func.clone());
                self.by_rule(aggregate_rule(&function), &call.params.args)
            }
            Expr::WindowFunction(call) => {
                self.exprs(
                    call.params.filter.as_deref().into_iter().chain(&call.params.partition_by),
                )?;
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
        let is_value = |position: usize| matches!(rule.role(position), Role::Value | Role::List);
        let values = args.into_iter().enumerate().filter(|(position, _)| is_value(*position));
        let values = values.map(|(_, value)| value).collect();
        if rule.result == Role::Plain { self.uses.compare(values) } else { self.uses.merge(values) }
    }

    fn cast(&mut self, value: &Expr, to: &FieldRef) -> Result<Origin> {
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
            let target = self.of_type(to, &self.registry.named_types().current_field(to)?)?;
            self.uses.merge(vec![Origin { enums: Vec::new(), ..value }, target.clone()])?;
            return Ok(target);
        }
        if is_text(target) && shifts().next().is_none() {
            return Ok(value);
        }
        self.uses.as_text(vec![Origin { enums: Vec::new(), ..value }])?;
        Ok(Origin { has_text: is_text(target), ..Origin::default() })
    }

    fn compare<'e>(&mut self, operands: impl IntoIterator<Item = &'e Expr>) -> Result<Origin> {
        let operands = self.exprs(operands)?;
        self.uses.compare(operands)
    }

    fn compare_with_rows(&mut self, value: &Expr, rows: &LogicalPlan) -> Result<Origin> {
        let (value, mut columns) = (self.expr(value)?, self.plan(rows)?);
        if columns.len() > 1 {
            let parts = columns.into_iter().map(|column| (String::new(), column));
            columns = vec![Origin::of_parts(parts.collect(), false)];
        }
        self.uses.compare([value].into_iter().chain(columns).collect())
    }
}

fn scope_of(schema: &DFSchema, origins: Vec<Origin>) -> Scope {
    schema.columns().into_iter().zip(origins).collect()
}

fn find(scope: &Scope, column: &Column) -> Option<Origin> {
    let named = || scope.iter().filter(|(known, _)| known.name == column.name);
    let is_like = |known: &Column| match (&known.relation, &column.relation) {
        (Some(known), Some(wanted)) => known.resolved_eq(wanted),
        (_, wanted) => wanted.is_none(),
    };
    let found = named()
        .find(|(known, _)| known == column)
        .or_else(|| named().find(|(known, _)| is_like(known)));
    found.map(|(_, origin)| origin.clone())
}

fn leaf_of(data_type: &DataType) -> &DataType {
    list_item(data_type).map_or(data_type, |item| leaf_of(item.data_type()))
}
