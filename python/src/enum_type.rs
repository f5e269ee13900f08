//! Enum types.

use std::collections::{BTreeMap, HashMap};

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field};
use arrow_enum::compute::Conversion;
use arrow_enum::{AnyEnum, AnyEnumArray, Enum8, Enum16};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyFrozenSet, PySet, PyString, PyTuple, PyType};

use crate::column::EnumArray;
use crate::error::Result;
use crate::exchange::{chunks_of, is_arrow, joined, labels_of};
use crate::values::{from_items, whole};

/// An enum type: labels in an order, each with a code of one or two bytes.
///
/// `members` is a list of labels in their order, a type's name such as
/// `"Enum8('low' = -5, 'high' = 7)"`, an `enum.Enum`, a `pl.Enum` or a `pd.CategoricalDtype`.
#[pyclass(frozen, eq, hash, from_py_object, module = "arrow_enum")]
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Enum(pub(crate) AnyEnum);

#[pymethods]
impl Enum {
    #[new]
    fn new(members: &Bound<PyAny>) -> Result<Self> {
        if let Ok(same) = members.extract::<Self>() {
            return Ok(same);
        }
        if members.is_instance_of::<PyType>() && members.hasattr("__members__")? {
            return of_python_enum(members).map(Self);
        }
        if let Some(categories) =
            members.getattr_opt("categories")?.filter(|_| !members.hasattr("codes").unwrap_or(true))
        {
            return Self::new(&categories);
        }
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

    /// The type of the distinct values that are not null, in ascending order.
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

    /// The labels, in the type's order.
    #[getter]
    fn labels(&self) -> Vec<&str> {
        self.0.labels().collect()
    }

    /// The code of each label.
    #[getter]
    fn codes(&self) -> Vec<i16> {
        self.0.codes().into()
    }

    /// The name of a type that `CREATE TYPE` made.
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

    /// An array of this type, from a list or any Arrow column of labels.
    ///
    /// A value that is no member is a `ValueError`, or null without `strict`. A column of integers is
    /// taken for codes, unless one of them could be a label: `from_codes` says that they are codes.
    #[pyo3(signature = (values, *, strict = true))]
    fn array(&self, py: Python, values: &Bound<PyAny>, strict: bool) -> Result<EnumArray> {
        let (field, chunks) = chunks_of(values)?;
        let conversion = Conversion::try_new(&field, &self.0.field("", true))?;
        let conversion = conversion.with_explicit_codes(false).with_safe(!strict);
        Ok(EnumArray(py.detach(|| self.converted(&conversion, field.data_type(), &chunks))?))
    }

    /// An array of this type, from a list or any Arrow column of integer codes.
    #[pyo3(signature = (codes, *, strict = true))]
    #[expect(clippy::wrong_self_convention, reason = "pandas' name")]
    fn from_codes(&self, py: Python, codes: &Bound<PyAny>, strict: bool) -> Result<EnumArray> {
        let codes = whole(codes, || from_items(codes))?;
        let found = codes.data_type().clone();
        if !found.is_numeric() && !found.is_null() {
            return Err(PyTypeError::new_err(format!("expected integers, found {found}")).into());
        }
        let conversion =
            Conversion::try_new(&Field::new("", found.clone(), true), &self.0.field("", true))?;
        Ok(EnumArray(
            py.detach(|| self.converted(&conversion.with_safe(!strict), &found, &[codes]))?,
        ))
    }
}

impl Enum {
    fn converted(
        &self,
        conversion: &Conversion,
        from: &DataType,
        chunks: &[ArrayRef],
    ) -> arrow_enum::Result<AnyEnumArray> {
        let converted: arrow_enum::Result<Vec<_>> =
            chunks.iter().map(|chunk| conversion.apply(chunk)).collect();
        let codes = match converted {
            Ok(converted) => joined(&self.0.storage_type(), &converted),
            // So that the error counts rows from the first chunk.
            Err(error) => conversion.apply(&joined(from, chunks).or(Err(error))?),
        };
        AnyEnumArray::try_new(&codes?, &self.0)
    }
}

/// Integer values are the codes, so the members sort as they do. Others sort as they are listed.
fn of_python_enum(class: &Bound<PyAny>) -> Result<AnyEnum> {
    let labels = labels_of(class)?;
    let values = class.try_iter()?.map(|member| member?.getattr("value")?.extract::<i64>());
    let Ok(values) = values.collect::<PyResult<Vec<_>>>() else {
        return Ok(AnyEnum::from_labels(labels)?);
    };
    let narrow: std::result::Result<Vec<i8>, _> =
        values.iter().map(|&value| value.try_into()).collect();
    let wide: std::result::Result<Vec<i16>, _> =
        values.iter().map(|&value| value.try_into()).collect();
    Ok(match (narrow, wide) {
        (Ok(codes), _) => Enum8::from_members(labels.iter().zip(codes))?.into(),
        (_, Ok(codes)) => Enum16::from_members(labels.iter().zip(codes))?.into(),
        _ => Err(PyValueError::new_err(
            "a code has 16 bits; give the members' names as a list instead",
        ))?,
    })
}
