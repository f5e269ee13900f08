//! A table whose columns were added to, dropped or renamed, as a plan from before knows it.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::sql::physical_tools::column_of;

#[derive(Debug)]
pub(in crate::sql) struct Reshaped {
    pub(in crate::sql) table: Arc<dyn TableProvider>,
    /// Where each column is in `table`, unless it was dropped.
    pub(in crate::sql) places: Vec<Option<usize>>,
    /// The old names, with today's types.
    schema: SchemaRef,
}

impl Reshaped {
    /// `table` itself, if it has the columns of `old`.
    pub(super) fn over(
        table: Arc<dyn TableProvider>,
        old: &Schema,
        places: Vec<Option<usize>>,
    ) -> Arc<dyn TableProvider> {
        let new = table.schema();
        let fields = old.fields().iter().zip(&places).map(|(old, place)| match *place {
            Some(place) => new.field(place).clone().with_name(old.name()),
            None => Field::clone(old),
        });
        let schema = Schema::new_with_metadata(fields.collect::<Vec<_>>(), new.metadata().clone());
        match schema == *new && places.iter().copied().eq((0..places.len()).map(Some)) {
            true => table,
            false => Arc::new(Self { table, places, schema: Arc::new(schema) }),
        }
    }
}

#[async_trait]
impl TableProvider for Reshaped {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let wanted = projection.map_or_else(|| (0..self.places.len()).collect(), Vec::from);
        let name = |index: usize| self.schema.field(index).name();
        let place = |&index: &usize| {
            self.places[index].ok_or_else(|| {
                plan_datafusion_err!(
                    "column {} was dropped; create the view or prepare the statement again",
                    name(index)
                )
            })
        };
        let places = wanted.iter().map(place).collect::<Result<Vec<_>>>()?;
        let scan = self.table.scan(state, Some(&places), &[], limit).await?;
        let columns = wanted
            .iter()
            .enumerate()
            .map(|(at, &index)| (column_of(&scan.schema(), at), name(index).clone()));
        Ok(Arc::new(ProjectionExec::try_new(columns.collect::<Vec<_>>(), scan)?))
    }
}
