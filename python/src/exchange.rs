//! Data that comes in through Arrow's PyCapsule interface.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray, new_empty_array};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyIterator, PyString};
use pyo3_arrow::input::AnyArray;

use crate::error::Result;

pub(crate) fn is_arrow(value: &Bound<PyAny>) -> PyResult<bool> {
    Ok(value.hasattr("__arrow_c_array__")? || value.hasattr("__arrow_c_stream__")?)
}

/// The chunks of an Arrow array or stream, or one chunk of an iterable's strings.
pub(crate) fn chunks_of(values: &Bound<PyAny>) -> Result<(FieldRef, Vec<ArrayRef>)> {
    // A Categorical has no Arrow interface of its own, nor has a Series before pandas 3.
    if !is_arrow(values)?
        && (values.hasattr("iloc")? || values.hasattr("categories")? && values.hasattr("codes")?)
    {
        return chunks_of(&values.py().import("pyarrow")?.call_method1("array", (values,))?);
    }
    if is_arrow(values)? {
        let reader = values.extract::<AnyArray>()?.into_reader()?;
        // The producer may need the GIL on another thread.
        return Ok((
            Arc::clone(reader.field()),
            values.py().detach(|| reader.collect::<std::result::Result<_, _>>())?,
        ));
    }
    let labels = items_of(values)?.map(|label| {
        let label = label?;
        (!is_missing(&label)?).then(|| label_of(&label)).transpose()
    });
    let labels = Arc::new(labels.collect::<PyResult<StringArray>>()?);
    Ok((Arc::new(Field::new("", DataType::Utf8, true)), vec![labels]))
}

/// One column as batches, for the functions of the crate that take those.
pub(crate) fn as_batches(
    field: FieldRef,
    chunks: Vec<ArrayRef>,
) -> Result<(Arc<Schema>, Vec<RecordBatch>)> {
    let schema = Arc::new(Schema::new(vec![Field::clone(&field).with_nullable(true)]));
    let batches =
        chunks.into_iter().map(|chunk| RecordBatch::try_new(Arc::clone(&schema), vec![chunk]));
    let batches = batches.collect::<std::result::Result<_, _>>()?;
    Ok((schema, batches))
}

pub(crate) fn joined(data_type: &DataType, chunks: &[ArrayRef]) -> arrow_enum::Result<ArrayRef> {
    let chunks: Vec<_> = chunks.iter().map(Arc::as_ref).collect();
    Ok(if chunks.is_empty() { new_empty_array(data_type) } else { concat(&chunks)? })
}

pub(crate) fn labels_of(labels: &Bound<PyAny>) -> PyResult<Vec<String>> {
    // pyarrow's items are scalars of its own.
    let labels =
        if labels.hasattr("to_pylist")? { &labels.call_method0("to_pylist")? } else { labels };
    items_of(labels)?.map(|label| label_of(&label?)).collect()
}

/// `None`, or one of pandas' spellings of it.
pub(crate) fn is_missing(value: &Bound<PyAny>) -> PyResult<bool> {
    Ok(!value.is_instance_of::<PyString>()
        && (value.is_none()
            || value.cast::<PyFloat>().is_ok_and(|number| number.value().is_nan())
            || value.get_type().name()? == "NAType"))
}

pub(crate) fn is_member(value: &Bound<PyAny>) -> PyResult<bool> {
    value.is_instance(&value.py().import("enum")?.getattr("Enum")?)
}

/// A string, or a member of an `enum.Enum`: its value if that is a string, and else its name.
pub(crate) fn label_of(value: &Bound<PyAny>) -> PyResult<String> {
    value.extract().or_else(|error| match is_member(value)? {
        true => value.getattr("value")?.extract().or_else(|_| value.getattr("name")?.extract()),
        false => Err(error),
    })
}

/// An array as the bytes of an Arrow stream, for `pickle`.
pub(crate) fn to_bytes(values: ArrayRef, field: FieldRef) -> Result<Vec<u8>> {
    let (schema, batches) = as_batches(field, vec![values])?;
    let mut writer = StreamWriter::try_new(Vec::new(), &schema)?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    Ok(writer.into_inner()?)
}

pub(crate) fn from_bytes(bytes: &[u8]) -> Result<RecordBatch> {
    let batch = StreamReader::try_new(bytes, None)?.next().transpose()?;
    Ok(batch
        .filter(|batch| batch.num_columns() == 1)
        .ok_or_else(|| PyTypeError::new_err("the bytes hold no array"))?)
}

/// A numpy array of Python objects, which loses neither a NULL nor a digit.
pub(crate) fn to_numpy<'py>(
    items: &Bound<'py, PyAny>,
    dtype: Option<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let objects = items.py().import("numpy")?.call_method1("array", (items, "O"))?;
    dtype.map_or(Ok(objects.clone()), |dtype| objects.call_method1("astype", (dtype,)))
}

fn items_of<'py>(labels: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyIterator>> {
    match labels.is_instance_of::<PyString>() {
        true => Err(PyTypeError::new_err("expected several labels, found one str")),
        false => labels.try_iter(),
    }
}
