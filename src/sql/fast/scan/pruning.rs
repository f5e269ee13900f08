//! Opening one file of a scan: its footer, its columns, and DataFusion's pruning of its row groups.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::{
    BloomFilterStatistics, PagePruningAccessPlanFilter, ParquetAccessPlan, ParquetFileMetrics,
    ParquetRowSelection, RowGroupAccess, RowGroupAccessPlanFilter,
    apply_file_schema_type_coercions,
};
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource, ParquetSource};
use datafusion::physical_expr::simplifier::PhysicalExprSimplifier;
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, replace_columns_with_literals,
};
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::arrow::{ParquetRecordBatchStreamBuilder, parquet_column};
use parquet::file::metadata::PageIndexPolicy;

use super::super::kernel_exprs::Expr;
use crate::io::{ParquetColumns, Stated};
use crate::sql::files::dictionary_pages::ADAPTED_KEY;
use crate::types::nested::is_enum;

/// A mask has a bit for each row of a group.
const MAX_GROUP_ROWS: i64 = 1 << 28;

/// Where the page index leaves under one row in this many, fetching whole columns is a waste.
const ROWS_A_WANTED_ROW: usize = 16;

type FileReader = Box<dyn AsyncFileReader>;

pub(super) struct OpenFile {
    pub(super) reader: FileReader,
    pub(super) columns: Arc<ParquetColumns>,
    pub(super) column_count: usize,
    /// The row groups that are left to read.
    pub(super) groups: Vec<usize>,
    /// What the page index leaves of each.
    pages: ParquetAccessPlan,
}

impl OpenFile {
    /// `None` leaves the file to DataFusion, also to report what is wrong with it.
    pub(super) async fn new(
        file: &PartitionedFile,
        columns: &[usize],
        (config, source): (&FileScanConfig, &ParquetSource),
        stated: &Stated,
        partition: usize,
    ) -> Result<Option<Self>> {
        let is_as_listed = file.extension::<ParquetAccessPlan>().is_none()
            && file.extension::<ParquetRowSelection>().is_none()
            && file
                .arrow_schema
                .as_ref()
                .is_none_or(|own| own.metadata().contains_key(ADAPTED_KEY));
        let Some(factory) = source.parquet_file_reader_factory().filter(|_| is_as_listed) else {
            return Ok(None);
        };
        let options = &source.table_parquet_options().global;
        let hint = file.metadata_size_hint.or(options.metadata_size_hint);
        let open = || -> Result<FileReader> {
            Ok(factory.create_reader(partition, file.clone(), hint, source.metrics())?)
        };
        let mut reader = open()?;
        let has_pages = options.enable_page_index && source.filter().is_some();
        let Ok(footer) = footer(&mut reader, config.file_schema(), has_pages).await else {
            return Ok(None);
        };

        let (stored, declared) =
            (footer.schema(), Arc::new(config.file_schema().project(columns)?));
        let places = declared.fields().iter().map(|field| {
            let (place, own) = stored.fields().find(field.name())?;
            let is_same = own.data_type() == field.data_type() && !is_enum(own);
            (is_same || is_enum(field)).then_some(Some(place))
        });
        let groups = footer.metadata().row_groups();
        let are_small = groups.iter().all(|group| group.num_rows() <= MAX_GROUP_ROWS);
        let decoded = places
            .collect::<Option<Vec<_>>>()
            .filter(|_| are_small)
            .and_then(|places| ParquetColumns::new(footer.clone(), declared, &places, stated).ok());
        let Some(decoded) = decoded else { return Ok(None) };

        let predicate = predicate_for(file, stored, (config, source))?;
        let pruning = predicate.as_ref().and_then(|predicate| {
            let builder = PruningPredicateBuilder::new().with_file_schema(Arc::clone(stored));
            builder.with_max_in_list_size(source.max_in_list_size()).build(Arc::clone(predicate))
        });
        let by_statistics = |metrics: &ParquetFileMetrics| {
            let mut left = RowGroupAccessPlanFilter::new(ParquetAccessPlan::new_all(groups.len()));
            if let Some(range) = &file.range {
                left.prune_by_range(groups, range, options.row_group_range_assignment);
            }
            if let Some(pruning) = pruning.as_ref().filter(|_| options.pruning) {
                left.prune_by_statistics_with_metadata(stored, footer.metadata(), pruning, metrics);
            }
            left
        };
        let name = file.object_meta.location.as_ref();
        let pages = match predicate.as_ref().filter(|_| has_pages && pruning.is_some()) {
            Some(predicate) => {
                let unseen =
                    ParquetFileMetrics::new(partition, name, &ExecutionPlanMetricsSet::new());
                pages_left(predicate, by_statistics(&unseen).build(), &footer, &unseen)
            }
            None => Some(ParquetAccessPlan::new_all(groups.len())),
        };
        let Some(pages) = pages else { return Ok(None) };
        let metrics = ParquetFileMetrics::new(partition, name, source.metrics());
        let mut left = by_statistics(&metrics);
        if let Some(pruning) = pruning.as_ref().filter(|_| options.bloom_filter_on_read) {
            let filters = bloom_filters(open()?, &footer, pruning, &left).await;
            left.prune_by_bloom_filters(pruning, &metrics, &filters);
        }
        let groups = left.row_group_indexes().filter(|&group| pages.should_scan(group)).collect();
        let (column_count, columns) = (columns.len(), Arc::new(decoded));
        Ok(Some(Self { reader, columns, column_count, groups, pages }))
    }

    /// The rows of a group that lie in pages which may have a match.
    pub(super) fn candidates(&self, group: usize) -> Result<BooleanBuffer> {
        let rows = self.columns.rows_of(group)?;
        let mut kept = BooleanBufferBuilder::new(rows);
        if let RowGroupAccess::Selection(selection) = &self.pages.inner()[group] {
            for run in selection.iter() {
                kept.append_n(run.row_count.min(rows - kept.len()), !run.skip);
            }
        }
        kept.append_n(rows - kept.len(), true);
        Ok(kept.finish())
    }
}

/// The footer, with strings as the table has them.
async fn footer(
    reader: &mut FileReader,
    table: &SchemaRef,
    has_pages: bool,
) -> Result<ArrowReaderMetadata> {
    let policy = if has_pages { PageIndexPolicy::Optional } else { PageIndexPolicy::Skip };
    let options = ArrowReaderOptions::new().with_page_index_policy(policy);
    let footer =
        ArrowReaderMetadata::try_new(reader.get_metadata(Some(&options)).await?, options.clone())?;
    Ok(match apply_file_schema_type_coercions(table, footer.schema()) {
        Some(coerced) => ArrowReaderMetadata::try_new(
            Arc::clone(footer.metadata()),
            options.with_schema(Arc::new(coerced)),
        )?,
        None => footer,
    })
}

/// The scan's condition, over the columns as this file stores them.
fn predicate_for(
    file: &PartitionedFile,
    stored: &SchemaRef,
    (config, source): (&FileScanConfig, &ParquetSource),
) -> Result<Option<Expr>> {
    let Some(predicate) = source.filter() else { return Ok(None) };
    let names = config.table_partition_cols().iter().map(|field| field.name().as_str());
    let constants: HashMap<_, _> = names.zip(&file.partition_values).collect();
    let factory =
        config.expr_adapter_factory.as_deref().unwrap_or(&DefaultPhysicalExprAdapterFactory);
    let adapter = factory.create(Arc::clone(config.file_schema()), Arc::clone(stored))?;
    let adapted = adapter.rewrite(replace_columns_with_literals(predicate, &constants)?)?;
    PhysicalExprSimplifier::new(stored).simplify(adapted).map(Some)
}

/// What the page index leaves of `groups`, unless that is very little.
fn pages_left(
    predicate: &Expr,
    groups: ParquetAccessPlan,
    footer: &ArrowReaderMetadata,
    metrics: &ParquetFileMetrics,
) -> Option<ParquetAccessPlan> {
    let rows = |plan: &ParquetAccessPlan| -> usize {
        let groups = plan.inner().iter().zip(footer.metadata().row_groups());
        let rows = groups.map(|(access, group)| match access {
            RowGroupAccess::Skip => 0,
            RowGroupAccess::Scan => group.num_rows().max(0) as usize,
            RowGroupAccess::Selection(rows) => rows.row_count(),
        });
        rows.sum()
    };
    let (before, schema) = (rows(&groups), footer.schema());
    let left = PagePruningAccessPlanFilter::new(predicate, Arc::clone(schema))
        .prune_plan_with_page_index(
            groups,
            schema,
            footer.parquet_schema(),
            footer.metadata(),
            metrics,
        );
    (rows(&left).saturating_mul(ROWS_A_WANTED_ROW) >= before).then_some(left)
}

/// For each row group. A filter that cannot be read prunes nothing.
async fn bloom_filters(
    reader: FileReader,
    footer: &ArrowReaderMetadata,
    pruning: &PruningPredicate,
    left: &RowGroupAccessPlanFilter,
) -> Vec<BloomFilterStatistics> {
    let mut filters = vec![BloomFilterStatistics::new(); footer.metadata().num_row_groups()];
    let mut builder = ParquetRecordBatchStreamBuilder::new_with_metadata(reader, footer.clone());
    for name in pruning.literal_columns() {
        let Some((leaf, _)) = parquet_column(footer.parquet_schema(), footer.schema(), &name)
        else {
            continue;
        };
        let column = footer.parquet_schema().column(leaf);
        for group in left.row_group_indexes() {
            if let Ok(Some(filter)) = builder.get_row_group_column_bloom_filter(group, leaf).await {
                filters[group].insert(&name, filter, column.physical_type(), column.type_length());
            }
        }
    }
    filters
}
