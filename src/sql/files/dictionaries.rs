//! Dictionaries as enums, for `arrow_enum.dictionaries_as_enums`. Their members are in the data.

use std::io::{BufReader, Read, Seek};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, FieldRef, Fields, Schema};
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};
use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::object_store::{ObjectMeta, ObjectStore};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::object::{ObjectReader, with_object};
use super::stored::footer;
use crate::io::{is_dictionary_of_text, type_of_values, typed_by_values};
use crate::sql::settings::Settings;
use crate::types::nested::{children, is_text, map_children};

/// Which dictionaries become enums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wanted {
    All,
    Ordered,
}

impl Wanted {
    pub(super) fn by(settings: &Settings) -> Option<Self> {
        let ordered = settings.ordered_dictionaries_as_enums.then_some(Self::Ordered);
        settings.dictionaries_as_enums.then_some(Self::All).or(ordered)
    }
}

fn is_ordered(field: &Field) -> bool {
    field.dict_is_ordered() == Some(true) && is_dictionary_of_text(field.data_type())
}

/// What pandas has noted of each column of its frame.
fn pandas_columns(schema: &Schema) -> Vec<serde_json::Value> {
    let pandas = schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok());
    let pandas: serde_json::Value = pandas.unwrap_or_default();
    pandas["columns"].as_array().cloned().unwrap_or_default()
}

/// The ordered Categoricals that pandas' `partition_cols` has taken out of a file.
pub(super) fn ordered_but_absent(stored: &Schema) -> Vec<String> {
    let columns = pandas_columns(stored);
    let ordered = columns.iter().filter(|column| column["metadata"]["ordered"] == true);
    let names = ordered.filter_map(|column| column["field_name"].as_str());
    names.filter(|name| stored.fields().find(name).is_none()).map(Into::into).collect()
}

/// The columns of an Arrow file: once, or for a stream each time that a dictionary changes.
pub(super) async fn in_arrow(
    schema: Schema,
    wanted: Wanted,
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
) -> Result<Vec<Fields>> {
    let is_wanted = match wanted {
        Wanted::All => |field: &Field| is_dictionary_of_text(field.data_type()),
        Wanted::Ordered => is_ordered,
    };
    if !schema.flattened_fields().into_iter().any(is_wanted) {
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
                typed_by_values(field, &column.to_data(), is_wanted)
                    .map_err(|error| error.in_column(field.name()))
            });
            versions.push(fields.collect::<crate::Result<Fields>>()?);
            versions.dedup();
        }
        Ok(if versions.is_empty() { vec![schema.fields] } else { versions })
    })
    .await
}

/// The columns of a Parquet file, once for each row group whose dictionaries are new.
pub(super) async fn in_parquet(
    schema: Schema,
    wanted: Wanted,
    state: &dyn Session,
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
) -> Result<Vec<Fields>> {
    let footer = footer(state, store, object).await?;
    let file = footer.file_metadata();
    let written = parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata())?;
    let pandas = pandas_columns(&written);
    let (mut leaves, mut first) = (Vec::new(), 0);
    for (field, written) in schema.fields().iter().zip(written.fields()) {
        let described = pandas.iter().find(|column| column["field_name"] == **field.name());
        let described = described.map_or(&serde_json::Value::Null, |column| &column["metadata"]);
        let categories = described["num_categories"].as_u64().filter(|&count| count > 0);
        let is_wanted =
            categories.is_some() && (wanted == Wanted::All || described["ordered"] == true);
        for (own, written) in leaves_of(field).into_iter().zip(leaves_of(written)) {
            if is_text(own.data_type()) && (is_wanted || is_ordered(written)) {
                leaves.push(Leaf { index: first, column: field.name().clone(), categories });
            }
            first += 1;
        }
    }
    if leaves.is_empty() {
        return Ok(vec![schema.fields]);
    }
    with_object(store, object, move |input| {
        let mut versions = Vec::new();
        for group in (0..footer.num_row_groups()).filter(|&at| footer.row_group(at).num_rows() > 0)
        {
            let mut next = 0;
            let mut typed = |field: &FieldRef| {
                let leaf = leaves.iter().find(|leaf| leaf.index == next);
                next += 1;
                leaf.map_or(Ok(Arc::clone(field)), |leaf| leaf.typed(field, &input, &footer, group))
            };
            let fields = schema.fields().iter().map(|field| map_leaves(field, &mut typed));
            versions.push(fields.collect::<Result<Fields>>()?);
            versions.dedup();
        }
        Ok(if versions.is_empty() { vec![schema.fields] } else { versions })
    })
    .await
}

/// The fields that are Parquet's columns, in their order.
fn leaves_of(field: &FieldRef) -> Vec<&FieldRef> {
    match field.data_type().is_nested() {
        true => children(field.data_type()).into_iter().flat_map(leaves_of).collect(),
        false => vec![field],
    }
}

fn map_leaves(
    field: &FieldRef,
    map: &mut dyn FnMut(&FieldRef) -> Result<FieldRef>,
) -> Result<FieldRef> {
    if !field.data_type().is_nested() {
        return map(field);
    }
    let data_type = map_children(field.data_type(), |child| map_leaves(child, map))?;
    Ok(Arc::new(Field::clone(field).with_data_type(data_type)))
}

/// A Parquet column that is to be an enum.
struct Leaf {
    index: usize,
    column: String,
    /// How many pandas says that there are.
    categories: Option<u64>,
}

impl Leaf {
    /// The field as one row group has it. One that has no value stays text.
    fn typed(
        &self,
        field: &FieldRef,
        input: &ObjectReader,
        footer: &ParquetMetaData,
        group: usize,
    ) -> Result<FieldRef> {
        let (column, chunk) = (&self.column, footer.row_group(group).column(self.index));
        let values =
            ParquetMetaDataReader::read_column_dictionary(input, footer, group, self.index)?;
        let found = values.as_ref().map_or(0, |values| values.len() as u64);
        let nulls = chunk.statistics().and_then(|known| known.null_count_opt()).unwrap_or(0);
        // Other writers keep only the values that they meet, in the order that they meet them.
        let writer = footer.file_metadata().created_by().unwrap_or_default();
        let is_whole =
            self.categories.map_or(writer.starts_with("parquet-cpp"), |count| count == found);
        match (values, self.categories) {
            _ if found == 0 && nulls == chunk.num_values() as u64 => Ok(Arc::clone(field)),
            (Some(values), _) if is_whole => {
                Ok(type_of_values(&values)?.field(field.name(), field.is_nullable()).into())
            }
            (_, Some(count)) => plan_err!(
                "column {column} has {count} categories in pandas, but its dictionary page has \
                 {found}; declare the column's type"
            ),
            (_, None) => plan_err!(
                "column {column} is an ordered dictionary, but the file does not hold its order; \
                 declare the column's type"
            ),
        }
    }
}
