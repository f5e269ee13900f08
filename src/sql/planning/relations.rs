//! Telling the SQL planner the true types of a subquery's columns.

use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::sql::sqlparser::ast::{
    Ident, TableAlias, TableFactor, TableFunctionArgs, VisitMut,
};

use super::hidden::EnumCells;
use crate::sql::catalog::Registry;
use crate::sql::functions::{Provisional, call};
use crate::sql::lower::{columns_of, has_enums, lower, project};

/// The alias of a subquery that this planner has handed back to DataFusion, which calls it again.
const HANDED_BACK: &str = "\0arrow_enum";

#[derive(Debug)]
pub(in crate::sql) struct EnumRelationPlanner(pub(in crate::sql) Arc<Registry>);

impl RelationPlanner for EnumRelationPlanner {
    fn plan_relation(
        &self,
        mut relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let (plan, alias) = match &mut relation {
            TableFactor::Derived { alias, .. }
                if alias.as_ref().is_some_and(|alias| alias.name.value == HANDED_BACK) =>
            {
                *alias = None;
                return Ok(RelationPlanning::Original(Box::new(relation)));
            }
            TableFactor::Derived { lateral: false, subquery, alias, .. } => {
                let _ = subquery.visit(&mut EnumCells(&self.0.named_types()));
                let alias = alias.replace(TableAlias {
                    explicit: false,
                    name: Ident::new(HANDED_BACK),
                    columns: Vec::new(),
                    at: None,
                });
                (context.plan(relation)?, alias)
            }
            // DataFusion computes these arguments on the spot, and would take a label for a number.
            TableFactor::Table { name, args: Some(TableFunctionArgs { args, .. }), .. }
            | TableFactor::Function { name, args, .. }
                if EnumCells(&self.0.named_types()).names_enum(args) =>
            {
                return plan_err!(
                    "the arguments of the table function {name} cannot have an enum in them"
                );
            }
            TableFactor::Table { name, alias, args: None, sample: None, .. } => {
                let name = context.object_name_to_table_reference(name.clone())?;
                match context.get_cte(&name).filter(|cte| has_enums(cte, &self.0)) {
                    Some(cte) => (cte.clone(), alias.take()),
                    None => return Ok(RelationPlanning::Original(Box::new(relation))),
                }
            }
            _ => return Ok(RelationPlanning::Original(Box::new(relation))),
        };
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(
            with_true_types(plan, &self.0)?,
            alias,
        ))))
    }
}

/// The plan, not lowered, with the schema that it will have once it is.
pub(in crate::sql) fn with_true_types(
    plan: LogicalPlan,
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    if !has_enums(&plan, registry) {
        return Ok(plan);
    }
    let lowered = lower(plan.clone(), registry)?;
    // Coercion fails where a column of an outer query is out of sight. The analyzer will see it.
    let analyzed =
        TypeCoercion::new().analyze(lowered.clone(), &ConfigOptions::default()).unwrap_or(lowered);
    let fields = plan.schema().fields().iter().zip(analyzed.schema().fields());
    let columns =
        columns_of(plan.schema()).into_iter().zip(fields).map(|(column, (planned, actual))| {
            match planned.data_type() == actual.data_type()
                && planned.metadata() == actual.metadata()
            {
                true => column,
                false => call(Provisional::value(Arc::new(Field::clone(actual))), [column]),
            }
        });
    let columns = columns.collect();
    project(plan, columns)
}
