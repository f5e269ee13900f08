//! Reading Parquet from its pages.
//!
//! A flat column of numbers or enums is decoded here: its dictionary is converted and checked once,
//! and its keys are unpacked to as few bytes as they need. Arrow's reader takes every other column,
//! and the rest of a column from the first page in an encoding that is not known here.

mod chunk;
mod dictionary;
mod page;
#[cfg(feature = "datafusion")]
mod sieve;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field, SchemaRef};
use arrow::error::ArrowError;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder, RowSelection, RowSelector,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use self::chunk::Chunk;
use self::page::Layout;
use super::adapter::{assemble, source_of};
use super::labelled::without_null_dictionaries;
use super::options::Stated;
use crate::compute::{Conversion, count_of};
use crate::error::{Error, Result};
use crate::types::nested::is_enum;

pub(super) fn parquet_error(error: ParquetError) -> Error {
    ArrowError::from(error).into()
}

/// The `parquet` crate panics on some damaged pages. A reader is not used again after an error.
fn contained<T>(read: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read))
        .map_err(|_| Error::invalid_file("a Parquet page is damaged"))
}

/// How the columns of one file become those of a schema.
pub(crate) struct ParquetColumns {
    metadata: ArrowReaderMetadata,
    schema: SchemaRef,
    /// `None` for a column that the file lacks.
    sources: Vec<Option<Source>>,
}

struct Source {
    /// Its place among the file's columns.
    root: usize,
    /// From what arrow's reader gives.
    conversion: Conversion,
    /// The leaf, and the conversion from what its pages give.
    pages: Option<(usize, Layout, Conversion)>,
}

impl ParquetColumns {
    /// `places` has the position in the file of each column of `schema`.
    pub(crate) fn new(
        mut metadata: ArrowReaderMetadata,
        schema: SchemaRef,
        places: &[Option<usize>],
        stated: &Stated,
    ) -> Result<Self> {
        if let Some(readable) = without_null_dictionaries(metadata.schema()) {
            let options = ArrowReaderOptions::new().with_schema(Arc::new(readable));
            metadata = ArrowReaderMetadata::try_new(Arc::clone(metadata.metadata()), options)
                .map_err(parquet_error)?;
        }
        let (stored, leaves) = (metadata.schema(), metadata.parquet_schema());
        let mut first_leaves = vec![None; stored.fields().len()];
        for leaf in (0..leaves.num_columns()).rev() {
            first_leaves.get_mut(leaves.get_column_root_idx(leaf)).map(|first| first.insert(leaf));
        }
        let sources = schema.fields().iter().zip(places).map(|(field, &place)| {
            let Some((root, conversion)) = source_of(stored, place, field, stated)? else {
                return Ok(None);
            };
            let pages = first_leaves[root].and_then(|leaf| {
                let own = stored.field(root);
                let layout = Layout::of(&leaves.column(leaf), own.data_type(), is_enum(field))?;
                let is_decimal = matches!(field.data_type(), DataType::Decimal128(..));
                field.data_type().primitive_width().filter(|&width| width <= 8 || is_decimal)?;
                let decoded = Field::clone(own).with_data_type(layout.data_type.clone());
                Some((
                    leaf,
                    layout,
                    stated.applied_to(Conversion::validating(&decoded, field).ok()?),
                ))
            });
            Ok(Some(Source { root, conversion, pages }))
        });
        Ok(Self { sources: sources.collect::<Result<_>>()?, schema, metadata })
    }

    pub(crate) fn rows_of(&self, group: usize) -> Result<usize> {
        let rows = self.metadata.metadata().row_group(group).num_rows();
        rows.try_into().map_err(|_| Error::invalid_file("a Parquet row group has a negative size"))
    }

    /// The bytes of the file that hold a column of a row group.
    #[cfg(feature = "datafusion")]
    pub(crate) fn ranges(&self, group: usize, column: usize) -> Result<Vec<Range<u64>>> {
        let (leaves, root) =
            (self.metadata.parquet_schema(), self.sources[column].as_ref().map(|own| own.root));
        let chunks = self.metadata.metadata().row_group(group).columns().iter().enumerate();
        let own = chunks.filter(|&(leaf, _)| Some(leaves.get_column_root_idx(leaf)) == root);
        own.map(|(_, chunk)| range_of(chunk)).collect()
    }

    fn chunk<R: ChunkReader + 'static>(
        &self,
        input: &Arc<R>,
        (group, column): (usize, usize),
        kept: Option<BooleanBuffer>,
    ) -> Result<Option<Chunk>> {
        let pages = self.sources[column].as_ref().and_then(|source| source.pages.clone());
        let Some((leaf, layout, conversion)) = pages else { return Ok(None) };
        let (rows, chunk) =
            (self.rows_of(group)?, self.metadata.metadata().row_group(group).column(leaf));
        // The page reader would panic on a negative offset.
        range_of(chunk)?;
        let pages = SerializedPageReader::new(Arc::clone(input), chunk, rows, None);
        let pages = Box::new(pages.map_err(parquet_error)?);
        Ok(Some(Chunk { pages, layout, conversion, dictionary: None, kept, rows, position: 0 }))
    }

    /// Whether [`sieve`](Self::sieve) can drop rows by this column.
    #[cfg(feature = "datafusion")]
    pub(crate) fn can_sieve(&self, column: usize) -> bool {
        self.sources[column].as_ref().is_some_and(|source| source.pages.is_some())
    }

    /// The rows of `kept`, without most of those whose value in a column fails `test`.
    #[cfg(feature = "datafusion")]
    pub(crate) fn sieve<R: ChunkReader + 'static, E: From<Error>>(
        &self,
        input: &Arc<R>,
        (group, column): (usize, usize),
        kept: BooleanBuffer,
        test: impl Fn(&ArrayRef) -> Result<BooleanBuffer, E>,
    ) -> Result<BooleanBuffer, E> {
        match self.chunk(input, (group, column), Some(kept.clone()))? {
            Some(chunk) => chunk.sieve(self.schema.field(column).data_type(), test),
            None => Ok(kept),
        }
    }

    /// The rows of a group that are set in `kept`, or all. Errors count rows from `rows_before`.
    pub(crate) fn read<R: ChunkReader + 'static>(
        self: &Arc<Self>,
        input: Arc<R>,
        (group, kept): (usize, Option<BooleanBuffer>),
        batch_size: usize,
        mut rows_before: usize,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + use<R>> {
        let mut left = kept.as_ref().map_or(self.rows_of(group), |kept| Ok(count_of(kept)))?;
        let mut columns = Vec::new();
        let mut others = Vec::new();
        for (column, source) in self.sources.iter().enumerate() {
            let chunk = self.chunk(&input, (group, column), kept.clone())?;
            others.extend(source.as_ref().filter(|_| chunk.is_none()).map(|source| source.root));
            columns.push(chunk.map(|chunk| Column { chunk, rest: None, ready: None }));
        }
        others.sort_unstable();
        others.dedup();
        let stock = Stock { file: Arc::clone(self), input, group, kept, batch_size };
        let mut reader = (!others.is_empty()).then(|| stock.reader(&others, 0)).transpose()?;

        let mut next = move |rows: usize| {
            let theirs = reader.as_mut().map(next_of).transpose()?;
            let file = &stock.file;
            let values = columns.iter_mut().zip(&file.sources).zip(file.schema.fields());
            let values = values.map(|((own, source), field)| match (source, own, &theirs) {
                (Some(source), Some(own), _) => own.take(rows, source, &stock),
                (Some(source), None, Some(theirs)) => {
                    let place = others.binary_search(&source.root).unwrap_or_default();
                    source.conversion.apply(theirs.columns().get(place).ok_or_else(too_few)?)
                }
                _ => Ok(new_null_array(field.data_type(), rows)),
            });
            assemble(&file.schema, values, rows, &mut rows_before)
        };
        Ok(std::iter::from_fn(move || {
            let rows = Some(left.min(batch_size)).filter(|&rows| rows > 0)?;
            left -= rows;
            Some(next(rows))
        }))
    }
}

fn range_of(chunk: &ColumnChunkMetaData) -> Result<Range<u64>> {
    let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
    match (u64::try_from(start), u64::try_from(chunk.compressed_size())) {
        (Ok(start), Ok(size)) => Ok(start..start + size),
        _ => Err(Error::invalid_file("a Parquet column has a negative offset")),
    }
}

fn too_few() -> Error {
    Error::invalid_file("a Parquet column has fewer rows than its row group")
}

fn next_of(reader: &mut ParquetRecordBatchReader) -> Result<RecordBatch> {
    Ok(contained(|| reader.next())?.ok_or_else(too_few)??)
}

/// Arrow's reader for one row group.
struct Stock<R> {
    file: Arc<ParquetColumns>,
    input: Arc<R>,
    group: usize,
    kept: Option<BooleanBuffer>,
    batch_size: usize,
}

impl<R: ChunkReader + 'static> Stock<R> {
    /// The wanted rows of some columns, from the row `first` on.
    fn reader(&self, roots: &[usize], first: usize) -> Result<ParquetRecordBatchReader> {
        let (input, metadata) = (Shared(Arc::clone(&self.input)), self.file.metadata.clone());
        let rest = self.file.rows_of(self.group)? - first;
        let selection = match &self.kept {
            Some(kept) if first == 0 => Some(RowSelection::from_boolean_buffer(kept.clone())),
            Some(kept) => {
                let later = BooleanBuffer::collect_bool(kept.len(), |row| row >= first);
                Some(RowSelection::from_boolean_buffer(kept & &later))
            }
            None => (first > 0)
                .then(|| vec![RowSelector::skip(first), RowSelector::select(rest)].into()),
        };
        let columns = ProjectionMask::roots(metadata.parquet_schema(), roots.iter().copied());
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(input, metadata)
            .with_row_groups(vec![self.group])
            .with_projection(columns)
            .with_batch_size(self.batch_size);
        let builder =
            selection.into_iter().fold(builder, |builder, rows| builder.with_row_selection(rows));
        builder.build().map_err(parquet_error)
    }
}

/// A column that is decoded here, in pieces that end where its pages do.
struct Column {
    chunk: Chunk,
    /// Arrow's reader, once it has taken over.
    rest: Option<ParquetRecordBatchReader>,
    /// What is left of the last piece.
    ready: Option<ArrayRef>,
}

impl Column {
    fn take<R: ChunkReader + 'static>(
        &mut self,
        rows: usize,
        source: &Source,
        stock: &Stock<R>,
    ) -> Result<ArrayRef> {
        let (mut pieces, mut taken) = (Vec::new(), 0);
        while taken < rows {
            let piece = self.ready.take().map_or_else(|| self.next(source, stock), Ok);
            let piece = piece.map_err(|error| error.map_row(|row| Some(taken + row)))?;
            let wanted = piece.len().min(rows - taken);
            if wanted < piece.len() {
                self.ready = Some(piece.slice(wanted, piece.len() - wanted));
            }
            pieces.push(piece.slice(0, wanted));
            taken += wanted;
        }
        Ok(concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }

    fn next<R: ChunkReader + 'static>(
        &mut self,
        source: &Source,
        stock: &Stock<R>,
    ) -> Result<ArrayRef> {
        let rest = match &mut self.rest {
            Some(rest) => rest,
            None => match self.chunk.next_values()? {
                Some(values) => return Ok(values),
                None => self.rest.insert(stock.reader(&[source.root], self.chunk.position)?),
            },
        };
        source.conversion.apply(next_of(rest)?.column(0))
    }
}

/// One input for the readers of several columns.
struct Shared<R>(Arc<R>);

impl<R: Length> Length for Shared<R> {
    fn len(&self) -> u64 {
        self.0.len()
    }
}

impl<R: ChunkReader> ChunkReader for Shared<R> {
    type T = R::T;

    fn get_read(&self, start: u64) -> Result<R::T, ParquetError> {
        self.0.get_read(start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<bytes::Bytes, ParquetError> {
        self.0.get_bytes(start, length)
    }
}
