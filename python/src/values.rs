//! What a kernel gives when it is no enum: masks, indices, codes, counts and strings.

use std::sync::Arc;

use arrow::array::{
    Array as _, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, NullArray, RecordBatch,
    Scalar, StringArray,
};
use arrow::compute::kernels::cmp;
use arrow::compute::{
    CastOptions, and_kleene, cast, cast_with_options, filter, not, or_kleene, take,
};
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::logical_expr::binary::comparison_coercion;
use pyo3::basic::CompareOp;
use pyo3::exceptions::{PyIndexError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyIterator, PyList, PySlice, PyString, PyTuple};
use pyo3_arrow::ffi::to_array_pycapsules;
use pyo3_arrow::{PyArray, PyField};

use crate::error::Result;
use crate::exchange::{chunks_of, from_bytes, is_arrow, is_missing, joined, to_bytes, to_numpy};

const ROWS_IN_REPR: usize = 10;

/// A priority among operands that is above a pandas frame's, and numpy's.
pub(crate) const ABOVE_OTHERS: u32 = 5000;

/// A mask, indices, codes, counts or strings, as a kernel gives them.
///
/// It goes to pyarrow, Polars and numpy without a copy, and compares by row. A mask combines by `&`,
/// `|`, `^` and `~`, and filters a pandas frame as `frame[mask]`.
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

/// The array of some Python booleans, integers, floats or strings.
pub(crate) fn from_items(items: &Bound<PyAny>) -> PyResult<ArrayRef> {
    fn all<'py, T: FromPyObjectOwned<'py>>(
        items: &[Option<Bound<'py, PyAny>>],
    ) -> Option<Vec<Option<T>>> {
        let value = |item: &Option<Bound<'py, PyAny>>| {
            item.as_ref().map(|item| item.extract::<T>()).transpose().ok()
        };
        items.iter().map(value).collect()
    }
    let present = items
        .try_iter()?
        .map(|item| item.and_then(|item| Ok((!is_missing(&item)?).then_some(item))));
    let items = &present.collect::<PyResult<Vec<_>>>()?;
    if items.iter().all(Option::is_none) {
        return Ok(Arc::new(NullArray::new(items.len())));
    }
    all::<bool>(items)
        .map(|own| Arc::new(BooleanArray::from(own)) as ArrayRef)
        .or_else(|| all::<i64>(items).map(|own| Arc::new(Int64Array::from(own)) as _))
        .or_else(|| all::<f64>(items).map(|own| Arc::new(Float64Array::from(own)) as _))
        .or_else(|| all::<String>(items).map(|own| Arc::new(StringArray::from(own)) as _))
        .ok_or_else(|| {
            PyTypeError::new_err("expected booleans, numbers or strings, all of one kind")
        })
}

/// What is in the brackets of `array[...]`.
pub(crate) enum Rows {
    One(usize),
    /// The first, and how many.
    Range(usize, usize),
    Picked(Int64Array),
}

/// An integer, a slice, a mask or positions.
pub(crate) fn rows_at(index: &Bound<PyAny>, len: usize) -> Result<Rows> {
    if let Ok(slice) = index.cast::<PySlice>() {
        let rows = slice.indices(len as isize)?;
        let picked = (0..rows.slicelength as isize).map(|at| (rows.start + at * rows.step) as i64);
        return Ok(match rows.step {
            1 => Rows::Range(rows.start as usize, rows.slicelength),
            _ => Rows::Picked(Int64Array::from_iter_values(picked)),
        });
    }
    if index.hasattr("__len__")? {
        let given = whole(index, || from_items(index))?;
        if given.data_type().is_integer() || given.is_empty() && given.data_type().is_null() {
            let strict = CastOptions { safe: false, ..CastOptions::default() };
            let rows = cast_with_options(&given, &DataType::Int64, &strict)?;
            let rows = rows.as_primitive::<Int64Type>().try_unary(|row| row_among(row, len))?;
            return Ok(Rows::Picked(rows));
        }
        let (rows, mask) = (Int64Array::from_iter_values(0..len as i64), mask_of(index)?);
        if mask.len() != len {
            return Err(
                PyIndexError::new_err(format!("a mask of {} rows for {len}", mask.len())).into()
            );
        }
        return Ok(Rows::Picked(filter(&rows, &mask)?.as_primitive().clone()));
    }
    Ok(Rows::One(row_among(index.extract()?, len)? as usize))
}

/// A negative one counts from the end.
fn row_among(row: i64, len: usize) -> PyResult<i64> {
    match (-(len as i64)..len as i64).contains(&row) {
        true => Ok(row.rem_euclid(len as i64)),
        false => Err(PyIndexError::new_err(format!("no row {row} among {len}"))),
    }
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

    #[pyo3(signature = (dtype = None, copy = None))]
    fn __array__<'py>(
        &self,
        py: Python<'py>,
        dtype: Option<Bound<'py, PyAny>>,
        copy: Option<bool>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if self.values.null_count() > 0 || self.values.data_type().is_string() {
            return to_numpy(&self.to_list(py)?, dtype);
        }
        let plain = Bound::new(py, PyArray::from_array_ref(Arc::clone(&self.values)))?
            .call_method0("to_numpy")?;
        match (dtype, copy) {
            (Some(dtype), _) => plain.call_method1("astype", (dtype,)),
            (None, Some(true)) => plain.call_method0("copy"),
            (None, _) => Ok(plain),
        }
    }

    /// The values as a numpy array: of objects if there are nulls or strings.
    fn to_numpy<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.__array__(py, None, None)
    }

    /// pandas calls a key or a new column that it does not know with the frame. A null keeps no row.
    fn __call__<'py>(&self, frame: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = frame.py();
        match self.values.null_count() {
            0 => self.__array__(py, None, Some(true)),
            _ => py.import("pandas")?.call_method1("array", (self.to_list(py)?,)),
        }
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.to_list(py)?.try_iter()
    }

    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> Result<Bound<'py, PyAny>> {
        let py = index.py();
        Ok(match rows_at(index, self.values.len())? {
            Rows::One(row) => Self::shared(self.values.slice(row, 1)).to_list(py)?.get_item(0)?,
            Rows::Range(start, len) => {
                Bound::new(py, Self::shared(self.values.slice(start, len)))?.into_any()
            }
            Rows::Picked(rows) => {
                Bound::new(py, Self::shared(take(&self.values, &rows, None)?))?.into_any()
            }
        })
    }

    fn __richcmp__(&self, other: &Bound<PyAny>, op: CompareOp) -> Result<Self> {
        let is_scalar = other.is_instance_of::<PyString>() || !other.hasattr("__len__")?;
        let items = if is_scalar { &PyList::new(other.py(), [other])?.into_any() } else { other };
        let others = whole(items, || from_items(items))?;
        let (own, found) = (self.values.data_type(), others.data_type());
        // DataFusion would also compare numbers with text.
        let is_alike = own.is_numeric() == found.is_numeric() || found.is_null();
        let common = comparison_coercion(own, found).filter(|_| is_alike);
        let common = common
            .ok_or_else(|| PyTypeError::new_err(format!("cannot compare {own} with {found}")))?;
        let (left, right) = (cast(&self.values, &common)?, cast(&others, &common)?);
        let kernel = match op {
            CompareOp::Eq => cmp::eq,
            CompareOp::Ne => cmp::neq,
            CompareOp::Lt => cmp::lt,
            CompareOp::Le => cmp::lt_eq,
            CompareOp::Gt => cmp::gt,
            CompareOp::Ge => cmp::gt_eq,
        };
        Ok(Self::of(if is_scalar {
            kernel(&left, &Scalar::new(right))
        } else {
            kernel(&left, &right)
        }?))
    }

    #[staticmethod]
    fn _from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self::first_of(&from_bytes(bytes)?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> Result<(Bound<'py, PyAny>, (Vec<u8>,))> {
        let Self { values, field } = this.get();
        Ok((this.getattr("_from_bytes")?, (to_bytes(Arc::clone(values), Arc::clone(field))?,)))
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

    fn __xor__(&self, other: &Bound<PyAny>) -> Result<Self> {
        Ok(Self::of(cmp::neq(as_mask(&self.values)?, &mask_of(other)?)?))
    }

    fn __rand__(&self, other: &Bound<PyAny>) -> Result<Self> {
        self.__and__(other)
    }

    fn __ror__(&self, other: &Bound<PyAny>) -> Result<Self> {
        self.__or__(other)
    }

    fn __rxor__(&self, other: &Bound<PyAny>) -> Result<Self> {
        self.__xor__(other)
    }

    /// pandas leaves `series & mask` to a mask, which it would refuse.
    #[getter]
    fn __pandas_priority__(&self) -> u32 {
        if as_mask(&self.values).is_ok() { ABOVE_OTHERS } else { 0 }
    }

    /// How many rows of a mask are true.
    #[getter]
    fn true_count(&self) -> Result<usize> {
        Ok(as_mask(&self.values)?.true_count())
    }

    fn __invert__(&self) -> Result<Self> {
        Ok(Self::of(not(as_mask(&self.values)?)?))
    }

    /// The values as Python objects, with `None` for null.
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
