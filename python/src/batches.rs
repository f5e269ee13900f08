//! The batches of a running query, as they come.

use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{ArrayIterator, ArrayRef, RecordBatch, StructArray};
use arrow::datatypes::{DataType, Field, SchemaRef};
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, ArrayFormatterFactory, FormatOptions};
use arrow_enum::{LabelFormatter, io};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use pyo3_arrow::ffi::to_stream_pycapsule;

use crate::error::{Error, Result};
use crate::waiting::wait;

struct Running {
    schema: SchemaRef,
    stream: Option<SendableRecordBatchStream>,
    /// What has been taken from the stream already.
    ready: std::vec::IntoIter<RecordBatch>,
    as_labels: bool,
    has_given: bool,
}

impl Running {
    /// There is a batch even if there is no row, since only a batch has the categories.
    fn next(&mut self, py: Python) -> Result<Option<RecordBatch>> {
        let mut batch = self.ready.next();
        if let Some(mut stream) = self.stream.take() {
            (batch, self.stream) = wait(py, async move {
                Ok(stream
                    .try_next()
                    .await?
                    .map_or((None, None), |batch| (Some(batch), Some(stream))))
            })?;
        }
        if !std::mem::replace(&mut self.has_given, true) {
            batch.get_or_insert_with(|| RecordBatch::new_empty(Arc::clone(&self.schema)));
        }
        let as_labels = self.as_labels;
        Ok(py.detach(|| batch.map(|batch| encoded(batch, as_labels)).transpose())?)
    }
}

pub(crate) fn encoded(batch: RecordBatch, as_labels: bool) -> arrow_enum::Result<RecordBatch> {
    if as_labels { io::to_dictionaries(&batch) } else { Ok(batch) }
}

/// Arrow's stream can pass on only a text, and none with a NUL in it.
fn for_consumer(py: Python, Error(error): Error) -> ArrowError {
    if error.is_instance_of::<PyKeyboardInterrupt>(py) {
        // Python raises it again once the consumer has returned.
        py.import("_thread").and_then(|thread| thread.call_method0("interrupt_main")).ok();
        return ArrowError::ComputeError("cancelled".into());
    }
    ArrowError::ExternalError(error.value(py).to_string().replace('\0', "\\0").into())
}

#[pyclass(frozen, module = "arrow_enum._native")]
pub(crate) struct Batches(Mutex<Option<Running>>);

impl Batches {
    pub(crate) fn new(stream: SendableRecordBatchStream, as_labels: bool) -> Self {
        let (schema, ready) = (stream.schema(), Vec::new().into_iter());
        Self(Mutex::new(Some(Running {
            schema,
            stream: Some(stream),
            ready,
            as_labels,
            has_given: false,
        })))
    }

    fn take(&self) -> PyResult<Running> {
        let running = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        running.ok_or_else(|| PyValueError::new_err("the batches have been read"))
    }
}

#[pymethods]
impl Batches {
    /// Runs the query to its end, so that an error is raised here and as itself.
    fn finished(&self, py: Python) -> Result<Self> {
        let mut running = self.take()?;
        if let Some(stream) = running.stream.take() {
            running.ready = wait(py, stream.try_collect::<Vec<_>>())?.into_iter();
        }
        Ok(Self(Mutex::new(Some(running))))
    }

    /// The first rows as text, with `None` for NULL.
    fn cells(&self, py: Python, most: usize) -> Result<Vec<Vec<Option<String>>>> {
        let options = FormatOptions::new()
            .with_null("NULL")
            .with_display_error(false)
            .with_formatter_factory(Some(&LabelFormatter));
        let (mut running, mut rows) = (self.take()?, Vec::new());
        while rows.len() < most
            && let Some(batch) = running.next(py)?
        {
            let first = rows.len();
            rows.resize((first + batch.num_rows()).min(most), Vec::new());
            for (column, field) in batch.columns().iter().zip(batch.schema_ref().fields()) {
                let labels =
                    LabelFormatter.create_array_formatter(column, &options, Some(field))?;
                let formatter =
                    labels.map_or_else(|| ArrayFormatter::try_new(column, &options), Ok)?;
                let nulls = column.logical_nulls();
                for (index, row) in rows[first..].iter_mut().enumerate() {
                    let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(index));
                    row.push(is_valid.then(|| formatter.value(index).try_to_string()).transpose()?);
                }
            }
        }
        Ok(rows)
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> Result<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let mut running = self.take()?;
        let empty =
            encoded(RecordBatch::new_empty(Arc::clone(&running.schema)), running.as_labels)?;
        let field = Field::new("", DataType::Struct(empty.schema_ref().fields().clone()), false);
        let next = move || {
            let batch =
                Python::try_attach(|py| running.next(py).map_err(|error| for_consumer(py, error)));
            let batch =
                batch.unwrap_or_else(|| Err(ArrowError::ComputeError("Python is ending".into())));
            batch
                .map(|batch| batch.map(|batch| Arc::new(StructArray::from(batch)) as ArrayRef))
                .transpose()
        };
        let batches = ArrayIterator::new(std::iter::from_fn(next), Arc::new(field));
        Ok(to_stream_pycapsule(py, Box::new(batches), None).map_err(PyErr::from)?)
    }
}
