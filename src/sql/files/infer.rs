//! One schema for a table that declares none. Each enum has the members of all its files.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::dictionaries::{self, Wanted};
use super::listing::in_order;
use super::object::{shown_path, with_object};
use super::stored::{footer, partitions_of, stored};
use crate::error::Error;
use crate::io::{
    Sample, Stated, TextKind, merge_fields, recognize_enums, with_avro_enums,
    with_enum_annotations, without_null_dictionaries,
};
use crate::sql::catalog::Registry;
use crate::sql::settings::Settings;
use crate::types::nested::{any_enum, has_enum};

/// What inference finds beside the schema.
#[derive(Clone, Debug, Default)]
pub(super) struct Found {
    /// The enums that columns named by folders may be.
    pub(super) partitions: Fields,
    /// Whether DataFusion's reader would misread a file.
    pub(super) needs_our_reader: bool,
}

/// A file's path, and its columns.
type File = (String, Fields);

pub(super) async fn binary(
    format: &Arc<dyn FileFormat>,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    objects: &[ObjectMeta],
) -> Result<(SchemaRef, Found)> {
    let mut objects = objects.to_vec();
    objects.sort_by(|left, right| left.location.cmp(&right.location));
    let types = state.config().get_extension::<Registry>().map(|registry| registry.named_types());
    let adopted = |fields: &[FieldRef]| match &types {
        Some(types) => fields.iter().map(|field| types.adopted(field)).collect(),
        None => Ok(Fields::from(fields)),
    };
    let (mut files, mut partitions, mut is_ours) = (Vec::new(), Vec::new(), false);
    let mut needs_our_reader = false;
    for (stored, object) in
        stored(format, state, store, objects.clone()).await?.iter().zip(&objects)
    {
        let path = shown_path(store, object);
        let in_file = |error| Error::InFile { path: path.clone(), source: Box::new(error) };
        let mut schema = recognize_enums(stored).map_err(in_file)?;
        let is_parquet = format.is::<ParquetFormat>();
        if is_parquet && schema.flattened_fields().iter().any(|field| field.data_type().is_binary())
        {
            let footer = footer(state, store, object).await?;
            schema = with_enum_annotations(&schema, footer.file_metadata().schema_descr());
        }
        if let Some(readable) = without_null_dictionaries(&schema).filter(|_| is_parquet) {
            (schema, needs_our_reader) = (readable, true);
        }
        let settings = Settings::of(state.config_options());
        if settings.dictionaries_as_enums {
            let fields = schema.fields().iter().map(with_avro_enums);
            schema.fields = fields.collect::<crate::Result<_>>().map_err(in_file)?;
        }
        let versions = match Wanted::by(&settings) {
            Some(wanted) if is_parquet => {
                dictionaries::in_parquet(schema, wanted, state, store, object).await?
            }
            Some(wanted) => dictionaries::in_arrow(schema, wanted, store, object).await?,
            None => vec![schema.fields],
        };
        let mut noted = partitions_of(stored).map_err(in_file)?;
        for fields in versions {
            is_ours |= !noted.is_empty() || any_enum(&fields) || fields != *stored.fields();
            // Polars keeps a partition column in the files too.
            noted.extend(fields.iter().filter(|field| has_enum(field)).cloned());
            files.push((path.clone(), adopted(&fields)?));
        }
        noted.retain(|field| object.location.as_ref().contains(&format!("{}=", field.name())));
        partitions.push((path, adopted(&noted)?));
    }
    if !is_ours {
        return Ok((format.infer_schema(state, store, &objects).await?, Found::default()));
    }
    let found = Found { partitions: merged(&partitions)?, needs_our_reader, ..Found::default() };
    Ok((Arc::new(Schema::new(merged(&files)?)), found))
}

/// `rows` is how many are looked at.
pub(super) async fn text(
    (kind, stated, rows): (TextKind, &Stated, usize),
    store: &Arc<dyn ObjectStore>,
    objects: &[ObjectMeta],
) -> Result<(SchemaRef, Found)> {
    let (mut inference, mut typed) = (Inference::new(kind, rows), Vec::new());
    for object in objects {
        let stated = stated.clone();
        let looked = with_object(store, object, move |input| {
            Ok((inference.add(input.unpacked()?, &stated)?, inference))
        });
        let (types, next) = looked.await?;
        typed.extend(types.map(|schema| (shown_path(store, object), schema.fields)));
        inference = next;
        if !inference.wants_more() && typed.is_empty() {
            break;
        }
    }
    let found = Found { needs_our_reader: !inference.is_plain, ..Found::default() };
    let schema = if typed.is_empty() { inference.schema()? } else { Schema::new(merged(&typed)?) };
    Ok((Arc::new(schema), found))
}

fn merged(files: &[File]) -> Result<Fields> {
    let mut merged: Vec<FieldRef> = Vec::new();
    for (index, (path, fields)) in files.iter().enumerate() {
        for field in fields {
            let Some(known) = merged.iter_mut().find(|known| known.name() == field.name()) else {
                merged.push(merge_fields(field, field)?);
                continue;
            };
            *known = merge_fields(known, field).map_err(|error| {
                let conflict = |(path, fields): &File| {
                    Some((path.clone(), merge_fields(fields.find(field.name())?.1, field).err()?))
                };
                let (other, error) =
                    files[..index].iter().find_map(conflict).unwrap_or((files[0].0.clone(), error));
                let files = match other == *path {
                    true => format!("the dictionaries of file {path}"),
                    false => format!("files {other} and {path}"),
                };
                plan_datafusion_err!(
                    "{files} disagree on column {}: {error}; declare the column's type",
                    field.name()
                )
            })?;
        }
    }
    let in_every_file =
        |field: &FieldRef| files.iter().all(|(_, fields)| fields.find(field.name()).is_some());
    let fields = merged.iter().map(|field| {
        Field::clone(field).with_nullable(field.is_nullable() || !in_every_file(field))
    });
    Ok(fields.collect())
}
