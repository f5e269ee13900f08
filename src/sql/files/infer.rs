//! One schema for a table that declares none. Each enum has the members of all its files.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::dictionaries::{self, Wanted};
use super::listing::{Subfolders, in_order};
use super::object::{shown_path, with_object};
use super::stored::{footer, partitions_of, stored};
use crate::error::Error;
use crate::io::{
    Sample, Stated, TextKind, merge_fields, recognize_enums, stored_places, with_avro_enums,
    with_enum_annotations, without_null_dictionaries,
};
use crate::sql::catalog::Registry;
use crate::sql::settings::Settings;
use crate::types::nested::{any_enum, has_enum};

/// What inference finds beside the schema.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Found {
    /// The enums that columns named by folders may be.
    #[serde(skip)]
    pub(super) partitions: Fields,
    /// Whether DataFusion's reader would misread a file.
    pub(super) needs_our_reader: bool,
    /// Whether that is so for a declared table without enums. Ours then takes the columns as
    /// DataFusion's does, with no search for a separator or a row of types.
    pub(super) is_declared: bool,
    /// For the option of this name, where it is not stated.
    pub(super) by_name: Option<bool>,
    #[serde(default)]
    pub(super) subfolders: Option<Subfolders>,
    /// The columns that were ordered Categoricals in pandas, and are only in the names of folders.
    #[serde(skip)]
    pub(super) lost_orders: Vec<String>,
}

/// A file's path, and its columns.
type File = (String, Fields);

pub(super) async fn binary(
    format: &Arc<dyn FileFormat>,
    declared: &Fields,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    objects: &[ObjectMeta],
) -> Result<(SchemaRef, Found)> {
    let objects = in_order(objects);
    let types = state.config().get_extension::<Registry>().map(|registry| registry.named_types());
    let adopted = |fields: &[FieldRef]| match &types {
        Some(types) => fields.iter().map(|field| types.adopted(field)).collect(),
        None => Ok(Fields::from(fields)),
    };
    let (mut files, mut partitions, mut is_ours) = (Vec::new(), Vec::new(), false);
    let (mut needs_our_reader, mut lost_orders) = (false, Vec::new());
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
        schema.fields = as_declared(&schema.fields, declared).map_err(in_file)?;
        let versions = match Wanted::by(&settings) {
            Some(wanted) if is_parquet => {
                dictionaries::in_parquet(schema, wanted, state, store, object).await?
            }
            Some(wanted) => dictionaries::in_arrow(schema, wanted, store, object).await?,
            None => vec![schema.fields],
        };
        if Wanted::by(&settings).is_some() && lost_orders.is_empty() {
            lost_orders = dictionaries::ordered_but_absent(stored);
        }
        let mut noted = partitions_of(stored).map_err(in_file)?;
        noted.retain(|field| declared.find(field.name()).is_none());
        for fields in versions {
            is_ours |= !noted.is_empty() || any_enum(&fields) || fields != *stored.fields();
            // Polars keeps a partition column in the files too.
            noted.extend(fields.iter().filter(|field| has_enum(field)).cloned());
            files.push((path.clone(), adopted(&fields)?));
        }
        noted.retain(|field| object.location.as_ref().contains(&format!("{}=", field.name())));
        partitions.push((path, adopted(&noted)?));
    }
    // DataFusion takes the columns of an Arrow file by position.
    let have_same_names = |[(_, left), (_, right)]: &[File; 2]| {
        left.iter().map(|field| field.name()).eq(right.iter().map(|field| field.name()))
    };
    needs_our_reader |= format.is::<ArrowFormat>() && !files.array_windows().all(have_same_names);
    let found = Found { needs_our_reader, lost_orders, ..Found::default() };
    if !is_ours && !needs_our_reader {
        return Ok((format.infer_schema(state, store, &objects).await?, found));
    }
    let found = Found { partitions: merged(&partitions)?, ..found };
    Ok((Arc::new(Schema::new(merged(&files)?)), found))
}

/// How the text files of a table are looked at.
#[derive(Clone)]
pub(super) struct Sampling {
    pub(super) kind: TextKind,
    pub(super) stated: Stated,
    /// The one that DataFusion's reader would undo.
    pub(super) compression: FileCompressionType,
    pub(super) rows: usize,
}

impl Sampling {
    pub(super) async fn of(
        self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
    ) -> Result<Sample> {
        with_object(store, object, move |mut input| {
            let is_as_stated = input.compression()? == self.compression;
            let mut sample = Sample::of(self.kind, input.unpacked()?, &self.stated, self.rows)?;
            sample.is_plain &= is_as_stated;
            Ok(sample)
        })
        .await
    }
}

/// The columns of all files, in the order in which the files first have them.
pub(super) async fn text(
    sampling: Sampling,
    declared: &Fields,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    objects: &[ObjectMeta],
) -> Result<(SchemaRef, Found)> {
    let (kind, sampling) = (sampling.kind, &sampling);
    let samples = stream::iter(in_order(objects)).map(|object| async move {
        Ok((shown_path(store, &object), sampling.clone().of(store, &object).await?))
    });
    let concurrency = state.config_options().execution.meta_fetch_concurrency.get();
    let samples: Result<Vec<_>> = samples.buffered(concurrency).try_collect().await;
    let mut samples = samples?;
    for (_, sample) in &mut samples {
        sample.fields = as_declared(&sample.fields, declared)?;
    }
    samples.retain(|(_, sample)| !sample.fields.is_empty() || !sample.is_plain);

    let typed = samples.iter().filter(|(_, sample)| sample.is_typed);
    let typed: Vec<_> = typed.map(|(path, sample)| (path.clone(), sample.fields.clone())).collect();
    let mut fields = merged(&typed)?.to_vec();
    let typed = fields.len();
    for (path, sample) in samples.iter().filter(|(_, sample)| !sample.is_typed) {
        let in_file = |error| Error::InFile { path: path.clone(), source: Box::new(error) };
        sample.add_to(&mut fields, typed, kind).map_err(in_file)?;
    }
    // Later rows may have anything where these have nothing.
    if samples.iter().any(|(_, sample)| !sample.is_whole) {
        for field in fields.iter_mut().filter(|field| field.data_type().is_null()) {
            *field = Arc::new(Field::new(field.name(), DataType::Utf8, true));
        }
    }
    let names =
        |fields: &[FieldRef]| Vec::from_iter(fields.iter().map(|field| field.name().clone()));
    let has_unlike_headers = kind != TextKind::Json
        && samples.iter().any(|(_, sample)| names(&sample.fields) != names(&fields));
    let found = Found {
        needs_our_reader: has_unlike_headers || samples.iter().any(|(_, sample)| !sample.is_plain),
        by_name: has_unlike_headers.then_some(true),
        ..Found::default()
    };
    Ok((Arc::new(Schema::new(fields)), found))
}

/// A file's columns with those that are declared in the place of its own.
fn as_declared(own: &Fields, declared: &Fields) -> crate::Result<Fields> {
    let mut fields = own.to_vec();
    let places = stored_places(&Schema::new(own.clone()), &Schema::new(declared.clone()))?;
    for (field, place) in declared.iter().zip(places) {
        if let Some(place) = place {
            fields[place] = Arc::clone(field);
        }
    }
    Ok(fields.into())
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
