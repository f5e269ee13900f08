//! A `TableProvider` of a program's own, as for access control or tracing.

use std::sync::{Arc, Mutex};

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

type Plan = Arc<dyn ExecutionPlan>;

/// Around any table. With `rows`, it claims every filter exactly and evaluates them itself.
#[derive(Debug)]
pub(crate) struct Mine {
    pub(crate) inner: Arc<dyn TableProvider>,
    rows: Option<RecordBatch>,
    seen: Mutex<Vec<Expr>>,
}

impl Mine {
    pub(crate) fn exact(rows: RecordBatch) -> Arc<Self> {
        let inner = Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows.clone()]]).unwrap());
        Arc::new(Self { inner, rows: Some(rows), seen: Mutex::default() })
    }

    pub(crate) fn around(inner: Arc<dyn TableProvider>) -> Arc<Self> {
        Arc::new(Self { inner, rows: None, seen: Mutex::default() })
    }

    pub(crate) fn take_seen(&self) -> Vec<Expr> {
        std::mem::take(&mut *self.seen.lock().unwrap())
    }
}

#[async_trait]
impl TableProvider for Mine {
    fn schema(&self) -> SchemaRef {
        self.inner.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        match self.rows {
            Some(_) => Ok(vec![TableProviderFilterPushDown::Exact; filters.len()]),
            None => self.inner.supports_filters_pushdown(filters),
        }
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.inner.get_column_default(column)
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Plan> {
        self.seen.lock().unwrap().extend(filters.iter().cloned());
        let Some(mut rows) = self.rows.clone() else {
            return self.inner.scan(state, projection, filters, limit).await;
        };
        let schema = DFSchema::try_from(rows.schema())?;
        for filter in filters {
            let test = state.create_physical_expr(filter.clone(), &schema)?;
            let mask = test.evaluate(&rows)?.into_array(rows.num_rows())?;
            rows = arrow::compute::filter_record_batch(&rows, mask.as_boolean())?;
        }
        let table = MemTable::try_new(rows.schema(), vec![vec![rows]])?;
        table.scan(state, projection, &[], None).await
    }

    async fn insert_into(&self, state: &dyn Session, input: Plan, op: InsertOp) -> Result<Plan> {
        self.inner.insert_into(state, input, op).await
    }

    async fn update(
        &self,
        state: &dyn Session,
        values: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Plan> {
        self.inner.update(state, values, filters).await
    }

    async fn delete_from(&self, state: &dyn Session, filters: Vec<Expr>) -> Result<Plan> {
        self.inner.delete_from(state, filters).await
    }
}
