//! An object of a store as a blocking reader, for a thread that may block.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::object_store::{
    GetOptions, GetResultPayload, ObjectMeta, ObjectStore, ObjectStoreExt,
};
use parquet::file::reader::{ChunkReader, Length};
use tokio::runtime::Handle;

/// Bytes fetched at a time from a store that is not the local disk.
const REMOTE_CHUNK: usize = 4 << 20;

pub(super) enum ObjectReader {
    Local(File),
    Remote(BufReader<Ranges>),
}

impl ObjectReader {
    pub(super) fn open(store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Result<Self> {
        // A byte is enough to learn whether it is a local file.
        let first = GetOptions::new().with_range((object.size > 0).then_some(0..1u64));
        if let GetResultPayload::File(file, _) =
            Handle::current().block_on(store.get_opts(&object.location, first))?.payload
        {
            return Ok(Self::Local(file));
        }
        let ranges = Ranges { store: Arc::clone(store), object: object.clone(), position: 0 };
        Ok(Self::Remote(BufReader::with_capacity(REMOTE_CHUNK, ranges)))
    }

    /// By the first bytes, since a folder's files need not be alike or named for it.
    pub(super) fn compression(&mut self) -> Result<FileCompressionType> {
        let mut magic = Vec::new();
        self.by_ref().take(10).read_to_end(&mut magic)?;
        match self {
            Self::Local(file) => file.rewind()?,
            Self::Remote(ranges) => ranges.seek_relative(-(magic.len() as i64))?,
        }
        Ok(match magic[..] {
            [0x1f, 0x8b, ..] => FileCompressionType::GZIP,
            // The second is a skippable frame, which pzstd begins with.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                FileCompressionType::ZSTD
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => FileCompressionType::XZ,
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', b'S', b'Y']
            | [b'B', b'Z', b'h', _, 0x17, ..] => FileCompressionType::BZIP2,
            _ => FileCompressionType::UNCOMPRESSED,
        })
    }

    pub(super) fn unpacked(mut self) -> Result<Box<dyn Read + Send>> {
        self.compression()?.convert_read(self)
    }
}

/// Runs `read` on an object, on a thread that may block. Its errors name the file.
pub(super) async fn with_object<T: Send + 'static>(
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
    read: impl FnOnce(ObjectReader) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (path, store, object) = (shown_path(store, object), Arc::clone(store), object.clone());
    let task = SpawnedTask::spawn_blocking(move || read(ObjectReader::open(&store, &object)?));
    let result = task.await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?;
    result.map_err(|error| error.context(format!("file {path}")))
}

impl Length for ObjectReader {
    fn len(&self) -> u64 {
        match self {
            Self::Local(file) => Length::len(file),
            Self::Remote(ranges) => ranges.get_ref().object.size,
        }
    }
}

impl ChunkReader for ObjectReader {
    type T = Box<dyn Read + Send>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(match self {
            Self::Local(file) => Box::new(file.get_read(start)?),
            Self::Remote(ranges) => Box::new(BufReader::new(ranges.get_ref().at(start))),
        })
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        match self {
            Self::Local(file) => file.get_bytes(start, length),
            Self::Remote(ranges) => {
                let mut bytes = vec![0; length.min(self.len() as usize)];
                ranges.get_ref().at(start).read_exact(&mut bytes)?;
                Ok(bytes.into())
            }
        }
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

impl Ranges {
    fn at(&self, position: u64) -> Self {
        Self { store: Arc::clone(&self.store), object: self.object.clone(), position }
    }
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
