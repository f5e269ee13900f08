//! Scans that run on this crate's readers: CSV, TSV, JSON and Arrow IPC.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpenFuture, FileOpener, FileScanConfig, FileScanConfigBuilder, FileSource,
};
use datafusion::datasource::projection::{ProjectionOpener, SplitProjection};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::object_store::ObjectStore;
use datafusion::object_store::path::Path;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{ExecutionPlan, apply_expression_roots};
use futures::StreamExt;

use super::reading::{Kind, Reading};
use crate::io::{Headers, QuoteStates, TextKind};

pub(super) fn scan(mut reading: Reading, config: FileScanConfig) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = config.file_source.table_schema().clone();
    let projection = match config.file_source.projection() {
        Some(projection) => SplitProjection::new(schema.file_schema(), projection),
        None => SplitProjection::unprojected(&schema),
    };
    reading.options.headers = Some(Arc::<Headers>::default());
    let source = ReaderSource {
        reading,
        schema,
        projection,
        quotes: Arc::default(),
        metrics: ExecutionPlanMetricsSet::new(),
    };
    let config = FileScanConfigBuilder::from(config).with_source(Arc::new(source));
    Ok(DataSourceExec::from_data_source(config.build()))
}

/// What the parts of each split file share.
type Quotes = Arc<Mutex<HashMap<Path, Arc<QuoteStates>>>>;

#[derive(Clone)]
pub(super) struct ReaderSource {
    pub(super) reading: Reading,
    schema: TableSchema,
    projection: SplitProjection,
    quotes: Quotes,
    metrics: ExecutionPlanMetricsSet,
}

impl FileSource for ReaderSource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        _: &FileScanConfig,
        _: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let mut reading = self.reading.clone();
        reading.options.projection = Some(self.projection.file_indices.clone());
        let (schema, quotes) = (Arc::clone(self.schema.file_schema()), Arc::clone(&self.quotes));
        let opener = Opener { reading, store, schema, quotes };
        ProjectionOpener::try_new(
            self.projection.clone(),
            Arc::new(opener),
            self.schema.file_schema(),
        )
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, rows: usize) -> Arc<dyn FileSource> {
        let mut source = self.clone();
        source.reading.options = source.reading.options.with_batch_size(rows);
        Arc::new(source)
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection.source)
    }

    fn try_pushdown_projection(
        &self,
        projection: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn FileSource>>> {
        let merged = self.projection.source.try_merge(projection)?;
        Ok(Some(Arc::new(Self {
            projection: SplitProjection::new(self.schema.file_schema(), &merged),
            ..self.clone()
        })))
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        match self.reading.kind {
            Kind::Text(TextKind::Csv) => "csv",
            Kind::Text(TextKind::Tsv) => "tsv",
            Kind::Text(TextKind::Json) => "json",
            Kind::Ipc => "arrow",
            Kind::Parquet => "parquet",
        }
    }

    fn supports_repartitioning(&self) -> bool {
        matches!(self.reading.kind, Kind::Text(_))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.projection.source.iter().map(|column| &column.expr), visit)
    }
}

#[derive(Clone)]
struct Opener {
    reading: Reading,
    store: Arc<dyn ObjectStore>,
    schema: SchemaRef,
    quotes: Quotes,
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let Self { reading, store, schema, quotes } = self.clone();
        Ok(Box::pin(async move {
            let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&schema), 1);
            let sender = stream.tx();
            stream.spawn_blocking(move || {
                let object = &file.object_meta;
                let part = file
                    .range
                    .map(|range| range.start as u64..range.end as u64)
                    .filter(|part| *part != (0..object.size));
                let quotes = part.as_ref().map(|_| {
                    let mut quotes = quotes.lock().unwrap_or_else(PoisonError::into_inner);
                    Arc::clone(quotes.entry(object.location.clone()).or_default())
                });
                let send_all = || {
                    let batches =
                        reading.open(&store, object, part.zip(quotes.as_deref()), &schema)?;
                    for batch in batches.into_iter().flatten() {
                        if sender.blocking_send(Ok(batch.map_err(crate::Error::from)?)).is_err() {
                            break;
                        }
                    }
                    Ok(())
                };
                // A part does not know how many rows came before it.
                send_all().map_err(|error: DataFusionError| {
                    quotes
                        .and_then(|_| reading.first_error(&store, object, &schema))
                        .unwrap_or(error)
                })
            });
            Ok(stream.build().boxed())
        }))
    }
}
