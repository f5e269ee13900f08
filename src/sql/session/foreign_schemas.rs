//! What a query finds in the program's own schemas, which are left without our wrapper.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::sql::sqlparser::ast::TableFactor;

use super::origin::Origin;
use crate::sql::catalog::{PG_CATALOG, PgCatalog};
use crate::sql::statement::replanned;

/// Does for a table in `FROM` what the wrapper of a schema would have done.
#[derive(Debug)]
pub(super) struct ForeignSchemas(pub(super) Origin);

impl RelationPlanner for ForeignSchemas {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let TableFactor::Table { name, alias, args: None, sample: None, .. } = &relation else {
            return Ok(RelationPlanning::Original(Box::new(relation)));
        };
        let name = context.object_name_to_table_reference(name.clone())?;
        let (provider, registry) = (context.context_provider(), &self.0.registry);
        let found = provider.get_table_source(name.clone());
        let table = match found.map(|source| source_as_provider(&source)) {
            _ if context.get_cte(&name).is_some() => None,
            Ok(Ok(table)) => {
                let options = provider.options();
                let catalog = name.catalog().unwrap_or(&options.catalog.default_catalog);
                let schema = name.schema().unwrap_or(&options.catalog.default_schema);
                replanned(&table, (catalog, schema), registry, || self.0.state(Some(options)))?
            }
            Err(_) if name.schema().is_none_or(|schema| schema == PG_CATALOG) => {
                PgCatalog(registry.shared()).find(name.table())?
            }
            _ => None,
        };
        let Some(table) = table else { return Ok(RelationPlanning::Original(Box::new(relation))) };
        let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::clone(&table)), None)?;
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(scan.build()?, alias.clone()))))
    }
}
