//! A session, and the ways to a frame.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Schema};
use arrow_enum::{AnyEnum, io, sql};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::MemTable;
use datafusion::logical_expr::{CreateExternalTable, DdlStatement, LogicalPlan};
use datafusion::prelude::{DataFrame, SessionContext, cast, ident, lit};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3_arrow::{PyArray, PySchema};

use crate::error::Result;
use crate::exchange::{chunks_of, is_arrow};
use crate::frame::{File, Frame};
use crate::waiting::wait;

#[pyclass(frozen, module = "arrow_enum._native")]
pub(crate) struct Session(SessionContext);

/// In this order, since a `bool` is an `int` and an `int` passes for a `float`.
#[derive(FromPyObject)]
enum Parameter<'py> {
    Arrow(PyArray),
    Text(String),
    Boolean(bool),
    Integer(Bound<'py, pyo3::types::PyInt>),
    Float(f64),
}

fn scalar(parameter: Option<Parameter>) -> Result<ScalarValue> {
    Ok(match parameter {
        None => ScalarValue::Null,
        Some(Parameter::Arrow(array)) => ScalarValue::try_from_array(array.array(), 0)?,
        Some(Parameter::Text(text)) => text.into(),
        Some(Parameter::Boolean(boolean)) => boolean.into(),
        Some(Parameter::Integer(integer)) => integer
            .extract::<i64>()
            .map(Into::into)
            .or_else(|_| integer.extract::<u64>().map(Into::into))?,
        Some(Parameter::Float(float)) => float.into(),
    })
}

/// A frame over the rows that `frame` gives now.
async fn finished(frame: DataFrame, ctx: &SessionContext) -> datafusion::common::Result<DataFrame> {
    let stream = frame.execute_stream().await?;
    let schema = stream.schema();
    let batches = futures::TryStreamExt::try_collect(stream).await?;
    ctx.read_table(Arc::new(MemTable::try_new(schema, vec![batches])?))
}

#[pymethods]
impl Session {
    #[new]
    fn new(py: Python) -> Result<Self> {
        Ok(Self(py.detach(sql::new_session)?))
    }

    fn sql(
        &self,
        py: Python,
        statement: String,
        parameters: Vec<Option<Parameter>>,
    ) -> Result<Frame> {
        let (ctx, values) =
            (self.0.clone(), parameters.into_iter().map(scalar).collect::<Result<Vec<_>>>()?);
        wait(py, async move {
            let mut frame = sql::execute(&ctx, &statement).await?;
            if !values.is_empty() {
                frame = frame.with_param_values(values)?;
            }
            let writes = frame
                .logical_plan()
                .exists(|node| Ok(matches!(node, LogicalPlan::Dml(_) | LogicalPlan::Copy(_))))?;
            if writes { finished(frame, &ctx).await } else { Ok(frame) }.map(Frame)
        })
    }

    fn read(&self, py: Python, path: String) -> Result<Frame> {
        let ctx = self.0.clone();
        wait(py, async move { sql::read(&ctx, &path).await.map(Frame) })
    }

    /// One of the [`Frame::files`] of a Parquet table that has this schema.
    fn read_file(&self, py: Python, file: File, schema: PySchema) -> Result<Frame> {
        let (ctx, (url, constants), schema) = (self.0.clone(), file, schema.into_inner());
        wait(py, async move {
            let constant = |name: &str| constants.iter().find(|(known, _)| known == name);
            let stored = schema.fields().iter().filter(|field| constant(field.name()).is_none());
            let stored = DFSchema::try_from(Schema::new(stored.cloned().collect::<Vec<_>>()))?;
            let table =
                CreateExternalTable::builder("file", url, "PARQUET", Arc::new(stored)).build();
            ctx.execute_logical_plan(LogicalPlan::Ddl(DdlStatement::CreateExternalTable(
                table.into(),
            )))
            .await?;
            let columns = schema.fields().iter().map(|field| {
                let Some((name, value)) = constant(field.name()) else {
                    return Ok(ident(field.name()));
                };
                let value = lit(ScalarValue::Utf8(value.clone()));
                Ok(match AnyEnum::from_field(field)? {
                    Some(enum_type) => sql::expr_fn::cast_to_enum(value, &enum_type),
                    None => cast(value, field.data_type().clone()),
                }
                .alias(name))
            });
            let columns = columns.collect::<arrow_enum::Result<Vec<_>>>()?;
            ctx.table("file").await?.select(columns).map(Frame)
        })
    }

    fn read_arrow(&self, py: Python, table: &Bound<PyAny>) -> Result<Frame> {
        let not_a_table = || {
            PyTypeError::new_err(format!(
                "expected a table with Arrow's PyCapsule interface, found {}",
                table.get_type()
            ))
        };
        let (field, chunks) =
            is_arrow(table)?.then(|| chunks_of(table)).ok_or_else(not_a_table)??;
        let DataType::Struct(fields) = field.data_type() else { return Err(not_a_table().into()) };
        if chunks.iter().any(|chunk| chunk.null_count() > 0) {
            return Err(not_a_table().into());
        }
        // Without pandas' metadata, which would not describe a query's result.
        let (schema, batch_rows) =
            (Arc::new(Schema::new(fields.clone())), self.0.copied_config().batch_size());
        py.detach(|| {
            let batches = chunks.iter().map(|chunk| {
                let rows = RecordBatchOptions::new().with_row_count(Some(chunk.len()));
                RecordBatch::try_new_with_options(
                    Arc::clone(&schema),
                    chunk.as_struct().columns().into(),
                    &rows,
                )
            });
            let (schema, batches) = io::from_dictionaries(
                &schema,
                &batches.collect::<std::result::Result<Vec<_>, _>>()?,
            )?;
            // DataFusion shares a table among its threads by whole batches.
            let pieces = batches.iter().flat_map(|batch| {
                (0..batch.num_rows())
                    .step_by(batch_rows)
                    .map(move |at| batch.slice(at, batch_rows.min(batch.num_rows() - at)))
            });
            Ok(Frame(
                self.0.read_table(Arc::new(MemTable::try_new(schema, vec![pieces.collect()])?))?,
            ))
        })
    }

    /// Names a frame. With `is_stored` its rows become a table, and else it is a view.
    fn register(&self, py: Python, name: String, frame: &Frame, is_stored: bool) -> Result<()> {
        let (ctx, mut frame) = (self.0.clone(), frame.0.clone());
        wait(py, async move {
            if is_stored && !matches!(frame.logical_plan(), LogicalPlan::TableScan(_)) {
                frame = finished(frame, &ctx).await?;
            }
            let table = match frame.logical_plan() {
                LogicalPlan::TableScan(scan) if is_stored => {
                    datafusion::datasource::source_as_provider(&scan.source)?
                }
                _ => frame.into_view(),
            };
            ctx.deregister_table(&name)?;
            ctx.register_table(&name, table).map(drop)
        })
    }
}
