//! Enum arrays and their kernels.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use arrow_enum::compute::{self, Conversion, Operand};
use arrow_enum::{AnyEnumArray, io};
use pyo3::basic::CompareOp;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyIterator, PyList, PyString, PyTuple};

use crate::enum_type::Enum;
use crate::error::Result;
use crate::exchange::{
    as_batches, chunks_of, from_bytes, is_member, joined, label_of, labels_of, to_bytes, to_numpy,
};
use crate::values::{ABOVE_OTHERS, Array, Rows, listed, mask_of, rows_at, whole};

/// A column of an enum type, with one or two bytes a row. `Enum.array` makes one of labels.
///
/// `EnumArray(values)` takes a column that is an enum already, as a `pl.Enum` or an ordered
/// Categorical is. It goes to pyarrow and Polars as an ordered dictionary, and compares by row in the
/// type's order.
#[pyclass(frozen, module = "arrow_enum")]
pub(crate) struct EnumArray(pub(crate) AnyEnumArray);

impl EnumArray {
    fn run<T: Send>(
        &self,
        py: Python,
        kernel: impl FnOnce(&AnyEnumArray) -> arrow_enum::Result<T> + Send,
    ) -> Result<T> {
        Ok(py.detach(|| kernel(&self.0))?)
    }

    fn compare(&self, py: Python, op: CompareOp, other: impl Operand + Send) -> Result<Array> {
        let kernel = match op {
            CompareOp::Eq => compute::eq,
            CompareOp::Ne => compute::neq,
            CompareOp::Lt => compute::lt,
            CompareOp::Le => compute::lt_eq,
            CompareOp::Gt => compute::gt,
            CompareOp::Ge => compute::gt_eq,
        };
        self.run(py, |array| kernel(array, other)).map(Array::of)
    }
}

#[derive(FromPyObject)]
enum Other<'py> {
    #[pyo3(annotation = "str")]
    Label(String),
    #[pyo3(annotation = "EnumArray")]
    Array(Bound<'py, EnumArray>),
}

fn sort_options(descending: bool, nulls_first: bool) -> Option<SortOptions> {
    Some(SortOptions { descending, nulls_first })
}

#[pymethods]
impl EnumArray {
    #[new]
    fn new(py: Python, values: &Bound<PyAny>) -> Result<Self> {
        let (field, chunks) = chunks_of(values)?;
        let (schema, batches) = as_batches(field, chunks)?;
        let array = py.detach(|| {
            let (schema, batches) = io::from_dictionaries(&schema, &batches)?;
            let chunks: Vec<_> = batches.iter().map(|batch| Arc::clone(batch.column(0))).collect();
            AnyEnumArray::try_from((
                joined(schema.field(0).data_type(), &chunks)?.as_ref(),
                schema.field(0),
            ))
        });
        Ok(Self(array?))
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyCapsule>>,
    ) -> Result<Bound<'py, PyTuple>> {
        let (codes, field) = self.0.clone().into_column("");
        let batches: Vec<RecordBatch> = as_batches(Arc::new(field), vec![codes])?.1;
        let labels = py.detach(|| io::to_dictionaries(&batches[0]))?;
        Array::first_of(&labels).__arrow_c_array__(py, requested_schema)
    }

    /// With these two, numpy and pandas leave a comparison to this array, and not to the alphabet.
    #[classattr]
    fn __array_priority__() -> u32 {
        ABOVE_OTHERS
    }

    #[classattr]
    fn __pandas_priority__() -> u32 {
        ABOVE_OTHERS
    }

    /// The array's `Enum`.
    #[getter]
    fn r#type(&self) -> Enum {
        Enum(self.0.enum_type())
    }

    /// The codes as plain integers, without a copy.
    #[getter]
    fn codes(&self) -> Array {
        Array::shared(self.0.clone().into_column("").0)
    }

    /// How many rows are null.
    #[getter]
    fn null_count(&self) -> usize {
        self.0.null_count()
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> Result<Bound<'py, PyAny>> {
        let part = match rows_at(index, self.0.len())? {
            Rows::One(row) => {
                let Ok(label) = self.0.label(row)?.into_pyobject(index.py());
                return Ok(label);
            }
            Rows::Range(start, len) => self.0.slice(start, len),
            Rows::Picked(rows) => compute::take(&self.0, &rows)?,
        };
        Ok(Bound::new(index.py(), Self(part))?.into_any())
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyIterator>> {
        Ok(PyList::new(py, self.to_list()?)?.try_iter()?)
    }

    #[pyo3(signature = (dtype = None, copy = None))]
    fn __array__<'py>(
        &self,
        py: Python<'py>,
        dtype: Option<Bound<'py, PyAny>>,
        copy: Option<bool>,
    ) -> Result<Bound<'py, PyAny>> {
        if copy == Some(false) {
            return Err(PyValueError::new_err("the labels have to be copied").into());
        }
        Ok(to_numpy(PyList::new(py, self.to_list()?)?.as_any(), dtype)?)
    }

    /// The labels as a numpy array of objects. `codes.to_numpy()` gives the codes.
    fn to_numpy<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        self.__array__(py, None, None)
    }

    /// An ordered `pd.Categorical` of all the type's labels.
    fn to_pandas<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let labels = this.py().import("pyarrow")?.call_method1("array", (this,))?;
        labels.call_method0("to_pandas")?.getattr("array")?.call_method0("copy")
    }

    /// pandas calls a new column that it does not know with the frame, as in `assign`.
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        frame: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        // `groupby` calls it with each label of the index.
        if !frame.hasattr("iloc")? {
            return Err(PyTypeError::new_err("here pandas needs the array's to_pandas()"));
        }
        Self::to_pandas(this)
    }

    #[staticmethod]
    fn _from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(AnyEnumArray::from_batch(&from_bytes(bytes)?, "")?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> Result<(Bound<'py, PyAny>, (Vec<u8>,))> {
        let (codes, field) = this.get().0.clone().into_column("");
        Ok((this.getattr("_from_bytes")?, (to_bytes(codes, field.into())?,)))
    }

    /// The labels, with `None` for null.
    fn to_list(&self) -> Result<Vec<Option<&str>>> {
        Ok(self.0.iter().collect::<arrow_enum::Result<_>>()?)
    }

    fn __repr__(&self) -> Result<String> {
        let item = |row| Ok(self.0.label(row)?.map_or("None".into(), |label| format!("{label:?}")));
        Ok(format!("EnumArray({}, {:?})", listed(self.0.len(), item)?, self.0.enum_type()))
    }

    /// An operand of another type is an error here, as Python would call it unequal.
    fn __richcmp__(&self, py: Python, other: &Bound<PyAny>, op: CompareOp) -> Result<Array> {
        let refused = || {
            PyTypeError::new_err(format!(
                "an enum compares with a label or a column of labels, found {}",
                other.get_type()
            ))
        };
        if let Ok(array) = other.cast::<Self>() {
            return self.compare(py, op, &array.get().0);
        }
        if other.is_instance_of::<PyString>() || is_member(other)? {
            return self.compare(py, op, label_of(other)?.as_str());
        }
        let (field, chunks) = chunks_of(other).map_err(|_| refused())?;
        if field.data_type().is_numeric() {
            return Err(refused().into());
        }
        let own = self.0.enum_type();
        let codes = Conversion::try_new(&field, &own.field("", true))?
            .apply(&joined(field.data_type(), &chunks)?)?;
        self.compare(py, op, &AnyEnumArray::try_new(&codes, &own)?)
    }

    /// A mask of the rows that have one of these labels.
    fn is_in(&self, py: Python, labels: &Bound<PyAny>) -> Result<Array> {
        let labels = labels_of(labels)?;
        self.run(py, |array| compute::is_in(array, &labels)).map(Array::of)
    }

    /// A mask of the rows that are null.
    fn is_null(&self) -> Result<Array> {
        Ok(Array::of(arrow::compute::is_null(self.0.codes())?))
    }

    /// The rows in the type's order.
    #[pyo3(signature = (*, descending = false, nulls_first = false))]
    fn sort(&self, py: Python, descending: bool, nulls_first: bool) -> Result<Self> {
        self.run(py, |array| compute::sort(array, sort_options(descending, nulls_first))).map(Self)
    }

    /// The positions of the rows in sorted order, or the first `limit` of them.
    #[pyo3(signature = (*, descending = false, nulls_first = false, limit = None))]
    fn sort_indices(
        &self,
        py: Python,
        descending: bool,
        nulls_first: bool,
        limit: Option<usize>,
    ) -> Result<Array> {
        self.run(py, |array| {
            compute::sort_to_indices(array, sort_options(descending, nulls_first), limit)
        })
        .map(Array::of)
    }

    /// The rows where the mask is true.
    fn filter(&self, py: Python, mask: &Bound<PyAny>) -> Result<Self> {
        let mask = mask_of(mask)?;
        self.run(py, |array| compute::filter(array, &mask)).map(Self)
    }

    /// The rows at these positions.
    fn take(&self, py: Python, indices: &Bound<PyAny>) -> Result<Self> {
        let indices = whole(indices, || {
            Ok(Arc::new(Int64Array::from(indices.extract::<Vec<Option<i64>>>()?)))
        })?;
        self.run(py, |array| compute::take(array, &indices)).map(Self)
    }

    /// The rows with a label, or the same row of another array, in the place of each null.
    fn fill_null(&self, py: Python, fill: Other) -> Result<Self> {
        match fill {
            Other::Label(label) => self.run(py, |array| compute::fill_null(array, label.as_str())),
            Other::Array(other) => {
                let other = &other.get().0;
                self.run(py, |array| compute::fill_null(array, other))
            }
        }
        .map(Self)
    }

    /// The first label in the type's order that a row has.
    fn min(&self, py: Python) -> Result<Option<&str>> {
        Ok(py.detach(|| compute::min(&self.0))?)
    }

    /// The last label in the type's order that a row has.
    fn max(&self, py: Python) -> Result<Option<&str>> {
        Ok(py.detach(|| compute::max(&self.0))?)
    }

    /// One row for each member that occurs.
    fn unique(&self, py: Python) -> Result<Self> {
        self.run(py, compute::unique).map(Self)
    }

    /// The members that occur, and how many rows have each.
    fn value_counts(&self, py: Python) -> Result<(Self, Array)> {
        self.run(py, compute::value_counts)
            .map(|(values, counts)| (Self(values), Array::of(counts)))
    }

    /// The labels as an Arrow array of strings.
    fn to_strings(&self, py: Python) -> Result<Array> {
        self.run(py, |array| compute::cast(array, &DataType::Utf8View)).map(Array::shared)
    }
}
