//! Dictionaries as enums, for `arrow_enum.dictionaries_as_enums`. Their members are in the data.

use std::io::{BufReader, Read, Seek};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Fields, Schema};
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::object_store::{ObjectMeta, ObjectStore};
use parquet::file::metadata::ParquetMetaDataReader;

use super::object::with_object;
use super::stored::footer;
use crate::io::{is_dictionary_of_text, type_of_values, typed_by_values};
use crate::types::nested::{has_enum, is_text};

/// The columns of an Arrow file: once, or for a stream each time that a dictionary changes.
pub(super) async fn in_arrow(
    schema: Schema,
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
) -> Result<Vec<Fields>> {
    if !schema.flattened_fields().iter().any(|field| is_dictionary_of_text(field.data_type())) {
        return Ok(vec![schema.fields]);
    }
    with_object(store, object, move |mut input| {
        let mut magic = [0; 6];
        input.read_exact(&mut magic)?;
        input.rewind()?;
        let batches: Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>>> = match &magic {
            b"ARROW1" => Box::new(FileReader::try_new_buffered(input, None)?.take(1)),
            _ => Box::new(StreamReader::try_new(BufReader::new(input), None)?),
        };
        let mut versions = Vec::new();
        for batch in batches {
            let batch = batch?;
            let columns = schema.fields().iter().zip(batch.columns());
            let fields = columns.map(|(field, column)| {
                typed_by_values(field, &column.to_data(), |_| true)
                    .map_err(|error| error.in_column(field.name()))
            });
            versions.push(fields.collect::<crate::Result<Fields>>()?);
            versions.dedup();
        }
        Ok(if versions.is_empty() { vec![schema.fields] } else { versions })
    })
    .await
}

/// The columns of a Parquet file, with pandas' Categoricals as enums.
pub(super) async fn in_parquet(
    schema: Schema,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
) -> Result<Fields> {
    let pandas = schema.metadata().get("pandas").map(|json| serde_json::from_str(json));
    let Some(Ok::<serde_json::Value, _>(pandas)) = pandas else { return Ok(schema.fields) };
    let footer = footer(state, store, object).await?;
    with_object(store, object, move |input| {
        let leaves = footer.file_metadata().schema_descr().columns();
        let fields = schema.fields().iter().map(|field| {
            let mut described = pandas["columns"].as_array().into_iter().flatten();
            let described = described.find(|column| column["field_name"] == **field.name());
            let count = described.and_then(|column| column["metadata"]["num_categories"].as_u64());
            let leaf = leaves.iter().position(|leaf| leaf.path().parts() == [field.name().clone()]);
            let is_wanted =
                is_text(field.data_type()) && !has_enum(field) && footer.num_row_groups() > 0;
            let (Some(count @ 1..), Some(leaf), true) = (count, leaf, is_wanted) else {
                return Ok(Arc::clone(field));
            };
            match ParquetMetaDataReader::read_column_dictionary(&input, &footer, 0, leaf)? {
                Some(values) if values.len() as u64 == count => {
                    Ok(type_of_values(&values)?.field(field.name(), field.is_nullable()).into())
                }
                values => plan_err!(
                    "column {} has {count} categories in pandas, but its dictionary page has {}; \
                     declare the column's type",
                    field.name(),
                    values.map_or(0, |values| values.len())
                ),
            }
        });
        fields.collect()
    })
    .await
}
