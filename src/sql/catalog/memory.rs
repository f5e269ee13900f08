//! Writes to a table in memory that either happen whole or not at all.
//!
//! DataFusion's `MemTable` keeps the partitions that an `UPDATE` has finished when a later one
//! fails, and knows nothing of `ALTER`.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{Schema, SchemaRef, UInt64Type};
use async_trait::async_trait;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{Result, exec_err, internal_datafusion_err, not_impl_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, collect};
use futures::TryStreamExt;

use super::registry::Registry;

/// Stands in for a `MemTable` as the target of `INSERT`, `UPDATE` and `DELETE`.
#[derive(Clone, Debug)]
pub(in crate::sql) struct MemoryWriter {
    table: Arc<dyn TableProvider>,
    registry: Arc<Registry>,
}

impl MemoryWriter {
    /// `None` for any other kind of table.
    pub(in crate::sql) fn new(
        table: &Arc<dyn TableProvider>,
        registry: &Arc<Registry>,
    ) -> Option<Self> {
        table
            .is::<MemTable>()
            .then(|| Self { table: Arc::clone(table), registry: Arc::clone(registry) })
    }

    /// A table of the same shape, and no rows yet.
    fn scratch(&self) -> Result<MemTable> {
        MemTable::try_new(self.schema(), vec![vec![]; in_memory(&self.table)?.batches.len()])
    }

    fn rewrite(
        &self,
        scratch: MemTable,
        statement: Arc<dyn ExecutionPlan>,
    ) -> Arc<dyn ExecutionPlan> {
        let schema = Arc::new(Schema::empty());
        let sink =
            Rewriter { writer: self.clone(), scratch, statement, schema: Arc::clone(&schema) };
        Arc::new(DataSinkExec::new(Arc::new(EmptyExec::new(schema)), Arc::new(sink), None))
    }
}

fn in_memory(table: &Arc<dyn TableProvider>) -> Result<&MemTable> {
    table.downcast_ref().ok_or_else(|| internal_datafusion_err!("expected a table in memory"))
}

#[async_trait]
impl TableProvider for MemoryWriter {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.table.scan(state, projection, filters, limit).await
    }

    async fn insert_into(
        &self,
        _: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        op: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if op == InsertOp::Replace {
            return not_impl_err!("{op} is not implemented for a table in memory");
        }
        let sink = Inserter {
            writer: self.clone(),
            schema: self.schema(),
            overwrite: op == InsertOp::Overwrite,
        };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), None)))
    }

    async fn update(
        &self,
        state: &dyn Session,
        assignments: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let scratch = self.scratch()?;
        let statement = scratch.update(state, assignments, filters).await?;
        Ok(self.rewrite(scratch, statement))
    }

    async fn delete_from(
        &self,
        state: &dyn Session,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let scratch = self.scratch()?;
        let statement = scratch.delete_from(state, filters).await?;
        Ok(self.rewrite(scratch, statement))
    }

    async fn truncate(&self, state: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        self.delete_from(state, Vec::new()).await
    }
}

#[derive(Debug)]
struct Inserter {
    writer: MemoryWriter,
    schema: SchemaRef,
    overwrite: bool,
}

#[async_trait]
impl DataSink for Inserter {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        data: SendableRecordBatchStream,
        _: &Arc<TaskContext>,
    ) -> Result<u64> {
        let retyped = |batch: RecordBatch| {
            RecordBatch::try_new(Arc::clone(&self.schema), batch.columns().to_vec())
        };
        let batches: Vec<_> = data.try_collect().await?;
        let mut batches = batches.into_iter().map(retyped).collect::<Result<Vec<_>, _>>()?;
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum();

        let MemoryWriter { table, registry } = &self.writer;
        let _writing = registry.writing.lock().await;
        // The rows go through any `ALTER` that overtook them, as if they had been there first.
        let (table, rewrites) =
            registry.successor(table).unwrap_or_else(|| (Arc::clone(table), Vec::new()));
        for rewrite in rewrites {
            batches = batches.iter().map(|batch| rewrite(batch, 0)).collect::<Result<_>>()?;
        }
        let table = in_memory(&table)?;
        table.sort_order.lock().clear();
        for (index, partition) in table.batches.iter().enumerate() {
            let mut partition = partition.write().await;
            if self.overwrite {
                partition.clear();
            }
            partition.extend(batches.iter().skip(index).step_by(table.batches.len()).cloned());
        }
        Ok(rows)
    }
}

impl DisplayAs for Inserter {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("MemoryTable")
    }
}

/// Runs an `UPDATE` or `DELETE` on a copy of the table's batch lists, and swaps them in after.
#[derive(Debug)]
struct Rewriter {
    writer: MemoryWriter,
    scratch: MemTable,
    statement: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
}

#[async_trait]
impl DataSink for Rewriter {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        _: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let MemoryWriter { table, registry } = &self.writer;
        let _writing = registry.writing.lock().await;
        if registry.successor(table).is_some() {
            return exec_err!(
                "the table was altered after this statement was planned; run it again"
            );
        }
        let table = in_memory(table)?;
        let mut partitions = Vec::new();
        for (partition, copy) in table.batches.iter().zip(&self.scratch.batches) {
            let partition = partition.write().await;
            copy.write().await.clone_from(&partition);
            partitions.push(partition);
        }
        let counts = collect(Arc::clone(&self.statement), Arc::clone(context)).await?;
        table.sort_order.lock().clear();
        for (partition, copy) in partitions.iter_mut().zip(&self.scratch.batches) {
            **partition = std::mem::take(&mut *copy.write().await);
        }
        let counts =
            counts.iter().filter_map(|batch| batch.column(0).as_primitive_opt::<UInt64Type>());
        Ok(counts.flatten().flatten().sum())
    }
}

impl DisplayAs for Rewriter {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.statement.fmt_as(format, f)
    }
}
