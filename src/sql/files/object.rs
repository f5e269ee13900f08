//! An object of a store as a blocking reader, for a thread that may block.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::object_store::{GetResultPayload, ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::runtime::Handle;

/// Bytes fetched at a time from a store that is not the local disk.
const REMOTE_CHUNK: usize = 4 << 20;

pub(super) enum ObjectReader {
    Local(File),
    Remote(BufReader<Ranges>),
}

impl ObjectReader {
    pub(super) fn open(store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Result<Self> {
        if let GetResultPayload::File(file, _) =
            Handle::current().block_on(store.get(&object.location))?.payload
        {
            return Ok(Self::Local(file));
        }
        let ranges = Ranges { store: Arc::clone(store), object: object.clone(), position: 0 };
        Ok(Self::Remote(BufReader::with_capacity(REMOTE_CHUNK, ranges)))
    }
}

/// The object's name for a message. A store leaves the root off a local path.
pub(super) fn shown_path(store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> String {
    let root =
        if cfg!(unix) && store.to_string().starts_with("LocalFileSystem") { "/" } else { "" };
    format!("{root}{}", object.location)
}

impl Read for ObjectReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Local(file) => file.read(buffer),
            Self::Remote(ranges) => ranges.read(buffer),
        }
    }
}

impl Seek for ObjectReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        match self {
            Self::Local(file) => file.seek(to),
            Self::Remote(ranges) => ranges.seek(to),
        }
    }
}

pub(super) struct Ranges {
    store: Arc<dyn ObjectStore>,
    object: ObjectMeta,
    position: u64,
}

impl Read for Ranges {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let range =
            self.position..self.object.size.min(self.position.saturating_add(buffer.len() as u64));
        if range.is_empty() {
            return Ok(0);
        }
        let bytes =
            Handle::current().block_on(self.store.get_range(&self.object.location, range))?;
        let read = (&bytes[..]).read(buffer)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for Ranges {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.object.size.checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        self.position =
            position.ok_or_else(|| io::Error::other("a position before the start of the file"))?;
        Ok(self.position)
    }
}
