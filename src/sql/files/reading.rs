//! Opening the files of a table with this crate's readers.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::object_store::{ObjectMeta, ObjectStore};

use super::object::{ObjectReader, shown_path};
use crate::io::{Options, QuoteStates, Reader, Stated, TextKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(in crate::sql) enum Kind {
    Text(TextKind),
    Ipc,
    Parquet,
}

/// How the files of a table are read.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    pub(super) kind: Kind,
    pub(super) options: Options,
}

impl Reading {
    pub(super) fn new(kind: Kind, stated: Stated) -> Self {
        Self { kind, options: Options { stated, ..Options::new() } }
    }

    /// Opens a file, or the rows that begin in a part of it. This blocks.
    pub(super) fn open(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        part: Option<(Range<u64>, &QuoteStates)>,
        schema: &SchemaRef,
    ) -> Result<Option<Reader<'static>>> {
        let options = &self.options.clone().with_path(shown_path(store, object));
        let (mut input, schema) = (ObjectReader::open(store, object)?, Arc::clone(schema));
        Ok(Some(match (self.kind, part) {
            (Kind::Text(kind), Some(part)) if !input.compression()?.is_compressed() => {
                Reader::text_part(kind, input, part, schema, options)
            }
            (_, Some((part, _))) if part.start > 0 => return Ok(None),
            (Kind::Text(kind), _) => Reader::text(kind, input.unpacked()?, schema, options),
            (Kind::Ipc, _) => Reader::ipc(input, Some(schema), options),
            (Kind::Parquet, _) => Reader::parquet(input, Some(schema), options),
        }?))
    }

    /// The first error in reading a whole file, which has the right row. This blocks.
    pub(super) fn first_error(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        schema: &SchemaRef,
    ) -> Option<DataFusionError> {
        match self.open(store, object, None, schema) {
            Ok(batches) => {
                batches?.find_map(Result::err).map(|error| crate::Error::from(error).into())
            }
            Err(error) => Some(error),
        }
    }
}
