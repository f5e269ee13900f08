//! Small arrays and batches, and results as text.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::util::display::FormatOptions;
use arrow::util::pretty::pretty_format_batches_with_options;
use arrow_enum::io::Reader;
use arrow_enum::{Enum8, EnumArray, LabelFormatter, Result, Width};

/// The type of the files under `data/interop`.
pub(crate) fn level() -> Enum8 {
    "Enum8('low' = -5, 'mid' = 0, '' = 3, 'high' = 7, 'très;haut' = 100)".parse().unwrap()
}

pub(crate) fn id_and_level() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("id", DataType::Int32, false), level().field("e", true)]))
}

pub(crate) fn data(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(path)
}

pub(crate) fn labels<W: Width>(array: &EnumArray<W>) -> Vec<Option<&str>> {
    array.iter().collect::<Result<_>>().unwrap()
}

pub(crate) fn batch(columns: impl IntoIterator<Item = (ArrayRef, Field)>) -> RecordBatch {
    let (columns, fields): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).unwrap()
}

pub(crate) fn read_all(reader: Result<Reader>) -> Result<RecordBatch> {
    let reader = reader?;
    let schema = arrow::array::RecordBatchReader::schema(&reader);
    Ok(arrow::compute::concat_batches(&schema, &reader.collect::<Result<Vec<_>, _>>()?)?)
}

pub(crate) fn pretty(batch: &RecordBatch) -> String {
    let options =
        FormatOptions::new().with_null("NULL").with_formatter_factory(Some(&LabelFormatter));
    pretty_format_batches_with_options(std::slice::from_ref(batch), &options).unwrap().to_string()
}

#[track_caller]
pub(crate) fn assert_error<T: std::fmt::Debug, E: std::fmt::Display>(
    result: Result<T, E>,
    parts: &[&str],
) {
    let message =
        result.map(|value| panic!("expected an error, found {value:?}")).unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "expected {parts:?} in: {message}");
}
