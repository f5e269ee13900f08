//! Enum types, and arrays with their kernels.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field};
use arrow_enum::compute::{self, Conversion, Operand};
use arrow_enum::{AnyEnum, AnyEnumArray, io};
use pyo3::basic::CompareOp;
use pyo3::exceptions::{PyIndexError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyFrozenSet, PySet, PySlice, PyString, PyTuple};

use crate::error::Result;
use crate::exchange::{as_batches, chunks_of, is_arrow, joined, labels_of};
use crate::values::{Array, listed, mask_of, whole};

#[pyclass(frozen, eq, hash, from_py_object, module = "arrow_enum")]
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Enum(pub(crate) AnyEnum);

#[pymethods]
impl Enum {
    #[new]
    fn new(members: &Bound<PyAny>) -> Result<Self> {
        if members.is_instance_of::<PySet>() || members.is_instance_of::<PyFrozenSet>() {
            return Err(PyTypeError::new_err("members have an order, and a set has none").into());
        }
        if members.hasattr("items")? && !is_arrow(members)? {
            return Err(PyTypeError::new_err(
                r#"give codes as in "Enum8('low' = -5, 'high' = 7)""#,
            )
            .into());
        }
        Ok(Self(match members.cast::<PyString>() {
            Ok(text) => text.to_cow()?.parse()?,
            Err(_) => AnyEnum::from_labels(labels_of(members)?)?,
        }))
    }

    #[staticmethod]
    fn from_values(py: Python, values: &Bound<PyAny>) -> Result<Self> {
        let (field, chunks) = chunks_of(values)?;
        if let Some(own) = AnyEnum::from_field(&field)? {
            return Err(PyTypeError::new_err(format!("these are the codes of {own:?}")).into());
        }
        Ok(Self(py.detach(|| AnyEnum::from_values(&joined(field.data_type(), &chunks)?))?))
    }

    #[staticmethod]
    fn _from_metadata(is_wide: bool, metadata: HashMap<String, String>) -> Result<Self> {
        let field = Field::new("", if is_wide { DataType::Int16 } else { DataType::Int8 }, true);
        let found = AnyEnum::from_field(&field.with_metadata(metadata))?;
        Ok(Self(found.ok_or_else(|| PyValueError::new_err("the metadata is no enum's"))?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let field = this.get().0.field("", true);
        // In order, as Dask tells objects apart by their pickles.
        let metadata: BTreeMap<_, _> = field.metadata().iter().collect();
        (this.getattr("_from_metadata")?, (*field.data_type() == DataType::Int16, metadata))
            .into_pyobject(this.py())
    }

    #[getter]
    fn labels(&self) -> Vec<&str> {
        self.0.labels().collect()
    }

    #[getter]
    fn codes(&self) -> Vec<i16> {
        self.0.codes().into()
    }

    #[getter]
    fn name(&self) -> Option<&str> {
        self.0.name()
    }

    fn __len__(&self) -> usize {
        self.0.member_count()
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn __repr__(&self) -> String {
        format!("{:?}", self.0)
    }

    #[pyo3(signature = (values, *, strict = true))]
    fn array(&self, py: Python, values: &Bound<PyAny>, strict: bool) -> Result<EnumArray> {
        let (field, chunks) = chunks_of(values)?;
        let codes = py.detach(|| {
            let conversion =
                Conversion::try_new(&field, &self.0.field("", true))?.with_safe(!strict);
            match chunks
                .iter()
                .map(|chunk| conversion.apply(chunk))
                .collect::<arrow_enum::Result<Vec<_>>>()
            {
                Ok(converted) => joined(&self.0.storage_type(), &converted),
                // So that the error counts rows from the first chunk.
                Err(error) => conversion.apply(&joined(field.data_type(), &chunks).or(Err(error))?),
            }
        });
        Ok(EnumArray(AnyEnumArray::try_new(&codes?, &self.0)?))
    }
}

#[pyclass(frozen, module = "arrow_enum")]
pub(crate) struct EnumArray(AnyEnumArray);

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

    #[getter]
    fn r#type(&self) -> Enum {
        Enum(self.0.enum_type())
    }

    #[getter]
    fn codes(&self) -> Array {
        Array::shared(self.0.clone().into_column("").0)
    }

    #[getter]
    fn null_count(&self) -> usize {
        self.0.null_count()
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> Result<Bound<'py, PyAny>> {
        let (py, len) = (index.py(), self.0.len() as isize);
        if let Ok(slice) = index.cast::<PySlice>() {
            let rows = slice.indices(len)?;
            let picked =
                (0..rows.slicelength as isize).map(|at| (rows.start + at * rows.step) as i64);
            let part = match rows.step {
                1 => self.0.slice(rows.start as usize, rows.slicelength),
                _ => compute::take(&self.0, &Int64Array::from_iter_values(picked))?,
            };
            return Ok(Bound::new(py, Self(part))?.into_any());
        }
        let row: isize = index.extract()?;
        if !(-len..len).contains(&row) {
            return Err(PyIndexError::new_err(format!("no row {row} among {len}")).into());
        }
        let Ok(label) = self.0.label(row.rem_euclid(len) as usize)?.into_pyobject(py);
        Ok(label)
    }

    fn to_list(&self) -> Result<Vec<Option<&str>>> {
        Ok(self.0.iter().collect::<arrow_enum::Result<_>>()?)
    }

    fn __repr__(&self) -> Result<String> {
        let item = |row| Ok(self.0.label(row)?.map_or("None".into(), |label| format!("{label:?}")));
        Ok(format!("EnumArray({}, {:?})", listed(self.0.len(), item)?, self.0.enum_type()))
    }

    /// An operand of another type is an error here, as Python would call it unequal.
    fn __richcmp__(&self, py: Python, other: &Bound<PyAny>, op: CompareOp) -> Result<Array> {
        match other.extract() {
            Ok(Other::Label(label)) => self.compare(py, op, label.as_str()),
            Ok(Other::Array(array)) => self.compare(py, op, &array.get().0),
            Err(_) => Err(PyTypeError::new_err(format!(
                "an enum compares with a label or an EnumArray, found {}",
                other.get_type().name()?
            ))
            .into()),
        }
    }

    fn is_in(&self, py: Python, labels: &Bound<PyAny>) -> Result<Array> {
        let labels = labels_of(labels)?;
        self.run(py, |array| compute::is_in(array, &labels)).map(Array::of)
    }

    fn is_null(&self) -> Result<Array> {
        Ok(Array::of(arrow::compute::is_null(self.0.codes())?))
    }

    #[pyo3(signature = (*, descending = false, nulls_first = false))]
    fn sort(&self, py: Python, descending: bool, nulls_first: bool) -> Result<Self> {
        self.run(py, |array| compute::sort(array, sort_options(descending, nulls_first))).map(Self)
    }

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

    fn filter(&self, py: Python, mask: &Bound<PyAny>) -> Result<Self> {
        let mask = mask_of(mask)?;
        self.run(py, |array| compute::filter(array, &mask)).map(Self)
    }

    fn take(&self, py: Python, indices: &Bound<PyAny>) -> Result<Self> {
        let indices = whole(indices, || {
            Ok(Arc::new(Int64Array::from(indices.extract::<Vec<Option<i64>>>()?)))
        })?;
        self.run(py, |array| compute::take(array, &indices)).map(Self)
    }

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

    fn min(&self, py: Python) -> Result<Option<&str>> {
        Ok(py.detach(|| compute::min(&self.0))?)
    }

    fn max(&self, py: Python) -> Result<Option<&str>> {
        Ok(py.detach(|| compute::max(&self.0))?)
    }

    fn unique(&self, py: Python) -> Result<Self> {
        self.run(py, compute::unique).map(Self)
    }

    fn value_counts(&self, py: Python) -> Result<(Self, Array)> {
        self.run(py, compute::value_counts)
            .map(|(values, counts)| (Self(values), Array::of(counts)))
    }

    fn to_strings(&self, py: Python) -> Result<Array> {
        self.run(py, |array| compute::cast(array, &DataType::Utf8View)).map(Array::shared)
    }
}
