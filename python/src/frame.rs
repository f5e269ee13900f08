//! A planned query.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field};
use arrow_enum::AnyEnum;
use arrow_enum::compute::Conversion;
use arrow_enum::sql::expr_fn::{cast_to_enum, to_int16};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::{ColumnarValue, Expr, Volatility, create_udf};
use datafusion::object_store::ObjectMeta;
use datafusion::prelude::DataFrame;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use pyo3_arrow::PySchema;
use pyo3_arrow::ffi::to_schema_pycapsule;

use crate::batches::{Batches, encoded};
use crate::enum_type::Enum;
use crate::error::Result;
use crate::row_numbers::carried;
use crate::waiting::wait;

/// A file's path in its store, its version, and the columns that the names of its folders give.
pub(crate) type File = (String, String, Vec<(String, Option<String>)>);

pub(crate) fn version_of(file: &ObjectMeta) -> String {
    let written = file.e_tag.clone().unwrap_or_else(|| file.last_modified.to_string());
    format!("{} {written}", file.size)
}

fn holds_numbers(field: &Field) -> Result<bool> {
    let values = match field.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    Ok(values.is_numeric() && AnyEnum::from_field(field)?.is_none())
}

/// Numbers as codes, unless one could be a label. A plain cast would count as a request for codes.
fn checked_codes(numbers: Expr, from: &Field, enum_type: &AnyEnum) -> Result<Expr> {
    let conversion =
        Conversion::try_new(from, &enum_type.field("", true))?.with_explicit_codes(false);
    let check = move |arguments: &[ColumnarValue]| {
        Ok(conversion.apply(&ColumnarValue::values_to_arrays(arguments)?[0])?.into())
    };
    let types = vec![from.data_type().clone()];
    let check = create_udf(
        "checked_codes",
        types,
        enum_type.storage_type(),
        Volatility::Immutable,
        Arc::new(check),
    );
    Ok(to_int16(check.call(vec![numbers])))
}

#[pyclass(frozen, module = "arrow_enum._native")]
pub(crate) struct Frame(pub(crate) DataFrame);

#[pymethods]
impl Frame {
    fn columns(&self) -> Result<Vec<(String, Option<Enum>)>> {
        let fields = self.0.schema().fields().iter();
        fields
            .map(|field| Ok((field.name().clone(), AnyEnum::from_field(field)?.map(Enum))))
            .collect()
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        Ok(to_schema_pycapsule(py, self.0.schema().as_arrow())?)
    }

    /// The schema of the batches with labels.
    fn labelled_schema(&self) -> Result<PySchema> {
        Ok(encoded(RecordBatch::new_empty(Arc::clone(self.0.schema().inner())), true)?
            .schema()
            .into())
    }

    fn cast(&self, enums: Vec<(String, Enum)>) -> Result<Self> {
        let schema = self.0.schema();
        let mut columns: Vec<_> = schema.columns().into_iter().map(Expr::Column).collect();
        for (name, Enum(enum_type)) in enums {
            let place = schema
                .index_of_column(&schema.qualified_field_with_unqualified_name(&name)?.into())?;
            let (field, mut values) = (schema.field(place), columns[place].clone());
            if holds_numbers(field)? {
                values = checked_codes(values, field, &enum_type)?;
            }
            columns[place] = cast_to_enum(values, &enum_type).alias(name);
        }
        Ok(Self(self.0.clone().select(columns)?))
    }

    /// The same query over `numbered`, which is the table `name` with one more column. That is
    /// carried to the end of each row. Also says whether the query sorts. `None` if its rows are not
    /// the table's.
    fn with_row_numbers(&self, name: &str, numbered: &Self) -> Result<Option<(Self, bool)>> {
        let (state, plan) = self.0.clone().into_parts();
        let plan = carried(plan, name, numbered.0.logical_plan())?;
        Ok(plan.map(|(plan, sorts)| (Self(DataFrame::new(state, plan)), sorts)))
    }

    fn run(&self, py: Python, as_labels: bool) -> Result<Batches> {
        Ok(Batches::new(wait(py, self.0.clone().execute_stream())?, as_labels))
    }

    /// Those that the query reads, in their order.
    fn files(&self, py: Python) -> Result<Vec<File>> {
        let frame = self.0.clone();
        let (plan, mut files) =
            (wait(py, async move { frame.create_physical_plan().await })?, Vec::new());
        plan.apply(|node| {
            let scan = node
                .downcast_ref::<DataSourceExec>()
                .and_then(|scan| scan.data_source().downcast_ref::<FileScanConfig>());
            for (scan, file) in scan.iter().flat_map(|scan| {
                scan.file_groups.iter().flat_map(|group| group.iter()).map(move |file| (scan, file))
            }) {
                let values = file
                    .partition_values
                    .iter()
                    .map(|value| (!value.is_null()).then(|| value.to_string()));
                let names = scan.table_partition_cols().iter().map(|field| field.name().clone());
                files.push((
                    file.path().to_string(),
                    version_of(&file.object_meta),
                    names.zip(values).collect(),
                ));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        // A large file is in several groups.
        files.dedup();
        Ok(files)
    }
}
