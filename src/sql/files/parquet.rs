//! Parquet files whose enums are stored otherwise than the table declares them.
//!
//! DataFusion's scan stays, with all its pruning. A column that has to be converted is hidden
//! behind a cast in that file's expressions, and its statistics are forgotten.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{ColumnStatistics, Result, Statistics};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory,
};
use datafusion::physical_plan::ExecutionPlan;

use super::schema::{cut_orderings, stored_in};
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

/// The positions of the columns of `declared` that a file has in another form.
fn converted_columns(stored: &Schema, declared: &Schema) -> Vec<usize> {
    let differs = |field: &Field| {
        // A malformed definition is reported when the column is read.
        stored
            .fields()
            .find(field.name())
            .is_some_and(|(_, stored)| !is_direct(stored, field).unwrap_or(false))
    };
    (0..declared.fields().len()).filter(|&index| differs(declared.field(index))).collect()
}

pub(super) async fn scan(
    format: &Arc<dyn FileFormat>,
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
            let converted = converted_columns(&stored, &declared);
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
    let adapter = EnumAdapterFactory(config.expr_adapter_factory.clone());
    let groups = groups.into_iter().map(|(files, statistics)| {
        let group = files.into_iter().map(|file| file.with_extension(adapter.clone())).collect();
        let statistics = statistics.map(|known| Arc::new(forget(known, &converted)));
        statistics.into_iter().fold(FileGroup::new(group), FileGroup::with_statistics)
    });
    let statistics = forget(config.statistics(), &converted);
    let config = FileScanConfigBuilder::from(config)
        .with_file_groups(groups.collect())
        .with_statistics(statistics)
        .with_expr_adapter(Some(Arc::new(adapter)));
    format.create_physical_plan(state, config.build()).await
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
pub(super) struct EnumAdapterFactory(pub(super) Option<Arc<dyn PhysicalExprAdapterFactory>>);

impl PhysicalExprAdapterFactory for EnumAdapterFactory {
    fn create(
        &self,
        declared: SchemaRef,
        stored: SchemaRef,
    ) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let converted = converted_columns(&stored, &declared);
        let mut fields = declared.fields().to_vec();
        for &index in &converted {
            fields[index] = Arc::new(stored.field_with_name(fields[index].name())?.clone());
        }
        let as_stored = Arc::new(Schema::new_with_metadata(fields, declared.metadata().clone()));
        let inner = match &self.0 {
            Some(inner) => inner.create(Arc::clone(&as_stored), stored),
            None => DefaultPhysicalExprAdapterFactory.create(Arc::clone(&as_stored), stored),
        }?;
        Ok(Arc::new(EnumAdapter { inner, declared, as_stored, converted }))
    }
}

#[derive(Debug)]
struct EnumAdapter {
    inner: Arc<dyn PhysicalExprAdapter>,
    declared: SchemaRef,
    /// `declared`, with the stored field for each of `converted`.
    as_stored: SchemaRef,
    converted: Vec<usize>,
}

impl PhysicalExprAdapter for EnumAdapter {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let with_casts = expr.transform_up(|expr| {
            let named = |column: &Column| {
                self.converted
                    .iter()
                    .find(|&&index| self.declared.field(index).name() == column.name())
            };
            let Some(&index) = expr.downcast_ref::<Column>().and_then(named) else {
                return Ok(Transformed::no(expr));
            };
            let declared = &self.declared.fields()[index];
            let cast =
                EnumCast::try_new(&self.as_stored.fields()[index], declared, CastMode::BY_CODE)?;
            let (cast, config) = (Arc::new(cast.into()), Arc::new(ConfigOptions::default()));
            Ok(Transformed::yes(Arc::new(ScalarFunctionExpr::new(
                "enum_cast",
                cast,
                vec![expr],
                Arc::clone(declared),
                config,
            ))))
        });
        self.inner.rewrite(with_casts?.data)
    }
}
