//! Reading Arrow IPC and Parquet, which carry their own schema.

use std::io::{BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use arrow::array::RecordBatchReader;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::reader::{FileReader, StreamReader};

use super::foreign::recognize_enums;
use super::options::Options;
use super::reader::{Batches, Reader, adapted};
use crate::error::Result;

impl<'a> Reader<'a> {
    /// Reads an Arrow IPC file or stream.
    ///
    /// Columns that `schema` declares are found by name. An enum is read from strings, binary,
    /// dictionaries and other enums by label, and from integers by code. Without a schema, the
    /// file's own is used, as [`recognize_enums`] sees it.
    pub fn ipc(
        mut input: impl Read + Seek + Send + 'a,
        schema: Option<SchemaRef>,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || {
            let (start, mut magic) = (input.stream_position()?, Vec::new());
            input.by_ref().take(6).read_to_end(&mut magic)?;
            input.seek(SeekFrom::Start(start))?;
            match &magic[..] {
                b"ARROW1" => read(FileReader::try_new_buffered(input, None)?, schema, options),
                _ => read(StreamReader::try_new(BufReader::new(input), None)?, schema, options),
            }
        })
    }

    /// Reads an Arrow IPC stream from a source that cannot seek, as [`ipc`](Self::ipc) does.
    pub fn ipc_stream(
        input: impl Read + Send + 'a,
        schema: Option<SchemaRef>,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || {
            read(StreamReader::try_new(BufReader::new(input), None)?, schema, options)
        })
    }

    /// Reads a Parquet file, with its columns found as in [`ipc`](Self::ipc).
    #[cfg(feature = "parquet")]
    pub fn parquet(
        input: impl parquet::file::reader::ChunkReader + 'static,
        schema: Option<SchemaRef>,
        options: &Options,
    ) -> Result<Self> {
        use arrow::error::ArrowError;
        use parquet::arrow::ProjectionMask;
        use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

        Self::open(options, || {
            let builder =
                ParquetRecordBatchReaderBuilder::try_new(input).map_err(ArrowError::from)?;
            let schema = wanted(builder.schema(), schema, options)?;
            let columns = schema
                .fields()
                .iter()
                .filter_map(|field| builder.schema().index_of(field.name()).ok());
            let mask = ProjectionMask::roots(builder.parquet_schema(), columns);
            let batches = builder.with_projection(mask).with_batch_size(options.batch_size).build();
            adapted(batches.map_err(ArrowError::from)?, schema)
        })
    }
}

fn read<'a>(
    source: impl RecordBatchReader + Send + 'a,
    declared: Option<SchemaRef>,
    options: &Options,
) -> Result<(SchemaRef, Batches<'a>)> {
    let schema = wanted(&source.schema(), declared, options)?;
    adapted(source, schema)
}

fn wanted(stored: &Schema, declared: Option<SchemaRef>, options: &Options) -> Result<SchemaRef> {
    options.project(match declared {
        Some(declared) => declared,
        None => Arc::new(recognize_enums(stored)?),
    })
}
