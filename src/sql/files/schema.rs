//! The schemas that binary files store, and one schema for a table over many.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::utils::collect_columns;
use futures::{StreamExt, TryStreamExt, stream};

use super::object::shown_path;
use crate::error::Error;
use crate::io::recognize_enums;
use crate::types::AnyEnum;
use crate::types::nested::{any_enum, children, has_enum, map_children, map_enums};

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

pub(super) async fn any_stores_enums(
    format: &Arc<dyn FileFormat>,
    state: &dyn Session,
    config: &FileScanConfig,
) -> Result<bool> {
    Ok(stored_in(format, state, config).await?.iter().any(|schema| any_enum(schema.fields())))
}

/// The schema of a table that declares none. Each enum has the members of all its files.
pub(super) async fn infer(
    format: &Arc<dyn FileFormat>,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    objects: &[ObjectMeta],
) -> Result<SchemaRef> {
    let mut objects = objects.to_vec();
    objects.sort_by(|left, right| left.location.cmp(&right.location));
    let mut files = Vec::new();
    for (schema, object) in
        stored(format, state, store, objects.clone()).await?.iter().zip(&objects)
    {
        let path = shown_path(store, object);
        let schema = recognize_enums(schema)
            .map_err(|error| Error::InFile { path: path.clone(), source: Box::new(error) })?;
        files.push((path, schema));
    }
    if !files.iter().any(|(_, schema)| any_enum(schema.fields())) {
        return format.infer_schema(state, store, &objects).await;
    }

    let mut merged: Vec<FieldRef> = Vec::new();
    for (index, (path, schema)) in files.iter().enumerate() {
        for field in schema.fields() {
            let Some(known) = merged.iter_mut().find(|known| known.name() == field.name()) else {
                merged.push(merge(field, field)?);
                continue;
            };
            *known = merge(known, field).map_err(|error| {
                let conflict = |(path, schema): &'_ (String, Schema)| {
                    Some((path.clone(), merge(schema.fields().find(field.name())?.1, field).err()?))
                };
                let (other, error) =
                    files[..index].iter().find_map(conflict).unwrap_or((files[0].0.clone(), error));
                plan_datafusion_err!(
                    "files {other} and {path} disagree on column {}: {error}; \
                     declare the column's type",
                    field.name()
                )
            })?;
        }
    }
    let in_every_file = |field: &FieldRef| {
        files.iter().all(|(_, schema)| schema.fields().find(field.name()).is_some())
    };
    let fields = merged.iter().map(|field| {
        Field::clone(field).with_nullable(field.is_nullable() || !in_every_file(field))
    });
    Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())))
}

/// A column that is an enum in one file is one in all: plain strings and integers convert to it.
fn merge(left: &FieldRef, right: &FieldRef) -> crate::Result<FieldRef> {
    let nullable = left.is_nullable() || right.is_nullable();
    let merged = match (AnyEnum::from_field(left)?, AnyEnum::from_field(right)?) {
        (Some(ours), Some(theirs)) => ours.merge(&theirs)?.field(left.name(), nullable),
        (Some(only), None) | (None, Some(only)) => only.field(left.name(), nullable),
        (None, None) if has_enum(left) || has_enum(right) => {
            let (lead, other) = if has_enum(left) { (left, right) } else { (right, left) };
            let counterparts = children(other.data_type());
            let is_struct = matches!(lead.data_type(), DataType::Struct(_));
            if is_struct && counterparts.len() != children(lead.data_type()).len() {
                return Err(Error::mismatch("structs with the same fields", "others"));
            }
            let data_type = map_children(lead.data_type(), |child| {
                let counterpart =
                    counterparts.iter().find(|other| !is_struct || other.name() == child.name());
                merge(
                    child,
                    counterpart.ok_or_else(|| {
                        Error::mismatch(format!("a field {}", child.name()), "none")
                    })?,
                )
            })?;
            Field::new(left.name(), data_type, nullable)
        }
        (None, None) => {
            // Only an extension type is kept, as in DataFusion: other metadata often differs.
            let bare = |field: &Field| match field.extension_type_name() {
                Some(_) => field.clone(),
                None => Field::new(field.name(), field.data_type().clone(), nullable),
            };
            let mut merged = bare(left);
            merged.try_merge(&bare(right))?;
            merged
        }
    };
    Ok(Arc::new(merged))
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
