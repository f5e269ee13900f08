//! Handing rows that have been read already to one of DataFusion's nodes.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::stream::BoxStream;
use futures::{StreamExt, stream};

use super::Plan;
use super::kernel_exec::with_children;

pub(super) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The output of a node with one child, if `rows` were all of that child's.
pub(super) fn run_over(node: &Plan, rows: Batches, context: &Arc<TaskContext>) -> Result<Batches> {
    let child = |child: &Plan| child.schema();
    let schema = node.children().into_iter().next().map_or(node.schema(), child);
    let rows = Arc::new(Once { schema: Arc::clone(&schema), rows: Mutex::new(Some(rows)) });
    let source = StreamingTableExec::try_new(schema, vec![rows], None, [], false, None)?;
    Ok(with_children(node, vec![Arc::new(source)])?.execute(0, Arc::clone(context))?.boxed())
}

/// The batches that were held, and then the rest.
pub(super) fn resumed(held: Vec<RecordBatch>, rest: Batches) -> Batches {
    stream::iter(held).map(Ok).chain(rest).boxed()
}

struct Once {
    schema: SchemaRef,
    rows: Mutex<Option<Batches>>,
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let rows = self.rows.lock().unwrap_or_else(PoisonError::into_inner).take();
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            stream::iter(rows).flatten(),
        ))
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Once")
    }
}
