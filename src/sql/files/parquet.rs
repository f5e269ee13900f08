//! Parquet files whose enums are stored otherwise than the table declares them.
//!
//! DataFusion's scan stays, with all its pruning. A column that has to be converted is hidden
//! behind a cast in that file's expressions, and its statistics are forgotten.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{ColumnStatistics, Result, Statistics};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileScanConfig, FileScanConfigBuilder};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_plan::ExecutionPlan;

use super::adapter::{EnumAdapterFactory, converted_columns};
use super::dictionary_pages::{self, map_files};
use super::reading::{Kind, Reading};
use super::source;
use super::stored::{cut_orderings, stored_in};
use crate::io::{Stated, without_null_dictionaries};
use crate::sql::functions::Stored;
use crate::sql::physical_tools::{Expr, column_of};
use crate::sql::settings::Settings;
use crate::types::nested::{any_enum, is_enum};

/// `may_cast` says that the statement may cast the scan's strings to enums.
pub(super) async fn scan(
    format: &Arc<dyn FileFormat>,
    (stated, may_cast): (Stated, bool),
    state: &dyn Session,
    mut config: FileScanConfig,
) -> Result<Arc<dyn ExecutionPlan>> {
    let declared = Arc::clone(config.file_schema());
    let by_file = stored_in(format, state, &config).await?;
    let mut readable = by_file.iter().map(|stored| without_null_dictionaries(stored));
    map_files(&mut config, |file| {
        readable
            .next()
            .flatten()
            .map(Arc::new)
            .into_iter()
            .fold(file, PartitionedFile::with_arrow_schema)
    });
    let by_file = by_file.iter().map(|stored| {
        Ok(converted_columns(stored, &declared)?.into_iter().map(|(index, _)| index).collect())
    });
    let by_file = by_file.collect::<Result<Vec<BTreeSet<_>>>>()?;
    let converted: BTreeSet<_> = by_file.iter().flatten().copied().collect();
    let is_fast = Settings::of(state.config_options()).fast_operators;
    if is_fast && may_cast || !converted.is_empty() {
        dictionary_pages::note(state, &mut config).await?;
    }
    if any_enum(declared.fields()) {
        map_files(&mut config, |file| file.with_extension(Examined));
    }
    if converted.is_empty() {
        return format.create_physical_plan(state, config).await;
    }

    let adapter = EnumAdapterFactory {
        users: config.expr_adapter_factory.clone(),
        stated: stated.clone(),
        speedup: None,
    };
    map_files(&mut config, |file| file.with_extension(adapter.clone()));
    let mut config = without_statistics(config, by_file.iter(), &converted);
    let fields = || converted.iter().map(|&index| declared.field(index));

    // DataFusion's row filter takes a condition on a struct's field, and drops it behind a cast.
    let own = format.downcast_ref::<ParquetFormat>().map(|parquet| &parquet.options().global);
    let filters_rows = own
        .into_iter()
        .chain([&state.config_options().execution.parquet])
        .any(|options| options.pushdown_filters);
    if filters_rows && fields().any(|field| field.data_type().is_nested()) {
        return source::scan(Reading::new(Kind::Parquet, stated), config);
    }
    dictionary_pages::as_dictionaries(&mut config, |name| {
        fields().any(|field| is_fast && is_enum(field) && field.name() == name)
    });
    let config = map_columns(config, |index, column| {
        let field =
            Arc::clone(declared.fields().get(index).filter(|_| converted.contains(&index))?);
        let options = Arc::clone(state.config().options());
        Some(Arc::new(ScalarFunctionExpr::new(
            "enum_stored",
            Arc::new(Stored.into()),
            vec![column],
            field,
            options,
        )))
    })?;
    let config = FileScanConfigBuilder::from(config).with_expr_adapter(Some(Arc::new(adapter)));
    format.create_physical_plan(state, config.build()).await
}

/// An extension of a file whose definitions have been compared with the table's.
#[derive(Debug)]
pub(super) struct Examined;

/// The scan with nothing known of the columns that are converted: `by_file` in each file, and
/// `converted` in any.
pub(super) fn without_statistics<'a>(
    mut config: FileScanConfig,
    mut by_file: impl Iterator<Item = &'a BTreeSet<usize>>,
    converted: &BTreeSet<usize>,
) -> FileScanConfig {
    map_files(&mut config, |mut file| {
        if let Some(own) = by_file.next().filter(|own| !own.is_empty()) {
            file.statistics =
                file.statistics.map(|known| Arc::new(forget(Arc::unwrap_or_clone(known), own)));
            file.ordering = None;
        }
        file
    });
    for group in &mut config.file_groups {
        if let Some(known) = group.statistics_mut() {
            *known = forget(known.clone(), converted);
        }
    }
    let declared = Arc::clone(config.file_schema());
    cut_orderings(&mut config, |name| {
        converted.iter().any(|&index| declared.field(index).name() == name)
    });
    let statistics = forget(config.statistics(), converted);
    FileScanConfigBuilder::from(config).with_statistics(statistics).build()
}

/// What the scan gives, as expressions over the table's columns.
pub(in crate::sql) fn projection_of(config: &FileScanConfig) -> ProjectionExprs {
    let table = config.file_source.table_schema().table_schema();
    let all = || ProjectionExprs::from_indices(&Vec::from_iter(0..table.fields().len()), table);
    config.file_source.projection().cloned().unwrap_or_else(all)
}

/// The scan with what `map` makes of each column that it gives as it is, by its place in the table.
pub(in crate::sql) fn map_columns(
    config: FileScanConfig,
    mut map: impl FnMut(usize, Expr) -> Option<Expr>,
) -> Result<FileScanConfig> {
    let (projection, schema) = (projection_of(&config), config.projected_schema()?);
    let columns = projection.iter().enumerate().map(|(index, given)| {
        let mapped = given
            .expr
            .downcast_ref::<Column>()
            .and_then(|column| map(column.index(), column_of(&schema, index)));
        ProjectionExpr::new(
            mapped.unwrap_or_else(|| column_of(&schema, index)),
            given.alias.clone(),
        )
    });
    let source = config.file_source.try_pushdown_projection(&ProjectionExprs::new(columns))?;
    Ok(source
        .into_iter()
        .fold(FileScanConfigBuilder::from(config), FileScanConfigBuilder::with_source)
        .build())
}

fn forget(mut statistics: Statistics, columns: &BTreeSet<usize>) -> Statistics {
    for &index in columns {
        if let Some(column) = statistics.column_statistics.get_mut(index) {
            *column = ColumnStatistics::new_unknown();
        }
    }
    statistics
}
