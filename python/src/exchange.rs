//! Data that comes in through Arrow's PyCapsule interface.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray, new_empty_array};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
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
        // That is how pandas spells a missing string.
        let is_nan = label.cast::<PyFloat>().is_ok_and(|number| number.value().is_nan());
        if is_nan { Ok(None) } else { label.extract::<Option<String>>() }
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
    items_of(labels)?.map(|label| label?.extract()).collect()
}

fn items_of<'py>(labels: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyIterator>> {
    match labels.is_instance_of::<PyString>() {
        true => Err(PyTypeError::new_err("expected several labels, found one str")),
        false => labels.try_iter(),
    }
}
