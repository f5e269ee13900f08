//! Reading Arrow IPC and Parquet, which carry their own schema.

use std::io::{BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use arrow::array::RecordBatchReader;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::reader::{FileReader, StreamReader};

use super::adapter::Adapter;
use super::labelled::recognize_enums;
#[cfg(feature = "parquet")]
use super::labelled::with_enum_annotations;
use super::names::stored_places;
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
        input: impl Read + Seek + Send + 'a,
        schema: Option<SchemaRef>,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || read(ipc_batches(input)?, schema, options))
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
        use parquet::arrow::arrow_reader::ArrowReaderMetadata;

        use super::pages::{ParquetColumns, parquet_error};

        Self::open(options, || {
            let file =
                ArrowReaderMetadata::load(&input, Default::default()).map_err(parquet_error)?;
            let readable = with_enum_annotations(file.schema(), file.parquet_schema());
            let (schema, places) = wanted(&readable, schema, options)?;
            let groups = 0..file.metadata().num_row_groups();
            let columns = ParquetColumns::new(file, Arc::clone(&schema), &places, &options.stated)?;
            let (columns, input) = (Arc::new(columns), Arc::new(input));
            let (batch_size, mut rows_before) = (options.batch_size, 0usize);
            let batches = groups.flat_map(move |group| {
                let batches =
                    columns.read(Arc::clone(&input), (group, None), batch_size, rows_before);
                rows_before = rows_before.saturating_add(columns.rows_of(group).unwrap_or(0));
                match batches {
                    Ok(batches) => Box::new(batches) as Batches,
                    Err(error) => Box::new(std::iter::once(Err(error))),
                }
            });
            Ok((schema, Box::new(batches) as Batches))
        })
    }
}

/// The batches of an Arrow IPC file or stream, as they are stored.
pub(crate) fn ipc_batches<'a>(
    mut input: impl Read + Seek + Send + 'a,
) -> Result<Box<dyn RecordBatchReader + Send + 'a>> {
    let (start, mut magic) = (input.stream_position()?, Vec::new());
    input.by_ref().take(6).read_to_end(&mut magic)?;
    input.seek(SeekFrom::Start(start))?;
    Ok(match &magic[..] {
        b"ARROW1" => Box::new(FileReader::try_new_buffered(input, None)?),
        _ => Box::new(StreamReader::try_new(BufReader::new(input), None)?),
    })
}

fn read<'a>(
    source: impl RecordBatchReader + Send + 'a,
    declared: Option<SchemaRef>,
    options: &Options,
) -> Result<(SchemaRef, Batches<'a>)> {
    let (schema, places) = wanted(&source.schema(), declared, options)?;
    let adapter = Adapter::new(&source.schema(), schema, &places, &options.stated)?;
    Ok(adapted(source, adapter))
}

/// The schema to give, and the place in `stored` of each of its columns.
fn wanted(
    stored: &Schema,
    declared: Option<SchemaRef>,
    options: &Options,
) -> Result<(SchemaRef, Vec<Option<usize>>)> {
    let (schema, places) = match declared {
        Some(declared) => (Arc::clone(&declared), stored_places(stored, &declared)?),
        None => {
            (Arc::new(recognize_enums(stored)?), (0..stored.fields().len()).map(Some).collect())
        }
    };
    let schema = options.project(schema)?;
    Ok(match &options.projection {
        Some(columns) => (schema, columns.iter().map(|&index| places[index]).collect()),
        None => (schema, places),
    })
}
