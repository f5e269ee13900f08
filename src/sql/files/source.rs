//! Scans that run on this crate's readers: CSV, TSV, JSON and Arrow IPC.

use std::io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpenFuture, FileOpener, FileScanConfig, FileScanConfigBuilder, FileSource,
};
use datafusion::datasource::projection::{ProjectionOpener, SplitProjection};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{ExecutionPlan, apply_expression_roots};
use futures::StreamExt;

use super::object::{ObjectReader, shown_path};
use crate::io::{Options, Reader};
use crate::types::AnyEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Csv,
    Tsv,
    Json,
    Ipc,
    Parquet,
}

/// How the files of a table are read and written.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    pub(super) kind: Kind,
    pub(super) options: Options,
    pub(super) compression: FileCompressionType,
    /// Whether every line break ends a row, so that parts of a file can be read side by side.
    pub(super) one_row_a_line: bool,
}

impl Reading {
    /// Opens a file, or the lines that begin in `part` of it. This blocks.
    pub(super) fn open(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        part: Option<Range<u64>>,
        schema: &SchemaRef,
    ) -> Result<Reader<'static>> {
        let (schema, options) =
            (Arc::clone(schema), &self.options.clone().with_path(shown_path(store, object)));
        let text = |input| match part {
            Some(part) => lines_in(input, part, self.options.header && self.kind != Kind::Json),
            None => self.compression.convert_read(input),
        };
        Ok(match (self.kind, ObjectReader::open(store, object)?) {
            (Kind::Csv, input) => Reader::csv(text(input)?, schema, options),
            (Kind::Tsv, input) => Reader::tsv(text(input)?, schema, options),
            (Kind::Json, input) => Reader::json(text(input)?, schema, options),
            (Kind::Ipc, input) => Reader::ipc(input, Some(schema), options),
            (Kind::Parquet, ObjectReader::Local(file)) => {
                Reader::parquet(file, Some(schema), options)
            }
            (Kind::Parquet, ObjectReader::Remote(_)) => {
                let bytes = tokio::runtime::Handle::current()
                    .block_on(store.get_range(&object.location, 0..object.size))?;
                Reader::parquet(bytes, Some(schema), options)
            }
        }?)
    }

    /// The first error in reading a whole file, which has the right row. This blocks.
    pub(super) fn first_error(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        schema: &SchemaRef,
    ) -> Option<DataFusionError> {
        match self.open(store, object, None, schema) {
            Ok(mut batches) => {
                batches.find_map(Result::err).map(|error| crate::Error::from(error).into())
            }
            Err(error) => Some(error),
        }
    }
}

/// The header, if there is one, and the lines that begin in `part`.
fn lines_in(
    input: ObjectReader,
    part: Range<u64>,
    has_header: bool,
) -> Result<Box<dyn Read + Send>> {
    let mut input = BufReader::new(input);
    let mut header = Vec::new();
    let is_blank =
        |text: &[u8]| text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text).trim_ascii().is_empty();
    while has_header && is_blank(&header) && input.read_until(b'\n', &mut header)? > 0 {}
    let mut line_from = |position: u64| -> std::io::Result<u64> {
        let Some(before) = position.max(header.len() as u64).checked_sub(1) else { return Ok(0) };
        input.seek(SeekFrom::Start(before))?;
        Ok(before + input.skip_until(b'\n')? as u64)
    };
    let (start, end) = (line_from(part.start)?, line_from(part.end)?);
    input.seek(SeekFrom::Start(start))?;
    Ok(Box::new(Cursor::new(header).chain(input.take(end.saturating_sub(start)))))
}

pub(super) fn scan(mut reading: Reading, config: FileScanConfig) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = config.file_source.table_schema().clone();
    for field in schema.file_schema().fields().iter().filter(|_| reading.kind == Kind::Csv) {
        let has_line_break = |known: AnyEnum| known.labels().any(|label| label.contains('\n'));
        reading.one_row_a_line &= !AnyEnum::from_field(field)?.is_some_and(has_line_break);
    }
    let projection = match config.file_source.projection() {
        Some(projection) => SplitProjection::new(schema.file_schema(), projection),
        None => SplitProjection::unprojected(&schema),
    };
    let compression = reading.compression;
    let source =
        ReaderSource { reading, schema, projection, metrics: ExecutionPlanMetricsSet::new() };
    let config = FileScanConfigBuilder::from(config)
        .with_file_compression_type(compression)
        .with_source(Arc::new(source));
    Ok(DataSourceExec::from_data_source(config.build()))
}

#[derive(Clone)]
struct ReaderSource {
    reading: Reading,
    schema: TableSchema,
    projection: SplitProjection,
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
        let opener = Opener { reading, store, schema: Arc::clone(self.schema.file_schema()) };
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
            Kind::Csv => "csv",
            Kind::Tsv => "tsv",
            Kind::Json => "json",
            Kind::Ipc => "arrow",
            Kind::Parquet => "parquet",
        }
    }

    fn supports_repartitioning(&self) -> bool {
        self.reading.one_row_a_line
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
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let Self { reading, store, schema } = self.clone();
        Ok(Box::pin(async move {
            let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&schema), 1);
            let sender = stream.tx();
            stream.spawn_blocking(move || {
                let object = &file.object_meta;
                let part = file
                    .range
                    .map(|range| range.start as u64..range.end as u64)
                    .filter(|part| *part != (0..object.size));
                let send_all = || {
                    for batch in reading.open(&store, object, part.clone(), &schema)? {
                        if sender.blocking_send(Ok(batch.map_err(crate::Error::from)?)).is_err() {
                            break;
                        }
                    }
                    Ok(())
                };
                // A part does not know how many rows came before it.
                send_all().map_err(|error: DataFusionError| match part {
                    None => error,
                    Some(_) => reading.first_error(&store, object, &schema).unwrap_or_else(|| {
                        error.context(
                            "a value has a line break, so set the option newlines_in_values",
                        )
                    }),
                })
            });
            Ok(stream.build().boxed())
        }))
    }
}
