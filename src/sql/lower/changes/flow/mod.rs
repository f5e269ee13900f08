//! Tracing constants and changed columns to the places where they are used.

mod values;

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    Distinct, LogicalPlan, MaterializedCteId, MaterializedCtePlan, TableSource,
};

use super::origin::Origin;
use super::uses::Uses;
use crate::sql::catalog::Registry;
use crate::types::nested::list_item;

type Scope = Vec<(Column, Origin)>;

pub(super) struct Flow<'a> {
    registry: &'a Registry,
    uses: Uses,
    /// The columns in sight, those of the innermost query last.
    scopes: Vec<Scope>,
    work_tables: HashMap<String, Vec<Origin>>,
    materialized: HashMap<MaterializedCteId, Vec<Origin>>,
    /// The labels that some type in the plan has lost to a rename.
    pub(super) renamed: Vec<String>,
    is_write: bool,
    /// Whether a node above takes only the first rows, so that their order decides which there are.
    is_limited: bool,
}

impl<'a> Flow<'a> {
    /// `target` has the old and the new type of the column that the plan's one value goes into.
    pub(super) fn trace(
        plan: &LogicalPlan,
        suspects: Vec<String>,
        target: Option<&[FieldRef; 2]>,
        registry: &'a Registry,
    ) -> Result<Self> {
        let mut flow = Self {
            registry,
            uses: Uses::new(suspects),
            scopes: Vec::new(),
            work_tables: HashMap::new(),
            materialized: HashMap::new(),
            renamed: Vec::new(),
            is_write: matches!(plan, LogicalPlan::Dml(_)),
            is_limited: false,
        };
        let mut columns = flow.plan(plan)?;
        if let Some(target) = target {
            columns.push(flow.of_type(target)?);
            columns = vec![flow.uses.merge(columns)?];
        }
        flow.uses.as_text(columns)?;
        Ok(flow)
    }

    /// The text that each suspect is to have from now on.
    pub(super) fn into_texts(self) -> Vec<String> {
        self.uses.into_texts()
    }

    #[recursive::recursive]
    fn plan(&mut self, plan: &LogicalPlan) -> Result<Vec<Origin>> {
        let (mut scope, mut inputs) = (Scope::new(), Vec::new());
        let was_limited = self.is_limited;
        self.is_limited |= matches!(plan, LogicalPlan::Limit(_));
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
        self.is_limited = was_limited;
        if let LogicalPlan::TableScan(scan) = plan {
            let columns = match self.work_tables.get(scan.table_name.table()) {
                Some(columns) => columns.clone(),
                None => self.of_table(&scan.source)?,
            };
            let schema = DFSchema::try_from_qualified_schema(
                scan.table_name.clone(),
                &scan.source.schema(),
            )?;
            scope = scope_of(&schema, columns);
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
            LogicalPlan::Dml(dml) => {
                let (values, columns) =
                    (inputs.pop().unwrap_or_default(), self.of_table(&dml.target)?);
                self.uses.merge_rows(vec![columns, values])?;
                return Ok(Vec::new());
            }
            LogicalPlan::Sort(sort) if self.is_limited || sort.fetch.is_some() => {
                self.sort_keys(&sort.expr)?;
                Scope::new()
            }
            LogicalPlan::Distinct(Distinct::On(distinct)) => {
                self.exprs(&distinct.on_expr)?;
                self.sort_keys(distinct.sort_expr.iter().flatten().skip(distinct.on_expr.len()))?;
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

    fn of_table(&mut self, source: &Arc<dyn TableSource>) -> Result<Vec<Origin>> {
        let later = source_as_provider(source).map(|table| self.registry.later_versions(&table));
        let later = later.iter().flatten().map(|table| table.schema());
        let schemas: Vec<_> = [source.schema()].into_iter().chain(later).collect();
        let versions = |index: usize| {
            Vec::from_iter(schemas.iter().map(|own| Arc::clone(&own.fields()[index])))
        };
        (0..schemas[0].fields().len()).map(|index| self.of_type(&versions(index))).collect()
    }

    fn of_type(&mut self, versions: &[FieldRef]) -> Result<Origin> {
        let origin = Origin::of_type(versions, &self.registry.named_types())?;
        let shifts = origin.flattened().into_iter().flat_map(|part| &part.enums);
        self.renamed.extend(shifts.flat_map(|shift| shift.renamed.keys().cloned()));
        Ok(origin)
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
