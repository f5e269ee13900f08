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
    Ok(with_children(node, vec![source(schema, rows, (0, 1))?])?
        .execute(0, Arc::clone(context))?
        .boxed())
}

/// A node with `count` partitions, of which the one numbered `own` has the rows.
pub(super) fn source(
    schema: SchemaRef,
    rows: Batches,
    (own, count): (usize, usize),
) -> Result<Plan> {
    let mut rows = Some(rows);
    let once = |partition| {
        let rows = Mutex::new(rows.take_if(|_| partition == own));
        Arc::new(Once { schema: Arc::clone(&schema), rows }) as _
    };
    let partitions = (0..count).map(once).collect();
    Ok(Arc::new(StreamingTableExec::try_new(schema, partitions, None, [], false, None)?))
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
