//! What a kernel gives when it is no enum: masks, indices, codes, counts and strings.

use std::sync::Arc;

use arrow::array::{Array as _, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::compute::{CastOptions, and_kleene, cast_with_options, not, or_kleene};
use arrow::datatypes::{Field, FieldRef};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyTuple};
use pyo3_arrow::ffi::to_array_pycapsules;
use pyo3_arrow::{PyArray, PyField};

use crate::error::Result;
use crate::exchange::{chunks_of, is_arrow, joined};

const ROWS_IN_REPR: usize = 10;

#[pyclass(frozen, module = "arrow_enum")]
pub(crate) struct Array {
    values: ArrayRef,
    field: FieldRef,
}

impl Array {
    pub(crate) fn of(values: impl arrow::array::Array + 'static) -> Self {
        Self::shared(Arc::new(values))
    }

    pub(crate) fn shared(values: ArrayRef) -> Self {
        Self { field: Arc::new(Field::new("", values.data_type().clone(), true)), values }
    }

    pub(crate) fn first_of(batch: &RecordBatch) -> Self {
        Self {
            values: Arc::clone(batch.column(0)),
            field: Arc::clone(&batch.schema_ref().fields()[0]),
        }
    }
}

/// An Arrow array in one piece. `listed` makes it of anything else.
pub(crate) fn whole(
    values: &Bound<PyAny>,
    listed: impl FnOnce() -> PyResult<ArrayRef>,
) -> Result<ArrayRef> {
    if !is_arrow(values)? {
        return Ok(listed()?);
    }
    let (field, chunks) = chunks_of(values)?;
    if field.extension_type_name().is_some() {
        return Err(PyTypeError::new_err(format!("expected plain values, found {field}")).into());
    }
    Ok(joined(field.data_type(), &chunks)?)
}

pub(crate) fn mask_of(mask: &Bound<PyAny>) -> Result<BooleanArray> {
    as_mask(&whole(mask, || {
        Ok(Arc::new(BooleanArray::from(mask.extract::<Vec<Option<bool>>>()?)))
    })?)
    .cloned()
}

fn as_mask(values: &ArrayRef) -> Result<&BooleanArray> {
    let found = values.data_type();
    Ok(values
        .as_boolean_opt()
        .ok_or_else(|| PyTypeError::new_err(format!("expected booleans, found {found}")))?)
}

/// The first items in brackets.
pub(crate) fn listed(len: usize, item: impl Fn(usize) -> Result<String>) -> Result<String> {
    let mut items = (0..len.min(ROWS_IN_REPR)).map(item).collect::<Result<Vec<_>>>()?;
    items.extend((len > ROWS_IN_REPR).then(|| format!("... {len} in all")));
    Ok(format!("[{}]", items.join(", ")))
}

#[pymethods]
impl Array {
    #[pyo3(signature = (requested_schema = None))]
    pub(crate) fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyCapsule>>,
    ) -> Result<Bound<'py, PyTuple>> {
        let wanted =
            requested_schema.map(|schema| PyField::from_arrow_pycapsule(&schema)).transpose()?;
        let (field, values) = match wanted.map(PyField::into_inner) {
            // pyo3-arrow's own cast would make NULL of what does not fit.
            Some(wanted) if wanted.data_type() != self.values.data_type() => {
                let strict = CastOptions { safe: false, ..CastOptions::default() };
                let values = cast_with_options(&self.values, wanted.data_type(), &strict)?;
                (wanted, values)
            }
            _ => (Arc::clone(&self.field), Arc::clone(&self.values)),
        };
        Ok(to_array_pycapsules(py, field, &values, None).map_err(PyErr::from)?)
    }

    #[pyo3(signature = (*arguments, **keywords))]
    fn __array__<'py>(
        &self,
        arguments: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        Bound::new(arguments.py(), PyArray::from_array_ref(Arc::clone(&self.values)))?.call_method(
            "__array__",
            arguments,
            keywords,
        )
    }

    fn __len__(&self) -> usize {
        self.values.len()
    }

    fn __bool__(&self) -> PyResult<bool> {
        Err(PyTypeError::new_err(
            "an array is neither true nor false; combine masks with &, | and ~",
        ))
    }

    fn __and__(&self, other: &Bound<PyAny>) -> Result<Self> {
        Ok(Self::of(and_kleene(as_mask(&self.values)?, &mask_of(other)?)?))
    }

    fn __or__(&self, other: &Bound<PyAny>) -> Result<Self> {
        Ok(Self::of(or_kleene(as_mask(&self.values)?, &mask_of(other)?)?))
    }

    fn __invert__(&self) -> Result<Self> {
        Ok(Self::of(not(as_mask(&self.values)?)?))
    }

    fn to_list<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Bound::new(py, PyArray::from_array_ref(Arc::clone(&self.values)))?.call_method0("to_pylist")
    }

    fn __repr__(&self) -> Result<String> {
        let formatter =
            ArrayFormatter::try_new(&self.values, &FormatOptions::new().with_null("None"))?;
        let item = |row| Ok(formatter.value(row).try_to_string()?.escape_debug().to_string());
        Ok(format!("Array({}, {})", listed(self.values.len(), item)?, self.values.data_type()))
    }
}
