//! Which files a path names, and in what order.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::common::Result;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::object_store::path::Path;
use datafusion::object_store::{
    self as store, CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult,
};
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use glob::{MatchOptions, Pattern};
use serde::{Deserialize, Serialize};
use url::Url;

/// What the name of a folder begins with while a write fills it.
pub(super) const STAGING: &str = ".arrow-enum-";
const PATTERN_CHARACTERS: [char; 3] = ['*', '?', '['];

/// Compares names as people do: `part.2` comes before `part.10`.
pub(in crate::sql) fn natural_order(left: &Path, right: &Path) -> Ordering {
    fn pieces(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
        let runs =
            name.as_bytes().chunk_by(|left, right| left.is_ascii_digit() && right.is_ascii_digit());
        runs.map(|run| match run[0] {
            b'/' => (0, 0, run),
            b'0'..=b'9' => {
                let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
                (b'0', digits.len(), digits)
            }
            other => (other, 0, run),
        })
    }
    pieces(left.as_ref()).cmp(pieces(right.as_ref())).then_with(|| left.cmp(right))
}

pub(super) fn in_order(objects: &[ObjectMeta]) -> Vec<ObjectMeta> {
    let mut objects = objects.to_vec();
    objects.sort_by(|left, right| natural_order(&left.location, &right.location));
    objects
}

/// A local path that DataFusion would take for a pattern, as a URL. Any other as it is.
pub(super) fn as_name(path: &str) -> String {
    let is_local = std::path::Path::new(path).is_absolute() || Url::parse(path).is_err();
    let absolute =
        std::path::absolute(path).ok().filter(|_| is_local && path.contains(PATTERN_CHARACTERS));
    let url = absolute.and_then(|absolute| match path.ends_with('/') || absolute.is_dir() {
        true => Url::from_directory_path(absolute).ok(),
        false => Url::from_file_path(absolute).ok(),
    });
    url.map_or_else(|| path.into(), Into::into)
}

/// A path to read: the name of a file or folder that exists, and else perhaps a pattern.
pub(super) fn as_name_if_found(path: &str) -> String {
    if std::path::Path::new(path).exists() { as_name(path) } else { path.into() }
}

/// The files that a table has in folders which DataFusion would not look into.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Subfolders {
    /// The table's own folder.
    pub(super) root: String,
    /// For the path from there. Without one, all but those in hidden folders such as `_temporary`.
    pub(super) pattern: Option<String>,
}

impl Subfolders {
    fn keep_only_own(&self, objects: &mut Vec<ObjectMeta>) {
        let pattern = self.pattern.as_deref().and_then(|own| Pattern::new(own).ok());
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let is_hidden = |folder: &str| folder.starts_with(['.', '_']) && !folder.contains('=');
        objects.retain(|object| {
            let path = object.location.as_ref();
            let path = path.strip_prefix(&self.root).unwrap_or(path).trim_start_matches('/');
            match &pattern {
                Some(pattern) => pattern.matches_with(path, options),
                None => !path.split('/').rev().skip(1).any(is_hidden),
            }
        });
    }
}

/// The state with stores that list files in their natural order, and none that is being written.
///
/// It is only for planning, so the session's own stores stay as the program registered them.
pub(in crate::sql) fn with_clean_listings(state: &SessionState) -> Result<SessionState> {
    listing(state, None)
}

/// As [`with_clean_listings`], for the one table that has these subfolders, if any.
pub(super) fn listing(
    state: &SessionState,
    subfolders: Option<Subfolders>,
) -> Result<SessionState> {
    let stores = Stores(Arc::clone(&state.runtime_env().object_store_registry), subfolders.clone());
    // The cached listings are those of the session's own stores.
    let environment = RuntimeEnvBuilder::from_runtime_env(state.runtime_env())
        .with_object_list_cache_limit(0)
        .with_object_store_registry(Arc::new(stores))
        .build_arc()?;
    let mut builder = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().into())
        .with_execution_props(state.execution_props().clone())
        .with_runtime_env(environment);
    if let Some(config) = builder.config() {
        let options = config.options_mut();
        options.catalog.create_default_catalog_and_schema = false;
        options.execution.listing_table_ignore_subdirectory &= subfolders.is_none();
    }
    Ok(builder.build())
}

#[derive(Debug)]
struct Stores(Arc<dyn ObjectStoreRegistry>, Option<Subfolders>);

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        Ok(Arc::new(Clean(self.0.get_store(url)?, self.1.clone())))
    }
}

#[derive(Debug)]
struct Clean(Arc<dyn ObjectStore>, Option<Subfolders>);

impl fmt::Display for Clean {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

#[async_trait]
impl ObjectStore for Clean {
    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, store::Result<ObjectMeta>> {
        let depth = prefix.map_or(0, |prefix| prefix.parts().count());
        let (listed, subfolders) = (self.0.list(prefix).try_collect::<Vec<_>>(), self.1.clone());
        let cleaned = async move {
            let mut objects = in_order(&listed.await?);
            objects.retain(|object| {
                !object.location.parts().skip(depth).any(|part| part.as_ref().starts_with(STAGING))
            });
            if let Some(subfolders) = subfolders {
                subfolders.keep_only_own(&mut objects);
            }
            Ok::<_, store::Error>(stream::iter(objects).map(store::Result::Ok))
        };
        stream::once(cleaned).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> store::Result<ListResult> {
        self.0.list_with_delimiter(prefix).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> store::Result<GetResult> {
        self.0.get_opts(path, options).await
    }

    async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> store::Result<Vec<Bytes>> {
        self.0.get_ranges(path, ranges).await
    }

    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> store::Result<PutResult> {
        self.0.put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> store::Result<Box<dyn MultipartUpload>> {
        self.0.put_multipart_opts(path, options).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> store::Result<()> {
        self.0.copy_opts(from, to, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, store::Result<Path>>,
    ) -> BoxStream<'static, store::Result<Path>> {
        self.0.delete_stream(paths)
    }
}
