//! Parquet files whose enums are stored otherwise than the table declares them.
//!
//! DataFusion's scan stays, with all its pruning. A column that has to be converted is hidden
//! behind a cast in that file's expressions, and its statistics are forgotten.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{ColumnStatistics, Result, Statistics};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory,
};
use datafusion::physical_plan::ExecutionPlan;

use super::reading::{Kind, Reading};
use super::source;
use super::stored::{cut_orderings, stored_in};
use crate::io::{Stated, stored_places};
use crate::sql::functions::{CastMode, EnumCast};
use crate::types::AnyEnum;
use crate::types::nested::has_enum;

/// Whether the stored codes, and so their statistics, mean what the table takes them to mean.
fn is_direct(stored: &Field, declared: &Field) -> crate::Result<bool> {
    if !has_enum(stored) && !has_enum(declared) {
        return Ok(true);
    }
    Ok(stored.data_type() == declared.data_type()
        && match (AnyEnum::from_field(stored)?, AnyEnum::from_field(declared)?) {
            (Some(stored), Some(declared)) => {
                stored == declared
                    || stored.members().all(|(label, code)| declared.code_of(label) == Some(code))
            }
            (stored, declared) => stored == declared,
        })
}

/// The columns of `declared` that a file has in another form or letter case, and their places in it.
fn converted_columns(stored: &Schema, declared: &Schema) -> Result<Vec<(usize, usize)>> {
    let places = stored_places(stored, declared)?.into_iter().enumerate();
    let differs = |&(index, place): &(usize, usize)| {
        let (stored, declared) = (stored.field(place), declared.field(index));
        // A malformed definition is reported when the column is read.
        stored.name() != declared.name() || !is_direct(stored, declared).unwrap_or(false)
    };
    Ok(places.filter_map(|(index, place)| Some((index, place?))).filter(differs).collect())
}

pub(super) async fn scan(
    format: &Arc<dyn FileFormat>,
    stated: Stated,
    state: &dyn Session,
    mut config: FileScanConfig,
) -> Result<Arc<dyn ExecutionPlan>> {
    let declared = Arc::clone(config.file_schema());
    let mut stored = stored_in(format, state, &config).await?.into_iter();
    let mut all_converted = HashSet::new();
    let mut groups = Vec::new();
    for group in &config.file_groups {
        let mut files = group.files().to_vec();
        for (file, stored) in files.iter_mut().zip(&mut stored) {
            let converted: Vec<_> =
                converted_columns(&stored, &declared)?.into_iter().map(|(index, _)| index).collect();
            if !converted.is_empty() {
                file.statistics = file
                    .statistics
                    .take()
                    .map(|known| Arc::new(forget(Arc::unwrap_or_clone(known), &converted)));
                file.ordering = None;
            }
            all_converted.extend(converted);
        }
        let statistics = group.file_statistics(None).cloned();
        groups.push((files, statistics));
    }
    if all_converted.is_empty() {
        return format.create_physical_plan(state, config).await;
    }

    let converted: Vec<_> = all_converted.into_iter().collect();
    cut_orderings(&mut config, |name| {
        converted.iter().any(|&index| declared.field(index).name() == name)
    });
    let adapter = EnumAdapterFactory { users: config.expr_adapter_factory.clone(), stated: stated.clone() };
    let groups = groups.into_iter().map(|(files, statistics)| {
        let group = files.into_iter().map(|file| file.with_extension(adapter.clone())).collect();
        let statistics = statistics.map(|known| Arc::new(forget(known, &converted)));
        statistics.into_iter().fold(FileGroup::new(group), FileGroup::with_statistics)
    });
    let statistics = forget(config.statistics(), &converted);
    let config = FileScanConfigBuilder::from(config)
        .with_file_groups(groups.collect())
        .with_statistics(statistics);
    // DataFusion's row filter takes a condition on a struct's field, and drops it behind a cast.
    let own = format.downcast_ref::<ParquetFormat>().map(|parquet| &parquet.options().global);
    let filters_rows = own.into_iter().chain([&state.config_options().execution.parquet]).any(|options| options.pushdown_filters);
    if filters_rows && converted.iter().any(|&index| declared.field(index).data_type().is_nested()) {
        return source::scan(Reading::new(Kind::Parquet, stated), config.build());
    }
    format.create_physical_plan(state, config.with_expr_adapter(Some(Arc::new(adapter))).build()).await
}

fn forget(mut statistics: Statistics, columns: &[usize]) -> Statistics {
    for &index in columns {
        if let Some(column) = statistics.column_statistics.get_mut(index) {
            *column = ColumnStatistics::new_unknown();
        }
    }
    statistics
}

/// Converts enum columns, and leaves the rest to the user's adapter or DataFusion's.
///
/// A scan's adapter cannot be downcast, so its files carry this one as an extension too.
#[derive(Clone, Debug)]
pub(super) struct EnumAdapterFactory {
    pub(super) users: Option<Arc<dyn PhysicalExprAdapterFactory>>,
    pub(super) stated: Stated,
}

impl PhysicalExprAdapterFactory for EnumAdapterFactory {
    fn create(&self, declared: SchemaRef, stored: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let (mut fields, mut converted) = (declared.fields().to_vec(), HashMap::new());
        for (index, place) in converted_columns(&stored, &declared)? {
            let (wanted, own) = (&declared.fields()[index], &stored.fields()[place]);
            fields[index] = match has_enum(wanted) || has_enum(own) {
                true => Arc::clone(own),
                false => Arc::new(Field::clone(wanted).with_name(own.name())),
            };
            converted.insert(wanted.name().clone(), (Arc::clone(&fields[index]), Arc::clone(wanted)));
        }
        let as_stored = Arc::new(Schema::new_with_metadata(fields, declared.metadata().clone()));
        let inner = match &self.users {
            Some(inner) => inner.create(as_stored, stored),
            None => DefaultPhysicalExprAdapterFactory.create(as_stored, stored),
        }?;
        Ok(Arc::new(EnumAdapter { inner, converted, stated: self.stated.clone() }))
    }
}

#[derive(Debug)]
struct EnumAdapter {
    inner: Arc<dyn PhysicalExprAdapter>,
    /// By name, each column as `inner` gives it and as it is declared.
    converted: HashMap<String, (FieldRef, FieldRef)>,
    stated: Stated,
}

impl PhysicalExprAdapter for EnumAdapter {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let with_casts = expr.transform_up(|expr| {
            let column = expr.downcast_ref::<Column>();
            let found = column.and_then(|column| Some((column.index(), self.converted.get(column.name())?)));
            let Some((index, (stored, declared))) = found else { return Ok(Transformed::no(expr)) };
            let column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(stored.name(), index));
            if !has_enum(stored) && !has_enum(declared) {
                return Ok(Transformed::yes(column));
            }
            let request = self.stated.code_request();
            let cast = EnumCast::try_new(stored, declared, CastMode { request, ..CastMode::CAST })?;
            let cast = Arc::new(cast.with_ignore_case(self.stated.ignore_case).into());
            let (field, config) = (Arc::clone(declared), Arc::new(ConfigOptions::default()));
            let cast = ScalarFunctionExpr::new("enum_cast", cast, vec![column], field, config);
            Ok(Transformed::yes(Arc::new(cast)))
        });
        self.inner.rewrite(with_casts?.data)
    }
}
