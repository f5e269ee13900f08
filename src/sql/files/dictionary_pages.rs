//! Reading Parquet strings as the dictionaries that they are stored as.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig};
use futures::{StreamExt, stream};
use parquet::arrow::{parquet_column, parquet_to_arrow_schema};
use parquet::basic::Encoding;
use parquet::file::metadata::ParquetMetaData;

use super::stored::{footer, objects_of};

/// In the metadata of a schema that we have given to a file.
pub(in crate::sql) const ADAPTED_KEY: &str = "arrow_enum:adapted";

pub(in crate::sql) fn dictionary_of(values: DataType) -> DataType {
    DataType::Dictionary(Box::new(DataType::Int32), Box::new(values))
}

/// An extension of a file: its schema, and the text columns that have a dictionary throughout.
#[derive(Debug)]
struct Pages {
    schema: Schema,
    encoded: Vec<usize>,
}

impl Pages {
    fn of(footer: &ParquetMetaData) -> Option<Self> {
        let file = footer.file_metadata();
        let schema =
            parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata()).ok()?;
        let is_encoded = |field: &FieldRef| {
            let (leaf, _) = parquet_column(file.schema_descr(), &schema, field.name())?;
            let by_dictionary = |encoding| {
                matches!(encoding, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY)
            };
            Some(
                footer
                    .row_groups()
                    .iter()
                    .all(|group| group.column(leaf).encodings().any(by_dictionary)),
            )
        };
        let is_text = |field: &FieldRef| {
            field.data_type().is_string() || *field.data_type() == DataType::Binary
        };
        let encoded = schema
            .fields()
            .iter()
            .enumerate()
            .filter(|(_, field)| is_text(field) && is_encoded(field) == Some(true));
        Some(Self { encoded: encoded.map(|(index, _)| index).collect(), schema })
    }
}

/// The scan with each file replaced by what `map` makes of it.
pub(in crate::sql) fn map_files(
    config: &mut FileScanConfig,
    mut map: impl FnMut(PartitionedFile) -> PartitionedFile,
) {
    for group in &mut config.file_groups {
        let (files, statistics) =
            (group.iter().cloned().map(&mut map).collect(), group.file_statistics(None).cloned());
        *group = statistics
            .map(Arc::new)
            .into_iter()
            .fold(FileGroup::new(files), FileGroup::with_statistics);
    }
}

/// Notes on each file what [`as_dictionaries`] needs. A footer that fails is the scan's to report.
pub(super) async fn note(state: &dyn Session, config: &mut FileScanConfig) -> Result<()> {
    let store = &state.runtime_env().object_store(&config.object_store_url)?;
    let pages = stream::iter(objects_of(config))
        .map(|object| async move { Pages::of(&*footer(state, store, &object).await.ok()?) });
    let pages: Vec<_> = pages
        .buffered(state.config_options().execution.meta_fetch_concurrency.get())
        .collect()
        .await;
    let mut pages = pages.into_iter();
    map_files(config, |file| {
        pages.next().flatten().into_iter().fold(file, PartitionedFile::with_extension)
    });
    Ok(())
}

/// Whether some file has a dictionary for this column.
pub(in crate::sql) fn has_dictionary(config: &FileScanConfig, name: &str) -> bool {
    let mut pages = config
        .file_groups
        .iter()
        .flat_map(FileGroup::iter)
        .filter_map(PartitionedFile::extension::<Pages>);
    pages.any(|pages| pages.encoded.iter().any(|&index| pages.schema.field(index).name() == name))
}

/// Has the reader give the `wanted` columns as dictionaries, in each file that stores them so.
///
/// DataFusion skips the adapter for a file whose schema is the table's, so each gets a mark too.
pub(in crate::sql) fn as_dictionaries(config: &mut FileScanConfig, wanted: impl Fn(&str) -> bool) {
    map_files(config, |file| {
        let Some(Pages { schema, encoded }) = file.extension() else { return file };
        let schema = file.arrow_schema.as_deref().unwrap_or(schema);
        let fields =
            schema.fields().iter().enumerate().map(|(index, field)| match field.data_type() {
                _ if !encoded.contains(&index) || !wanted(field.name()) => Field::clone(field),
                DataType::Binary => {
                    Field::clone(field).with_data_type(dictionary_of(DataType::Binary))
                }
                _ => Field::clone(field).with_data_type(dictionary_of(DataType::Utf8)),
            });
        let mut changed =
            Schema::new_with_metadata(fields.collect::<Vec<_>>(), schema.metadata().clone());
        changed.metadata.insert(ADAPTED_KEY, "");
        file.with_arrow_schema(Arc::new(changed))
    });
}
