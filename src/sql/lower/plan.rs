//! Lowering a plan: the walk, and the nodes that need no file of their own.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Distinct, EmptyRelation, Expr, Filter, LogicalPlan, MaterializedCtePlan, MaterializedCteScan,
    Partitioning, Projection, Repartition,
};

use super::Lowering;
use super::typed::Typed;
use crate::sql::functions::{Provisional, as_call};
use crate::sql::logical_tools::{columns_of, filtered, inlined, keeping_name};
use crate::sql::marker::{Lowered, Purpose, with_fields, with_mark};
use crate::types::nested::{any_enum, has_enum};

impl Lowering<'_> {
    #[recursive::recursive]
    pub(super) fn plan(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if let Some(lowered) = Lowered::of(&plan) {
            return resume(lowered);
        }
        Ok(match plan {
            LogicalPlan::Projection(projection) => self.projection(projection)?,
            LogicalPlan::Filter(filter) => self.filter(filter)?,
            LogicalPlan::Sort(sort) => self.sort(sort)?,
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
            LogicalPlan::Copy(copy) => {
                let input = with_marks_kept(self.plan(Arc::unwrap_or_clone(copy.input))?);
                LogicalPlan::Copy(CopyTo { input: Arc::new(input), ..copy })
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

    /// The lowered input, and apart from it a projection that lowering put on top. That is to be
    /// merged into the node above, since decorrelation looks for a node right on an aggregate.
    fn input_and_conversions(
        &self,
        plan: Arc<LogicalPlan>,
    ) -> Result<(Arc<LogicalPlan>, Option<Projection>)> {
        use LogicalPlan::{Aggregate, Filter, Window};
        let may_gain_one = matches!(*plan, Aggregate(_) | Window(_) | Filter(_));
        Ok(match self.plan(Arc::unwrap_or_clone(plan))? {
            LogicalPlan::Projection(top) if may_gain_one => (Arc::clone(&top.input), Some(top)),
            other => (Arc::new(other), None),
        })
    }

    fn projection(&self, Projection { expr, input, .. }: Projection) -> Result<LogicalPlan> {
        let states_types = expr.iter().any(|column| match column {
            Expr::Alias(alias) => as_call::<Provisional>(&alias.expr).is_some(),
            other => as_call::<Provisional>(other).is_some(),
        });
        let (input, conversions) = self.input_and_conversions(input)?;
        let schema = conversions.as_ref().map_or(input.schema(), |top| &top.schema);
        let mut columns = self.outputs(expr, schema)?;
        for (column, top) in columns.iter_mut().zip(conversions.iter().cycle()) {
            column.expr =
                keeping_name(std::mem::take(&mut column.expr), |expr| inlined(expr, top))?;
        }
        // Such a projection was there only for the SQL planner.
        if states_types && conversions.is_none() && is_identity(&columns, input.schema()) {
            return Ok(Arc::unwrap_or_clone(input));
        }
        typed_projection(columns, input)
    }

    fn filter(&self, Filter { predicate, input, .. }: Filter) -> Result<LogicalPlan> {
        match self.input_and_conversions(input)? {
            (input, None) => filtered([self.condition(predicate, input.schema())?], input),
            (input, Some(mut top)) => {
                let predicate = inlined(self.condition(predicate, &top.schema)?, &top)?;
                top.input = Arc::new(filtered([predicate], input)?);
                Ok(LogicalPlan::Projection(top))
            }
        }
    }

    pub(super) fn outputs(&self, exprs: Vec<Expr>, schema: &DFSchema) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.output(expr, schema)).collect()
    }

    fn with_lowered_inputs(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        Ok(node.map_children(|input| self.plan(input).map(Transformed::yes))?.data)
    }

    /// A node with no rule of its own, such as a user's. It passes enum columns through, but an
    /// enum as one of its expressions is refused, since nothing says what it would do with it.
    fn other(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        let mut node = self.with_lowered_inputs(node)?;
        let (name, keeps_names) = match &node {
            LogicalPlan::Extension(extension) => (extension.node.name().to_string(), true),
            LogicalPlan::Limit(_) => ("LIMIT".into(), false),
            LogicalPlan::SubqueryAlias(_) => return node.recompute_schema(),
            _ => ("this operator".into(), false),
        };
        let (schema, is_aware) = (merge_schema(&node.inputs()), self.registry.is_enum_aware(&name));
        if is_aware {
            node = node.map_children(|input| Ok(Transformed::yes(with_marks_kept(input))))?.data;
        }
        let lower = |expr| match self.expr(expr, &schema)? {
            column @ Typed { expr: Expr::Column(_), .. } if is_aware => Ok(column.expr),
            value if is_aware => Ok(value.into_marked()),
            value => value.into_plain(&name),
        };
        let node = node.map_expressions(|expr| {
            if keeps_names { keeping_name(expr, lower) } else { lower(expr) }.map(Transformed::yes)
        })?;
        node.data.recompute_schema()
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

/// Takes up a plan that was lowered before, with the marks that optimizing it may have lost.
fn resume(Lowered { input, schema, .. }: &Lowered) -> Result<LogicalPlan> {
    reproject(input.clone(), typed_columns(schema))
}

/// For a node that reads the marks of its input when it runs.
pub(super) fn with_marks_kept(input: LogicalPlan) -> LogicalPlan {
    if any_enum(input.schema().fields()) { Lowered::wrap(input, Purpose::Input) } else { input }
}

pub(super) fn typed_columns(schema: &DFSchema) -> Vec<Typed> {
    let columns = columns_of(schema).into_iter().zip(schema.fields());
    columns.map(|(column, field)| Typed::marked(column, field)).collect()
}

/// The schema of a node that gives these columns, with the marks of their true types.
pub(super) fn typed_schema(schema: &DFSchema, columns: &[Typed]) -> Result<DFSchemaRef> {
    with_fields(schema, |index, field| with_mark(field, columns[index].enums.as_ref()))
}

/// Each of `columns` has its name, and the marks inside its type.
pub(super) fn typed_projection(
    columns: Vec<Typed>,
    input: impl Into<Arc<LogicalPlan>>,
) -> Result<LogicalPlan> {
    let exprs = columns.iter().map(|column| column.expr.clone()).collect();
    let mut projection = Projection::try_new(exprs, input.into())?;
    projection.schema = typed_schema(&projection.schema, &columns)?;
    Ok(LogicalPlan::Projection(projection))
}

/// Replaces the columns of `plan`, under their old names.
pub(super) fn reproject(plan: LogicalPlan, columns: Vec<Typed>) -> Result<LogicalPlan> {
    let named = columns_of(plan.schema()).into_iter().zip(columns);
    let columns =
        named.map(|(old, new)| Typed::column(old, |_| Ok(new))).collect::<Result<Vec<_>>>()?;
    if is_identity(&columns, plan.schema()) { Ok(plan) } else { typed_projection(columns, plan) }
}

fn is_identity(columns: &[Typed], input: &DFSchema) -> bool {
    let is_same = |(column, (source, field)): (&Typed, (Expr, &arrow::datatypes::FieldRef))| {
        let value = match &column.expr {
            Expr::Alias(alias) if column.expr.qualified_name() == source.qualified_name() => {
                &alias.expr
            }
            other => other,
        };
        let has_type = |typed: &arrow::datatypes::FieldRef| typed.metadata() == field.metadata();
        *value == source && column.enums.as_ref().map_or(!has_enum(field), has_type)
    };
    columns.len() == input.fields().len()
        && columns.iter().zip(columns_of(input).into_iter().zip(input.fields())).all(is_same)
}

/// The plan with an empty relation for each aliased one below its top.
pub(super) fn cut_at_aliases(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut is_top = true;
    let cut = plan.transform_down_with_subqueries(|node| {
        Ok(match (std::mem::take(&mut is_top), node) {
            (false, LogicalPlan::SubqueryAlias(alias)) => {
                let empty = EmptyRelation { produce_one_row: false, schema: alias.schema };
                Transformed::new(LogicalPlan::EmptyRelation(empty), true, TreeNodeRecursion::Jump)
            }
            (_, other) => Transformed::no(other),
        })
    });
    Ok(cut?.data)
}
