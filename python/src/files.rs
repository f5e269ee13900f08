//! The files of one store, local or not, by their paths in it.

use std::sync::Arc;

use datafusion::common::DataFusionError;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::object_store::path::Path;
use datafusion::object_store::{Error as StoreError, ObjectStore, ObjectStoreExt};
use futures::{StreamExt, TryStreamExt, stream};
use pyo3::prelude::*;

use crate::error::Result;
use crate::frame::version_of;
use crate::waiting::wait;

const REQUESTS_AT_ONCE: usize = 16;

#[pyclass(frozen, module = "arrow_enum._native")]
pub(crate) struct Files(pub(crate) Arc<dyn ObjectStore>);

impl Files {
    fn each<
        T: Send + 'static,
        F: Future<Output = datafusion::common::Result<T>> + Send + 'static,
    >(
        &self,
        py: Python,
        paths: Vec<String>,
        work: impl Fn(Arc<dyn ObjectStore>, Path) -> F,
    ) -> Result<Vec<T>> {
        let tasks = paths.iter().map(|path| Ok(work(Arc::clone(&self.0), parsed(path)?)));
        wait(
            py,
            stream::iter(tasks.collect::<Result<Vec<_>>>()?)
                .buffered(REQUESTS_AT_ONCE)
                .try_collect(),
        )
    }
}

fn parsed(path: &str) -> Result<Path> {
    Ok(Path::parse(path).map_err(DataFusionError::from)?)
}

#[pymethods]
impl Files {
    /// Every file under a folder.
    fn under(&self, py: Python, folder: &str) -> Result<Vec<String>> {
        let files = self.0.list(Some(&parsed(folder)?)).map_ok(|file| file.location.to_string());
        wait(py, async move { Ok(files.try_collect().await?) })
    }

    /// `None` if there is no such file.
    fn version(&self, py: Python, path: &str) -> Result<Option<String>> {
        let (store, path) = (Arc::clone(&self.0), parsed(path)?);
        wait(py, async move {
            match store.head(&path).await {
                Err(StoreError::NotFound { .. }) => Ok(None),
                found => Ok(Some(version_of(&found?))),
            }
        })
    }

    fn delete(&self, py: Python, paths: Vec<String>) -> Result<()> {
        let deleted = self.each(py, paths, async |store, path| match store.delete(&path).await {
            Err(StoreError::NotFound { .. }) => Ok(()),
            other => Ok(other?),
        });
        deleted.map(drop)
    }

    fn rename(&self, py: Python, from: &str, to: &str) -> Result<()> {
        let (store, from, to) = (Arc::clone(&self.0), parsed(from)?, parsed(to)?);
        wait(py, async move { Ok(store.rename(&from, &to).await?) })
    }

    /// For each Parquet file, its writer and the columns whose statistics show that they have no NULL.
    fn footers(&self, py: Python, paths: Vec<String>) -> Result<Vec<(String, Vec<String>)>> {
        self.each(py, paths, async |store, path| {
            let file = store.head(&path).await?;
            let footer = DFParquetMetadata::new(&store, &file).fetch_metadata().await?;
            let is_filled = |leaf: usize| {
                let mut groups = footer.row_groups().iter();
                groups.all(|group| {
                    group.column(leaf).statistics().and_then(|own| own.null_count_opt()) == Some(0)
                })
            };
            let leaves = footer.file_metadata().schema_descr().columns().iter().enumerate();
            let filled =
                leaves.filter(|&(leaf, _)| is_filled(leaf)).map(|(_, own)| own.path().string());
            Ok((footer.file_metadata().created_by().unwrap_or_default().into(), filled.collect()))
        })
    }
}
