//! Tables of what another library gives as an Arrow stream.

use std::fmt;
use std::fs::File;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::writer::StreamWriter;
use arrow_enum::compute::Conversion;
use arrow_enum::{Error as EnumError, io};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::exec_datafusion_err;
use datafusion::datasource::MemTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3_arrow::input::AnyArray;

use crate::enum_type::Enum;
use crate::error::Result;
use crate::exchange::is_arrow;

type Batches = Box<dyn Iterator<Item = arrow_enum::Result<RecordBatch>> + Send>;

/// The batches of a table, with the declared columns as their enums.
pub(crate) struct Rows {
    schema: SchemaRef,
    batches: Batches,
}

impl Rows {
    pub(crate) fn new(
        table: &Bound<PyAny>,
        enums: Vec<(String, Enum)>,
        batch_rows: usize,
    ) -> Result<Self> {
        let not_a_table = || {
            PyTypeError::new_err(format!(
                "expected a table with Arrow's PyCapsule interface, found {}",
                table.get_type()
            ))
        };
        let reader = is_arrow(table)?
            .then(|| table.extract::<AnyArray>())
            .ok_or_else(not_a_table)??
            .into_reader()?;
        let field = Arc::clone(reader.field());
        let DataType::Struct(given) = field.data_type() else { return Err(not_a_table().into()) };
        let mut columns: Vec<(FieldRef, _)> =
            given.iter().map(|field| (Arc::clone(field), None)).collect();
        for (name, Enum(enum_type)) in enums {
            let Some((place, own)) = given.find(&name) else {
                let names: Vec<_> = given.iter().map(|field| field.name()).collect();
                return Err(PyValueError::new_err(format!(
                    "the table has no column {name:?}; it has {names:?}"
                ))
                .into());
            };
            let declared = enum_type.field(name, own.is_nullable());
            let conversion = Conversion::try_new(own, &declared)?.with_explicit_codes(false);
            columns[place] = (declared.into(), Some(conversion));
        }
        // Without pandas' metadata, which would not describe a query's result.
        let (fields, conversions): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let schema = Arc::new(Schema::new(fields));
        let own = Arc::clone(&schema);
        let converted = move |chunk: ArrayRef| {
            if chunk.null_count() > 0 {
                return Err(ArrowError::InvalidArgumentError(
                    "a row of a table cannot be null".into(),
                )
                .into());
            }
            let columns = chunk.as_struct().columns().iter().zip(&conversions).zip(own.fields());
            let columns = columns.map(|((column, conversion), field)| match conversion {
                Some(conversion) => conversion.apply(column).map_err(|error| EnumError::InColumn {
                    column: field.name().clone(),
                    source: Box::new(error),
                }),
                None => Ok(Arc::clone(column)),
            });
            let rows = RecordBatchOptions::new().with_row_count(Some(chunk.len()));
            Ok(RecordBatch::try_new_with_options(
                Arc::clone(&own),
                columns.collect::<arrow_enum::Result<_>>()?,
                &rows,
            )?)
        };
        // DataFusion shares a table among its threads by whole batches. An empty one has categories.
        let batches = reader.flat_map(move |chunk| {
            match chunk.map_err(EnumError::from).and_then(&converted) {
                Ok(batch) => (0..batch.num_rows().max(1))
                    .step_by(batch_rows)
                    .map(|at| Ok(batch.slice(at, batch_rows.min(batch.num_rows() - at))))
                    .collect(),
                Err(error) => vec![Err(error)],
            }
        });
        Ok(Self { schema, batches: Box::new(batches) })
    }

    /// Reads them all. A producer may need the GIL on another thread, so this runs without it.
    pub(crate) fn stored(self) -> Result<Arc<dyn TableProvider>> {
        let batches = self.batches.collect::<arrow_enum::Result<Vec<_>>>()?;
        let (schema, mut batches) = io::from_dictionaries(&self.schema, &batches)?;
        batches.retain(|batch| batch.num_rows() > 0);
        Ok(Arc::new(MemTable::try_new(schema, vec![batches])?))
    }

    /// Whether only the last batch completes some column's members.
    pub(crate) fn has_open_enums(&self) -> Result<bool> {
        let is_open = |field: &Field| {
            field.dict_is_ordered() == Some(true)
                && matches!(field.data_type(), DataType::Dictionary(_, values) if values.is_string())
        };
        Ok(io::recognize_enums(&self.schema)?.flattened_fields().into_iter().any(is_open))
    }

    pub(crate) fn save(self, path: &str) -> Result<()> {
        let mut writer =
            StreamWriter::try_new_buffered(File::create(path).map_err(PyErr::from)?, &self.schema)?;
        for batch in self.batches {
            writer.write(&batch?)?;
        }
        Ok(writer.finish()?)
    }

    /// A table that can be read once, and holds a few batches at a time.
    pub(crate) fn streamed(self) -> Result<Arc<dyn TableProvider>> {
        let (given, schema) =
            (Arc::clone(&self.schema), io::from_dictionaries(&self.schema, &[])?.0);
        let typed = self
            .batches
            .map(move |batch| Ok(io::from_dictionaries(&given, &[batch?])?.1.remove(0)));
        let once = Once { schema: Arc::clone(&schema), batches: Mutex::new(Some(Box::new(typed))) };
        Ok(Arc::new(StreamingTable::try_new(schema, vec![Arc::new(once)])?))
    }
}

struct Once {
    schema: SchemaRef,
    batches: Mutex<Option<Batches>>,
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = self.batches.lock().unwrap_or_else(PoisonError::into_inner).take();
        let mut stream = RecordBatchReceiverStream::builder(Arc::clone(&self.schema), 2);
        let sender = stream.tx();
        stream.spawn_blocking(move || {
            for batch in batches.ok_or_else(|| exec_datafusion_err!("the stream has been read"))? {
                if sender.blocking_send(Ok(batch?)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        stream.build()
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Once").finish_non_exhaustive()
    }
}
