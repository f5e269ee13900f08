//! Writing files: enums take their stored form, and nothing appears until all is written.
//!
//! When its input fails, DataFusion's sink ends the file properly, under the target's name. So it
//! writes into a hidden folder here, from which the files are moved on success.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err, not_impl_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::physical_plan::{FileOutputMode, FileSinkConfig};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::object_store::path::Path;
use datafusion::object_store::{ObjectStore, ObjectStoreExt};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::{StreamExt, TryStreamExt};

use super::source::{Kind, Reading};
use super::tsv::TsvSink;
use crate::io::{Encoder, Target};

pub(super) async fn write(
    format: &Arc<dyn FileFormat>,
    reading: Reading,
    input: Arc<dyn ExecutionPlan>,
    state: &dyn Session,
    mut config: FileSinkConfig,
    ordering: Option<LexRequirement>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = Arc::clone(&config.output_schema);
    let encoder = Encoder::new(Arc::clone(&schema), |field| match reading.kind {
        _ if config.table_partition_cols.iter().any(|(name, _)| name == field.name()) => {
            (Target::Text, None)
        }
        Kind::Csv => (Target::Csv, reading.options.encoding),
        Kind::Tsv | Kind::Json => (Target::Text, reading.options.encoding),
        Kind::Ipc | Kind::Parquet => (Target::Binary, reading.options.encoding),
    })?;
    let stage = Stage::new(&mut config)?;
    config.output_schema = Arc::clone(encoder.schema());
    // DataFusion leaves the compression out of the names that `INSERT` gives.
    config.file_extension =
        match format.get_ext() == config.file_extension && reading.compression.is_compressed() {
            true => format.get_ext_with_compression(&reading.compression)?,
            false => config.file_extension,
        };

    let nothing = Arc::new(EmptyExec::new(Arc::clone(encoder.schema())));
    let writer = match reading.kind {
        Kind::Tsv if config.insert_op != InsertOp::Append => {
            return not_impl_err!("only appending is implemented for TSV");
        }
        Kind::Tsv => {
            Arc::new(DataSinkExec::new(nothing, Arc::new(TsvSink { config, reading }), None))
        }
        _ => {
            let still_sorted = ordering.clone().filter(|_| *encoder.schema() == schema);
            format.create_writer_physical_plan(nothing, state, config, still_sorted).await?
        }
    };
    Ok(Arc::new(DataSinkExec::new(
        input,
        Arc::new(StagedSink { schema, encoder, stage, writer }),
        ordering,
    )))
}

/// The hidden folder, and the folder that its files go to.
#[derive(Debug)]
struct Stage {
    hidden: ListingTableUrl,
    destination: Path,
    shown: String,
}

impl Stage {
    /// Points `config` into a new hidden folder.
    fn new(config: &mut FileSinkConfig) -> Result<Self> {
        let target = config
            .table_paths
            .first()
            .ok_or_else(|| internal_datafusion_err!("a write needs a path"))?;
        let is_file = config.table_partition_cols.is_empty()
            && config.file_output_mode.single_file_output(target);
        let mut parts: Vec<_> = target.prefix().parts().collect();
        let file_name = parts.pop_if(|_| is_file);
        let destination = Path::from_iter(parts);
        let folder = format!(".arrow-enum-{:016x}", RandomState::new().hash_one(()));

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
        let (hidden, written) =
            (url_of("")?, url_of(file_name.as_ref().map_or("", AsRef::as_ref))?);
        let stage = Self { hidden, shown: target.to_string(), destination };
        config.file_output_mode =
            if is_file { FileOutputMode::SingleFile } else { FileOutputMode::Directory };
        config.table_paths = vec![written];
        Ok(stage)
    }

    async fn files(&self, store: &dyn ObjectStore) -> Result<Vec<Path>> {
        Ok(store
            .list(Some(self.hidden.prefix()))
            .map_ok(|object| object.location)
            .try_collect()
            .await?)
    }

    async fn publish(&self, store: &dyn ObjectStore) -> Result<()> {
        for file in self.files(store).await? {
            let inside = file.prefix_match(self.hidden.prefix()).into_iter().flatten();
            store.rename(&file, &self.destination.parts().chain(inside).collect()).await?;
        }
        Ok(())
    }

    /// Does its best: an error here would hide the one that matters.
    async fn clear(&self, store: &dyn ObjectStore) {
        for file in self.files(store).await.unwrap_or_default() {
            store.delete(&file).await.ok();
        }
    }
}

/// Removes the hidden folder from a local disk, also when the statement is cancelled.
struct LocalFolder<'a>(&'a Stage);

impl Drop for LocalFolder<'_> {
    fn drop(&mut self) {
        if let ("file", Ok(folder)) =
            (self.0.hidden.scheme(), self.0.hidden.get_url().to_file_path())
        {
            std::fs::remove_dir_all(folder).ok();
        }
    }
}

#[derive(Debug)]
struct StagedSink {
    schema: SchemaRef,
    encoder: Encoder,
    stage: Stage,
    /// A `DataSinkExec` that writes into the stage.
    writer: Arc<dyn ExecutionPlan>,
}

#[async_trait]
impl DataSink for StagedSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.writer.metrics()
    }

    async fn write_all(
        &self,
        data: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let writer = self
            .writer
            .downcast_ref::<DataSinkExec>()
            .ok_or_else(|| internal_datafusion_err!("expected a sink"))?;
        let store = context.runtime_env().object_store(&self.stage.hidden)?;
        let _folder = LocalFolder(&self.stage);
        let mut encoder = self.encoder.clone();
        let encoded = data.map(move |batch| Ok(encoder.encode(&batch?)?));
        let encoded =
            Box::pin(RecordBatchStreamAdapter::new(Arc::clone(self.encoder.schema()), encoded));
        let written = async {
            let rows = writer.sink().write_all(encoded, context).await?;
            self.stage.publish(&store).await.map(|()| rows)
        };
        let written = written.await;
        self.stage.clear(&store).await;
        // A table over this folder would otherwise go on seeing only its old files.
        context
            .runtime_env()
            .cache_manager
            .get_list_files_cache()
            .inspect(|listings| listings.clear());
        written
    }
}

impl DisplayAs for StagedSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "EnumFileSink({})", self.stage.shown)
    }
}
