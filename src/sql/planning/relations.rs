//! Telling the SQL planner the true types of a subquery's columns.

use std::sync::Arc;

use datafusion::common::{DFSchema, Result, internal_err, plan_err};
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self, TableFactor, TableFunctionArgs};

use crate::sql::catalog::{Registry, TypeScope};
use crate::sql::functions::{Provisional, call};
use crate::sql::logical_tools::{columns_of, project};
use crate::sql::lower::{Depth, has_enums, true_schema};
use crate::sql::syntax;
use crate::sql::workarounds::hidden_types::EnumCells;

#[derive(Debug)]
pub(in crate::sql) struct EnumRelationPlanner(pub(in crate::sql) Arc<Registry>);

impl RelationPlanner for EnumRelationPlanner {
    fn plan_relation(
        &self,
        mut relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Derived { mut subquery, alias, .. } = relation {
            syntax::rewrite(&mut subquery, &mut EnumCells(&self.type_scope(context)));
            // As a relation it would come back here. `EXISTS` has its query planned the same way.
            let exists = ast::Expr::Exists { subquery, negated: false };
            return match context.sql_expr_to_logical_expr(exists, &DFSchema::empty())? {
                Expr::Exists(exists) => {
                    self.planned(Arc::unwrap_or_clone(exists.subquery.subquery), alias)
                }
                other => internal_err!("expected a subquery, found {other}"),
            };
        }
        match &mut relation {
            // DataFusion computes these arguments on the spot, and would take a label for a number.
            TableFactor::Table { name, args: Some(TableFunctionArgs { args, .. }), .. }
            | TableFactor::Function { name, args, .. }
                if self.type_scope(context).names_enum(args) =>
            {
                return plan_err!(
                    "the arguments of the table function {name} cannot have an enum in them"
                );
            }
            TableFactor::Table { name, alias, args: None, sample: None, .. } => {
                let name = context.object_name_to_table_reference(name.clone())?;
                if let Some(cte) = context.get_cte(&name).filter(|cte| has_enums(cte, &self.0)) {
                    return self.planned(cte.clone(), alias.take());
                }
            }
            _ => {}
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}

impl EnumRelationPlanner {
    fn type_scope(&self, context: &dyn RelationPlannerContext) -> TypeScope {
        let options = Arc::new(context.context_provider().options().clone());
        TypeScope { types: self.0.named_types(), options }
    }

    fn planned(
        &self,
        plan: LogicalPlan,
        alias: Option<ast::TableAlias>,
    ) -> Result<RelationPlanning> {
        // The analyzer has the last word, as it knows the parameters and the queries around this.
        let plan = with_true_types(plan.clone(), Depth::Top, &self.0).unwrap_or(plan);
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias))))
    }
}

/// The plan, not lowered, with the schema that it will have once it is.
pub(in crate::sql) fn with_true_types(
    plan: LogicalPlan,
    depth: Depth,
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    if !has_enums(&plan, registry) {
        return Ok(plan);
    }
    let actual = true_schema(&plan, depth, registry)?;
    let fields = plan.schema().fields().iter().zip(actual.fields());
    let columns =
        columns_of(plan.schema()).into_iter().zip(fields).map(|(column, (planned, actual))| {
            match planned.data_type() == actual.data_type()
                && planned.metadata() == actual.metadata()
            {
                true => column,
                false => call(Provisional::value(Arc::clone(actual)), [column]),
            }
        });
    let columns = columns.collect();
    project(plan, columns)
}
