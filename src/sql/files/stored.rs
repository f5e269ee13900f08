//! What binary files store about their columns.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::utils::collect_columns;
use futures::{StreamExt, TryStreamExt, stream};
use parquet::file::metadata::ParquetMetaData;

use super::object::{shown_path, with_object};
use crate::io::{ipc_batches, recognize_enums, stored_places};
use crate::types::nested::{any_enum, map_enums};
use crate::types::{AnyEnum, Definition};

/// In the metadata of a schema, before the width and the name of a partition column.
const PARTITION_KEY: &str = "arrow_enum:partition:enum";

/// The schema of each file, with all its metadata.
pub(super) async fn stored(
    format: &Arc<dyn FileFormat>,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    objects: Vec<ObjectMeta>,
) -> Result<Vec<SchemaRef>> {
    let format: Arc<dyn FileFormat> = match format.downcast_ref::<ParquetFormat>() {
        Some(parquet) => Arc::new(
            ParquetFormat::new().with_options(parquet.options().clone()).with_skip_metadata(false),
        ),
        None => Arc::clone(format),
    };
    let format = &format;
    let schemas = stream::iter(objects).map(|object| async move {
        // DataFusion finds no schema in a remote Arrow file whose header is padded to 64 bytes.
        if format.is::<ArrowFormat>() {
            return with_object(store, &object, |input| Ok(ipc_batches(input)?.schema())).await;
        }
        let path = shown_path(store, &object);
        format
            .infer_schema(state, store, &[object])
            .await
            .map_err(|error| error.context(format!("file {path}")))
    });
    schemas
        .buffered(state.config_options().execution.meta_fetch_concurrency.get())
        .try_collect()
        .await
}

pub(super) fn objects_of(config: &FileScanConfig) -> Vec<ObjectMeta> {
    config
        .file_groups
        .iter()
        .flat_map(|group| group.iter())
        .map(|file| file.object_meta.clone())
        .collect()
}

/// The schema of each file of a scan, in the order of [`objects_of`].
pub(super) async fn stored_in(
    format: &Arc<dyn FileFormat>,
    state: &dyn Session,
    config: &FileScanConfig,
) -> Result<Vec<SchemaRef>> {
    stored(
        format,
        state,
        &state.runtime_env().object_store(&config.object_store_url)?,
        objects_of(config),
    )
    .await
}

/// Whether an Arrow file has an enum, or the table's columns in other places or of other types.
pub(super) async fn any_is_misread(
    format: &Arc<dyn FileFormat>,
    state: &dyn Session,
    config: &FileScanConfig,
) -> Result<bool> {
    let declared = config.file_schema();
    let is_misread = |stored: &SchemaRef| {
        let is_as_declared = |(index, (field, place)): (usize, (&FieldRef, &Option<usize>))| {
            *place == Some(index) && stored.field(index).data_type() == field.data_type()
        };
        recognize_enums(stored).is_ok_and(|all| any_enum(all.fields()))
            || stored_places(stored, declared).is_ok_and(|places| {
                !places.contains(&None)
                    && !declared.fields().iter().zip(&places).enumerate().all(is_as_declared)
            })
    };
    Ok(stored_in(format, state, config).await?.iter().any(is_misread))
}

/// The footer of a Parquet file.
pub(super) async fn footer(
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
) -> Result<Arc<ParquetMetaData>> {
    let cache = state.runtime_env().cache_manager.get_file_metadata_cache();
    DFParquetMetadata::new(store, object)
        .with_file_metadata_cache(Some(cache))
        .fetch_metadata()
        .await
}

/// The schema of a file whose enum partition columns are only in its folders' names.
pub(super) fn with_partitions(schema: &Schema, partitions: &[FieldRef]) -> Result<SchemaRef> {
    let mut schema = schema.clone();
    let stale: Vec<_> =
        schema.metadata.keys().filter(|key| key.starts_with(PARTITION_KEY)).cloned().collect();
    for key in stale {
        schema.metadata.remove(&key);
    }
    for field in partitions {
        if let Some(known) = AnyEnum::from_field(field)? {
            let key = format!("{PARTITION_KEY}{}:{}", known.bits(), field.name());
            schema.metadata.insert(key, known.json());
        }
    }
    Ok(Arc::new(schema))
}

/// The columns that [`with_partitions`] noted.
pub(super) fn partitions_of(schema: &Schema) -> crate::Result<Vec<FieldRef>> {
    let noted = schema.metadata().iter().filter_map(|(key, json)| {
        let (bits, name) = key.strip_prefix(PARTITION_KEY)?.split_once(':')?;
        Some((bits.parse().ok().filter(|bits| matches!(bits, 8 | 16))?, name, json))
    });
    let fields = noted.map(|(bits, name, json)| {
        Ok(AnyEnum::with_bits(Definition::from_json(json, bits)?, bits)?.field(name, true).into())
    });
    fields.collect()
}

/// Cuts each of the scan's orderings before its first column that `is_unsorted`.
pub(super) fn cut_orderings(config: &mut FileScanConfig, is_unsorted: impl Fn(&str) -> bool) {
    let cut = |ordering: &LexOrdering| {
        let keys = ordering.iter().take_while(|key| {
            !collect_columns(&key.expr).iter().any(|column| is_unsorted(column.name()))
        });
        LexOrdering::new(keys.cloned())
    };
    config.output_ordering = config.output_ordering.iter().filter_map(cut).collect();
}

/// DataFusion takes `WITH ORDER (e)` for an order of codes, which not every enum has.
pub(super) fn keep_code_orderings(config: &mut FileScanConfig) -> Result<()> {
    let mut ranked = Vec::new();
    for column in config.file_schema().fields() {
        map_enums(column, &mut |field, enum_type| {
            ranked.extend((!enum_type.is_in_code_order()).then(|| column.name().clone()));
            Ok(field.clone())
        })?;
    }
    cut_orderings(config, |name| ranked.iter().any(|ranked| ranked == name));
    Ok(())
}
