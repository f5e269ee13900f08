//! Scans and sinks of files with enums that were planned without our format.
//!
//! They come from a provider of the program's own, such as one around a `ListingTable`. Nothing is
//! known of their files, so every enum column is converted when its file is opened.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::config::{ConfigOptions, CsvOptions};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::datasource::file_format::csv::CsvSink;
use datafusion::datasource::file_format::json::JsonSink;
use datafusion::datasource::physical_plan::{
    ArrowSource, CsvSource, FileScanConfig, FileSource, JsonSource, ParquetSource,
};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use super::checked::is_check;
use super::dictionary_pages::map_files;
use super::format::unsupported;
use super::options::with_csv;
use super::parquet::{Examined, without_statistics};
use super::reading::{Kind, Reading};
use super::source::{self, ReaderSource};
use super::stored::keep_code_orderings;
use crate::io::{Stated, TextKind};
use crate::sql::catalog::Registry;
use crate::types::nested::{any_enum, has_enum, is_enum};

type Plan = Arc<dyn ExecutionPlan>;

/// Must run before the rules that read statistics.
#[derive(Debug)]
pub(in crate::sql) struct ConvertForeignScans(pub(in crate::sql) Arc<Registry>);

impl PhysicalOptimizerRule for ConvertForeignScans {
    fn name(&self) -> &str {
        "enum_foreign_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        let converted = plan.transform_down(|node| {
            if is_check(&node) {
                return Ok(Transformed::new(node, false, TreeNodeRecursion::Jump));
            }
            check_sink(&node)?;
            let scan = node.downcast_ref::<DataSourceExec>();
            let config = scan.and_then(|scan| scan.data_source().downcast_ref::<FileScanConfig>());
            let converted = match config.filter(|config| any_enum(config.file_schema().fields())) {
                Some(config) => self.converted(config, options)?,
                None => None,
            };
            Ok(converted.map_or(Transformed::no(node), Transformed::yes))
        });
        Ok(converted?.data)
    }
}

impl ConvertForeignScans {
    /// `None` if the scan converts already.
    fn converted(&self, config: &FileScanConfig, options: &ConfigOptions) -> Result<Option<Plan>> {
        let source = config.file_source();
        let mut files = config.file_groups.iter().flat_map(|group| group.iter());
        if source.is::<ReaderSource>()
            || files.all(|file| file.extension::<Examined>().is_some())
            || self.0.is_enum_aware(source.file_type())
        {
            return Ok(None);
        }
        let fields = config.file_schema().fields().iter().enumerate();
        let enums: BTreeSet<_> =
            fields.filter_map(|(index, field)| has_enum(field).then_some(index)).collect();
        let mut config = config.clone();
        keep_code_orderings(&mut config)?;

        let (kind, stated) = if let Some(csv) = source.downcast_ref::<CsvSource>() {
            (Kind::Text(TextKind::Csv), with_csv(Stated::default(), &options_of(csv), options))
        } else if source.is::<JsonSource>() {
            (Kind::Text(TextKind::Json), Stated::default())
        } else if source.is::<ArrowSource>() {
            (Kind::Ipc, Stated::default())
        } else if let Some(parquet) = source.downcast_ref::<ParquetSource>() {
            config = without_statistics(config, std::iter::repeat(&enums), &enums);
            // DataFusion's row filter drops a condition on a field of a struct that is converted.
            let filters_rows = options.execution.parquet.pushdown_filters
                || parquet.table_parquet_options().global.pushdown_filters;
            if !filters_rows || enums.iter().all(|&at| is_enum(config.file_schema().field(at))) {
                // `CheckedScanExec` brings the adapter that converts.
                map_files(&mut config, |file| file.with_extension(Examined));
                return Ok(Some(DataSourceExec::from_data_source(config)));
            } else if parquet.filter().is_some() {
                return plan_err!(
                    "a Parquet scan with a filter of its own cannot convert nested enums; turn \
                     pushdown_filters off"
                );
            }
            (Kind::Parquet, Stated::default())
        } else {
            return Err(unsupported(source.file_type()));
        };
        source::scan(Reading::new(kind, stated), config).map(Some)
    }
}

fn options_of(csv: &CsvSource) -> CsvOptions {
    CsvOptions {
        has_header: Some(csv.has_header()),
        delimiter: csv.delimiter(),
        quote: csv.quote(),
        terminator: csv.terminator(),
        escape: csv.escape(),
        comment: csv.comment(),
        truncated_rows: Some(csv.truncate_rows()),
        null_regex: csv.null_regex().map(Into::into),
        ..CsvOptions::default()
    }
}

/// DataFusion's sinks of text would write codes, which are later read as labels.
fn check_sink(node: &Plan) -> Result<()> {
    match node.downcast_ref::<DataSinkExec>().map(DataSinkExec::sink) {
        Some(sink)
            if (sink.is::<CsvSink>() || sink.is::<JsonSink>())
                && any_enum(sink.schema().fields()) =>
        {
            plan_err!(
                "this table would write the codes of its enums to a text file; wrap a table made \
                 by CREATE EXTERNAL TABLE, or register the ListingTable itself"
            )
        }
        _ => Ok(()),
    }
}
