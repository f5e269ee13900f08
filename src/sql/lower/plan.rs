//! Lowering a plan: the walk, and the nodes that need no file of their own.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Distinct, DistinctOn, Expr, Filter, LogicalPlan, MaterializedCtePlan, MaterializedCteScan,
    Partitioning, Projection, Repartition, Sort,
};

use super::Lowering;
use super::expr::keeping_name;
use super::marker::Lowered;
use crate::sql::functions::{Tag, call};

impl Lowering<'_> {
    #[recursive::recursive]
    pub(super) fn plan(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if let Some(lowered) = Lowered::of(&plan) {
            return self.resume(lowered.input.clone(), plan.schema());
        }
        Ok(match plan {
            LogicalPlan::Projection(projection) => {
                let input = self.input(projection.input)?;
                let exprs = self.outputs(projection.expr, input.schema())?;
                LogicalPlan::Projection(Projection::try_new(exprs, input)?)
            }
            LogicalPlan::Filter(filter) => {
                let input = self.input(filter.input)?;
                LogicalPlan::Filter(Filter::try_new(
                    self.predicate(filter.predicate, input.schema())?,
                    input,
                )?)
            }
            LogicalPlan::Sort(sort) => {
                let input = self.input(sort.input)?;
                LogicalPlan::Sort(Sort {
                    expr: self.sort_keys(sort.expr, input.schema())?,
                    input,
                    ..sort
                })
            }
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct)?,
            LogicalPlan::Repartition(Repartition { input, partitioning_scheme })
                if !matches!(partitioning_scheme, Partitioning::Range(_)) =>
            {
                let node = LogicalPlan::Repartition(Repartition {
                    input: self.input(input)?,
                    partitioning_scheme,
                });
                let schema = Arc::clone(node.schema());
                node.map_expressions(|key| self.key(key, &schema).map(Transformed::yes))?.data
            }
            LogicalPlan::Unnest(_) => self.with_lowered_inputs(plan)?.recompute_schema()?,
            LogicalPlan::Subquery(subquery) => LogicalPlan::Subquery(self.subquery(subquery)?),
            LogicalPlan::MaterializedCte(cte) => {
                LogicalPlan::MaterializedCte(self.materialized_cte(cte)?)
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate)?,
            LogicalPlan::Window(window) => self.window(window)?,
            LogicalPlan::Join(join) => self.join(join)?,
            LogicalPlan::AsOfJoin(join) => self.as_of_join(join)?,
            LogicalPlan::Union(union) => self.union(union)?,
            LogicalPlan::RecursiveQuery(query) => self.recursive_query(query)?,
            LogicalPlan::Values(values) => self.values(values, &[])?,
            LogicalPlan::TableScan(scan) => self.scan(scan)?,
            LogicalPlan::Dml(dml) => self.dml(dml)?,
            other => self.other(other)?,
        })
    }

    pub(super) fn input(&self, plan: Arc<LogicalPlan>) -> Result<Arc<LogicalPlan>> {
        self.plan(Arc::unwrap_or_clone(plan)).map(Arc::new)
    }

    fn outputs(&self, exprs: Vec<Expr>, schema: &DFSchema) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.output(expr, schema)).collect()
    }

    fn with_lowered_inputs(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        Ok(node.map_children(|input| self.plan(input).map(Transformed::yes))?.data)
    }

    /// A node with no rule of its own, such as a user's. It passes enum columns through, but an
    /// enum as one of its expressions is refused, since nothing says what it would do with it.
    fn other(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        let node = self.with_lowered_inputs(node)?;
        let schema = merge_schema(&node.inputs());
        let (name, keeps_names) = match &node {
            LogicalPlan::Extension(extension) => (extension.node.name().to_string(), true),
            LogicalPlan::Limit(_) => ("LIMIT".into(), false),
            _ => ("this operator".into(), false),
        };
        let lower = |expr| match self.registry.is_enum_aware(&name) {
            true => Ok(self.expr(expr, &schema)?.into_marked()),
            false => self.expr(expr, &schema)?.into_plain(&name),
        };
        let node = node.map_expressions(|expr| {
            if keeps_names { keeping_name(expr, lower) } else { lower(expr) }.map(Transformed::yes)
        })?;
        node.data.recompute_schema()
    }

    /// Takes up a plan that was lowered before, with the marks that optimizing it may have lost.
    fn resume(&self, plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
        let fields = plan.schema().fields().iter().zip(schema.fields());
        let columns =
            columns_of(plan.schema()).into_iter().zip(fields).map(|(column, (actual, wanted))| {
                if actual.metadata() == wanted.metadata() {
                    column
                } else {
                    call(Tag::new(wanted), [column])
                }
            });
        let columns = columns.collect();
        project(plan, columns)
    }

    fn distinct_on(&self, distinct: DistinctOn) -> Result<LogicalPlan> {
        let input = self.input(distinct.input)?;
        let schema = input.schema();
        // As sort keys, since DataFusion wants `ORDER BY` to begin with the same expressions.
        let on = distinct
            .on_expr
            .into_iter()
            .map(|key| self.sort_key(key, schema))
            .collect::<Result<_>>()?;
        let sort = distinct.sort_expr.map(|keys| self.sort_keys(keys, schema)).transpose()?;
        let select = self.outputs(distinct.select_expr, schema)?;
        Ok(LogicalPlan::Distinct(Distinct::On(DistinctOn::try_new(on, select, sort, input)?)))
    }

    fn materialized_cte(&self, cte: MaterializedCtePlan) -> Result<MaterializedCtePlan> {
        Ok(match cte {
            MaterializedCtePlan::Cte(cte) => {
                let body = self.input(Arc::clone(cte.body()))?;
                self.materialized.borrow_mut().insert(cte.id(), Arc::clone(body.schema()));
                MaterializedCtePlan::Cte(
                    cte.with_new_inputs(body, self.input(Arc::clone(cte.continuation()))?),
                )
            }
            MaterializedCtePlan::Scan(scan) => {
                MaterializedCtePlan::Scan(match self.materialized.borrow().get(&scan.id()) {
                    Some(schema) => {
                        MaterializedCteScan::new(scan.id(), scan.name(), Arc::clone(schema))
                    }
                    None => scan,
                })
            }
        })
    }
}

pub(in crate::sql) fn columns_of(schema: &DFSchema) -> Vec<Expr> {
    schema.iter().map(|field| Expr::Column(Column::from(field))).collect()
}

/// Replaces the columns of `plan` by `exprs`, under their old names.
pub(in crate::sql) fn project(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    let columns = columns_of(plan.schema());
    if exprs == columns {
        return Ok(plan);
    }
    let named =
        columns.into_iter().zip(exprs).map(|(column, expr)| keeping_name(column, |_| Ok(expr)));
    Ok(LogicalPlan::Projection(Projection::try_new(named.collect::<Result<_>>()?, Arc::new(plan))?))
}
