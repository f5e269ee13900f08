//! A session, and the ways to a frame.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::sql::{ReadOptions, S3Stores};
use arrow_enum::{AnyEnum, sql};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::MemTable;
use datafusion::execution::object_store::{ObjectStoreRegistry, ObjectStoreUrl};
use datafusion::logical_expr::{CreateExternalTable, DdlStatement, LogicalPlan};
use datafusion::prelude::{DataFrame, SessionContext, cast, ident, lit};
use pyo3::prelude::*;
use pyo3_arrow::{PyArray, PySchema};
use tokio::sync::RwLock;

use crate::enum_type::Enum;
use crate::error::Result;
use crate::files::Files;
use crate::frame::Frame;
use crate::tables::Rows;
use crate::waiting::wait;

/// Where Python's users expect something else than the shell's.
const SETTINGS: [(&str, &str); 5] = [
    ("arrow_enum.keep_order", "true"),
    ("arrow_enum.require_files", "true"),
    ("arrow_enum.read_subfolders", "true"),
    ("arrow_enum.ordered_dictionaries_as_enums", "true"),
    // DataFusion deals the batches out among several files of a folder.
    ("datafusion.execution.minimum_parallel_output_files", "1"),
];

type Pairs = Vec<(String, String)>;

#[pyclass(frozen, module = "arrow_enum._native")]
pub(crate) struct Session {
    ctx: SessionContext,
    /// A table is replaced in two steps, and no statement is planned between them.
    names: Arc<RwLock<()>>,
}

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
    fn new(py: Python, storage_options: Pairs) -> Result<Self> {
        let stores = Arc::new(S3Stores::try_new(storage_options)?);
        let ctx = py.detach(|| sql::new_session_with_stores(stores))?;
        for (key, value) in SETTINGS {
            ctx.state_ref().write().config_mut().options_mut().set(key, value)?;
        }
        Ok(Self { ctx, names: Arc::default() })
    }

    /// The store at a root such as `s3://bucket`. Options give it settings of its own from now on.
    fn files(&self, root: &str, storage_options: Option<Pairs>) -> Result<Files> {
        let root = ObjectStoreUrl::parse(root)?;
        if let Some(options) = storage_options {
            self.ctx.register_object_store(
                root.as_ref(),
                S3Stores::try_new(options)?.get_store(root.as_ref())?,
            );
        }
        Ok(Files(self.ctx.runtime_env().object_store(root)?))
    }

    fn sql(
        &self,
        py: Python,
        statement: String,
        parameters: Vec<Option<Parameter>>,
    ) -> Result<Frame> {
        let values = parameters.into_iter().map(scalar).collect::<Result<Vec<_>>>()?;
        let (ctx, names) = (self.ctx.clone(), Arc::clone(&self.names));
        wait(py, async move {
            let planning = names.read().await;
            let frame = match values.is_empty() {
                true => sql::execute(&ctx, &statement).await?,
                false => sql::execute_with_parameters(&ctx, &statement, values).await?,
            };
            drop(planning);
            let writes = frame
                .logical_plan()
                .exists(|node| Ok(matches!(node, LogicalPlan::Dml(_) | LogicalPlan::Copy(_))))?;
            if writes { finished(frame, &ctx).await } else { Ok(frame) }.map(Frame)
        })
    }

    /// `declared` has the columns whose types are not inferred: enums, and integers for `None`.
    fn read(
        &self,
        py: Python,
        path: String,
        format: Option<String>,
        options: Pairs,
        declared: Vec<(String, Option<Enum>)>,
    ) -> Result<Frame> {
        let read = format.into_iter().fold(ReadOptions::new(), ReadOptions::with_format);
        let read =
            options.into_iter().fold(read, |read, (key, value)| read.with_option(key, value));
        let read = declared.into_iter().fold(read, |read, (name, kind)| {
            read.with_column(match kind {
                Some(Enum(enum_type)) => enum_type.field(name, true),
                None => Field::new(name, DataType::Int64, true),
            })
        });
        let ctx = self.ctx.clone();
        wait(py, async move { sql::read_with_options(&ctx, &path, &read).await.map(Frame) })
    }

    /// One of the [`Frame::files`] of a Parquet table that has this schema.
    fn read_file(
        &self,
        py: Python,
        url: String,
        constants: Vec<(String, Option<String>)>,
        schema: PySchema,
    ) -> Result<Frame> {
        let (ctx, schema) = (self.ctx.clone(), schema.into_inner());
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

    fn read_arrow(
        &self,
        py: Python,
        table: &Bound<PyAny>,
        enums: Vec<(String, Enum)>,
    ) -> Result<Frame> {
        let rows = Rows::new(table, enums, self.ctx.copied_config().batch_size())?;
        py.detach(|| Ok(Frame(self.ctx.read_table(rows.stored()?)?)))
    }

    /// A frame that can be run once, in little memory. If the members of a column are known only at
    /// the stream's end, it goes through the Arrow file `spare`.
    fn stream_arrow(
        &self,
        py: Python,
        table: &Bound<PyAny>,
        enums: Vec<(String, Enum)>,
        spare: String,
    ) -> Result<Frame> {
        let rows = Rows::new(table, enums, self.ctx.copied_config().batch_size())?;
        if !rows.has_open_enums()? {
            return Ok(Frame(self.ctx.read_table(rows.streamed()?)?));
        }
        py.detach(|| rows.save(&spare))?;
        self.read(py, spare, None, Vec::new(), Vec::new())
    }

    /// Names a frame. With `is_stored` its rows become a table, and else it is a view.
    fn register(&self, py: Python, name: String, frame: &Frame, is_stored: bool) -> Result<()> {
        let (ctx, names, mut frame) = (self.ctx.clone(), Arc::clone(&self.names), frame.0.clone());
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
            let _replacing = names.write().await;
            ctx.deregister_table(&name)?;
            ctx.register_table(&name, table).map(drop)
        })
    }
}
