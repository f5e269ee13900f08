//! The column chunks of a row group that have been fetched, as a file for the `parquet` crate.

use std::io::Cursor;
use std::ops::Range;

use bytes::Bytes;
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

/// Each part with its place in the file. Like DataFusion's scan, it is not in the memory pool.
#[derive(Clone, Default)]
pub(super) struct Fetched(Vec<(u64, Bytes)>);

impl Fetched {
    /// Fetches those of the ranges that it lacks.
    pub(super) async fn add(
        &mut self,
        reader: &mut Box<dyn AsyncFileReader>,
        mut ranges: Vec<Range<u64>>,
    ) -> Result<()> {
        ranges.retain(|range| {
            !range.is_empty() && self.0.iter().all(|(start, _)| *start != range.start)
        });
        if !ranges.is_empty() {
            let parts = reader.get_byte_ranges(ranges.clone()).await?;
            self.0.extend(ranges.iter().map(|range| range.start).zip(parts));
            self.0.sort_by_key(|(start, _)| *start);
        }
        Ok(())
    }

    /// The rest of the part that has this place, if that is at least `length` bytes.
    fn from(&self, place: u64, length: usize) -> Result<Bytes> {
        let part = self.0[..self.0.partition_point(|(start, _)| *start <= place)].last();
        let rest = part.and_then(|(start, bytes)| {
            let offset = usize::try_from(place - start).ok()?;
            (offset.checked_add(length)? <= bytes.len()).then(|| bytes.slice(offset..))
        });
        rest.ok_or_else(|| ParquetError::General("a page lies outside its column chunk".into()))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.0.last().map_or(0, |(start, bytes)| start + bytes.len() as u64)
    }
}

impl ChunkReader for Fetched {
    type T = Cursor<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        self.from(start, 0).map(Cursor::new)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        Ok(self.from(start, length)?.slice(..length))
    }
}
