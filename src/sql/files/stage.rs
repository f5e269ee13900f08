//! The hidden folder that a statement writes into, so that nothing appears until all is written.
//!
//! When its input fails, DataFusion's sink ends the file properly, under the target's name.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use datafusion::common::{
    DataFusionError, Result, exec_datafusion_err, internal_datafusion_err, plan_err,
};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::physical_plan::{FileOutputMode, FileSinkConfig};
use datafusion::object_store::path::{Path, PathPart};
use datafusion::object_store::{self, ObjectMeta, ObjectStore, ObjectStoreExt, WriteMultipart};
use futures::TryStreamExt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use tokio::runtime::Handle;

use super::listing::STAGING;

/// What pyarrow escapes in the value of a partition.
pub(super) const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// S3 copies no larger object in one request.
const MAX_COPY_BYTES: u64 = 5 << 30;
/// How often each step of cleaning up is tried.
const ATTEMPTS: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub(super) hidden: ListingTableUrl,
    /// The folder that the files go to.
    destination: Path,
    /// The one file, unless the target is a folder.
    file: Option<Path>,
    /// Before the name of each file of a folder.
    name_prefix: String,
    pub(super) shown: String,
}

impl Stage {
    /// Points `config` into a new hidden folder. With `keeps_order`, the names of a folder's new
    /// files sort after those of earlier writes.
    pub(super) fn new(config: &mut FileSinkConfig, keeps_order: bool) -> Result<Self> {
        let target = config
            .table_paths
            .first()
            .ok_or_else(|| internal_datafusion_err!("a write needs a path"))?;
        let is_unfit =
            |name: &&String| name.contains(['=', '/']) || name.contains(char::is_control);
        if let Some(name) = config.table_partition_cols.iter().map(|(name, _)| name).find(is_unfit)
        {
            return plan_err!(
                "the partition column {name:?} cannot be part of a folder's name; rename it"
            );
        }
        let is_file = config.table_partition_cols.is_empty()
            && config.file_output_mode.single_file_output(target);
        let mut parts: Vec<_> = target.prefix().parts().collect();
        let file = parts.pop_if(|_| is_file).map(|_| target.prefix().clone());
        let destination = Path::from_iter(parts);
        let folder = format!("{STAGING}{:016x}", RandomState::new().hash_one(()));

        let url_of = |last: &str| {
            let mut url = target.get_url().clone();
            let mut segments = url
                .path_segments_mut()
                .map_err(|()| exec_datafusion_err!("cannot write to {target}"))?;
            segments
                .clear()
                .extend(destination.parts().map(|part| part.as_ref().to_string()))
                .extend([&folder, last]);
            drop(segments);
            ListingTableUrl::try_new(url, None)
        };
        // DataFusion lists a file with `=` in its name however deep it is, so it gets another.
        let (hidden, written) = (url_of("")?, url_of(if is_file { "file" } else { "" })?);
        let now = SystemTime::now().duration_since(UNIX_EPOCH).ok().filter(|_| keeps_order);
        let name_prefix = now.map_or(String::new(), |now| format!("{}-", now.as_micros()));
        let stage = Self { hidden, name_prefix, shown: target.to_string(), destination, file };
        config.file_output_mode =
            if is_file { FileOutputMode::SingleFile } else { FileOutputMode::Directory };
        config.table_paths = vec![written];
        Ok(stage)
    }

    /// Runs `write`, and then moves all of its files into place or none.
    pub(super) async fn run(
        &self,
        store: Arc<dyn ObjectStore>,
        write: impl Future<Output = Result<u64>>,
    ) -> Result<u64> {
        let made = self.missing_folders();
        let mut cancelled = Cancelled(Some((self.clone(), Arc::clone(&store), made.clone())));
        let (written, stage) = (write.await, self.clone());
        cancelled.0 = None;
        // In a task of its own, which a cancelled statement does not leave half done.
        let ending = tokio::spawn(async move {
            let result = match written {
                Ok(rows) => stage.publish(&store).await.map(|()| rows),
                failed => failed,
            };
            stage.clear(&store).await;
            if result.is_err() {
                remove_if_empty(&made);
            }
            result
        });
        ending.await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
    }

    async fn files(&self, store: &dyn ObjectStore) -> object_store::Result<Vec<ObjectMeta>> {
        store.list(Some(self.hidden.prefix())).try_collect().await
    }

    fn place_of(&self, file: &Path) -> Result<Path> {
        if let Some(only) = &self.file {
            return Ok(only.clone());
        }
        let mut parts = file.prefix_match(self.hidden.prefix()).into_iter().flatten().peekable();
        let mut place = self.destination.clone();
        while let Some(part) = parts.next() {
            place = match part.as_ref().split_once('=').filter(|_| parts.peek().is_some()) {
                Some((column, value)) => {
                    // DataFusion escapes the column's name in writing, and not in reading.
                    let column = percent_decode_str(column).decode_utf8_lossy();
                    let value: Vec<u8> = percent_decode_str(value).collect();
                    let folder = format!("{column}={}", percent_encode(&value, ESCAPED));
                    place.join(
                        PathPart::parse(&folder)
                            .map_err(|error| exec_datafusion_err!("{error}"))?,
                    )
                }
                None if parts.peek().is_none() => {
                    place.join(format!("{}{}", self.name_prefix, part.as_ref()))
                }
                None => place.join(part),
            };
        }
        Ok(place)
    }

    async fn publish(&self, store: &dyn ObjectStore) -> Result<()> {
        let files = self.files(store).await?;
        let places =
            files.iter().map(|file| self.place_of(&file.location)).collect::<Result<Vec<_>>>()?;
        for (index, (file, place)) in files.iter().zip(&places).enumerate() {
            // Elsewhere a rename is a copy and a delete, and may fail with the file in place.
            let moved = match self.local_folder() {
                Some(_) => store.rename(&file.location, place).await,
                None if file.size > MAX_COPY_BYTES => {
                    upload_again(store, &file.location, place).await
                }
                None => store.copy(&file.location, place).await,
            };
            if let Err(error) = moved {
                // The files of a folder have new names. A single file may be there from before.
                for place in places[..=index].iter().filter(|_| self.file.is_none()) {
                    delete(store, place).await;
                    self.remove_empty_folders(place);
                }
                return Err(error.into());
            }
        }
        Ok(())
    }

    /// Does its best: an error here would hide the one that matters.
    async fn clear(&self, store: &dyn ObjectStore) {
        if self.remove_local_folder() {
            return;
        }
        for _ in 0..ATTEMPTS {
            let Ok(files) = self.files(store).await else { continue };
            for file in files {
                delete(store, &file.location).await;
            }
            return;
        }
    }

    fn local_folder(&self) -> Option<PathBuf> {
        self.hidden.get_url().to_file_path().ok().filter(|_| self.hidden.scheme() == "file")
    }

    /// The local folders that the write will make above the hidden one, the deepest first.
    fn missing_folders(&self) -> Vec<PathBuf> {
        let hidden = self.local_folder().unwrap_or_default();
        let above = hidden.ancestors().skip(1);
        above.take_while(|folder| !folder.exists()).map(Into::into).collect()
    }

    fn remove_local_folder(&self) -> bool {
        self.local_folder().is_some_and(|folder| std::fs::remove_dir_all(folder).is_ok())
    }

    fn remove_empty_folders(&self, place: &Path) {
        let Some(mut path) = self.local_folder() else { return };
        let inside: Vec<_> = place.prefix_match(&self.destination).into_iter().flatten().collect();
        path.pop();
        path.extend(inside.iter().map(AsRef::as_ref));
        for folder in path.ancestors().take(inside.len()).skip(1) {
            std::fs::remove_dir(folder).ok();
        }
    }
}

fn remove_if_empty(folders: &[PathBuf]) {
    for folder in folders {
        std::fs::remove_dir(folder).ok();
    }
}

async fn upload_again(store: &dyn ObjectStore, from: &Path, to: &Path) -> object_store::Result<()> {
    let mut bytes = store.get(from).await?.into_stream();
    // An upload has at most 10,000 parts.
    let mut upload = WriteMultipart::new_with_chunk_size(store.put_multipart(to).await?, 64 << 20);
    let sent = async {
        while let Some(bytes) = bytes.try_next().await? {
            upload.wait_for_capacity(2).await?;
            upload.put(bytes);
        }
        Ok(())
    };
    match sent.await {
        Ok(()) => upload.finish().await.map(drop),
        failed => upload.abort().await.and(failed),
    }
}

async fn delete(store: &dyn ObjectStore, file: &Path) {
    for _ in 0..ATTEMPTS {
        if let Ok(()) | Err(object_store::Error::NotFound { .. }) = store.delete(file).await {
            return;
        }
    }
}

/// Clears the stage of a statement that is dropped while it writes.
struct Cancelled(Option<(Stage, Arc<dyn ObjectStore>, Vec<PathBuf>)>);

impl Drop for Cancelled {
    fn drop(&mut self) {
        let Some((stage, store, made)) = self.0.take() else { return };
        stage.remove_local_folder();
        remove_if_empty(&made);
        let Ok(runtime) = Handle::try_current() else { return };
        // A writer that is being stopped may still open a file.
        runtime.clone().spawn_blocking(move || {
            std::thread::sleep(Duration::from_millis(100));
            if stage.local_folder().is_some() {
                stage.remove_local_folder();
                remove_if_empty(&made);
            } else {
                runtime.spawn(async move { stage.clear(&store).await });
            }
        });
    }
}
