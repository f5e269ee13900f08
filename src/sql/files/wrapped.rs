//! A table over files that DataFusion's `ListingTable` cannot describe alone.
//!
//! It has enums or options of ours, and so a format that datafusion-proto cannot send without our
//! codec. DataFusion keeps only the data type of a partition column, and would read `e=7` as code
//! 7, so the table inside has strings there.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Constraints, Result, project_schema};
use datafusion::datasource::listing::ListingTable;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use super::format::EnumFormat;
use super::partition_prefix;
use crate::sql::functions::{CastMode, EnumCast, call};

#[derive(Debug)]
pub(super) struct WrappedTable {
    pub(super) inner: ListingTable,
    pub(super) schema: SchemaRef,
}

impl WrappedTable {
    /// The filter for the table inside, which lists only the folders that pass it.
    fn on_labels(&self, filter: &Expr) -> Result<Expr> {
        let stored = self.inner.schema();
        let rewritten = filter.clone().transform_up(|expr| {
            let Expr::Column(column) = &expr else { return Ok(Transformed::no(expr)) };
            let index = stored.index_of(&column.name)?;
            let (from, to) = (&stored.fields()[index], &self.schema.fields()[index]);
            Ok(if from == to {
                Transformed::no(expr)
            } else {
                Transformed::yes(call(EnumCast::try_new(from, to, CastMode::IMPLICIT)?, [expr]))
            })
        });
        Ok(partition_prefix::hidden(rewritten?.data, &self.inner)?.data)
    }
}

/// Casts each column of `plan` whose type differs between `from` and `to`.
fn convert(
    plan: Arc<dyn ExecutionPlan>,
    from: &SchemaRef,
    to: &SchemaRef,
    state: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    if from.fields() == to.fields() {
        return Ok(plan);
    }
    let columns = from.fields().iter().zip(to.fields()).enumerate().map(|(index, (from, to))| {
        let mut column: Arc<dyn PhysicalExpr> =
            Arc::new(Column::new(plan.schema().field(index).name(), index));
        if from != to {
            let (cast, config) = (
                Arc::new(EnumCast::try_new(from, to, CastMode::IMPLICIT)?.into()),
                Arc::clone(state.config().options()),
            );
            column =
                Arc::new(ScalarFunctionExpr::try_new(cast, vec![column], &plan.schema(), config)?);
        }
        Ok((column, to.name().clone()))
    });
    Ok(Arc::new(ProjectionExec::try_new(columns.collect::<Result<Vec<_>>>()?, plan)?))
}

#[async_trait]
impl TableProvider for WrappedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        self.inner.table_type()
    }

    fn constraints(&self) -> Option<&Constraints> {
        self.inner.constraints()
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.inner.get_table_definition()
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.inner.get_column_default(column)
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.inner.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let filters =
            filters.iter().map(|filter| self.on_labels(filter)).collect::<Result<Vec<_>>>()?;
        let own = EnumFormat::wrap(&self.inner.options().format).listing(state)?;
        let listing = own.as_ref().map_or(state, |own| own);
        let scan = self.inner.scan(listing, projection, &filters, limit).await?;
        let [stored, declared] = [&self.inner.schema(), &self.schema]
            .map(|schema| project_schema(schema, projection.as_ref()));
        convert(scan, &stored?, &declared?, state)
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        op: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.inner
            .insert_into(state, convert(input, &self.schema, &self.inner.schema(), state)?, op)
            .await
    }
}
