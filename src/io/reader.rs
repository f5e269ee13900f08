//! The reader that every format returns.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;

use super::adapter::Adapter;
use super::options::Options;
use crate::error::Result;

pub(super) type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + 'a>;

/// The batches of a file, read one at a time. It ends after its first error.
///
/// A value that is no member is an error with its file, column and row. Arrow's trait wants an
/// [`ArrowError`]; [`Error::from`](crate::Error) recovers this crate's error from it.
pub struct Reader<'a> {
    schema: SchemaRef,
    batches: Option<Batches<'a>>,
    options: Options,
}

impl<'a> Reader<'a> {
    pub(super) fn open(
        options: &Options,
        open: impl FnOnce() -> Result<(SchemaRef, Batches<'a>)>,
    ) -> Result<Self> {
        let (schema, batches) = open().map_err(|error| options.locate(error))?;
        Ok(Self { schema, batches: Some(batches), options: options.clone() })
    }
}

/// The batches of one of arrow's readers, through an adapter.
pub(super) fn adapted<'a>(
    source: impl RecordBatchReader + Send + 'a,
    mut adapter: Adapter,
) -> (SchemaRef, Batches<'a>) {
    (Arc::clone(adapter.schema()), Box::new(source.map(move |batch| adapter.apply(&batch?))))
}

impl Iterator for Reader<'_> {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.batches.as_mut()?.next()?;
        if batch.is_err() {
            self.batches = None;
        }
        Some(batch.map_err(|error| self.options.locate(error).into()))
    }
}

impl RecordBatchReader for Reader<'_> {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

impl std::fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Reader").field("options", &self.options).finish_non_exhaustive()
    }
}
