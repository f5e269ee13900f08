//! The sink for TSV, which DataFusion has no writer for.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use bytes::Bytes;
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use datafusion::datasource::file_format::write::BatchSerializer;
use datafusion::datasource::file_format::write::demux::DemuxedStreamReceiver;
use datafusion::datasource::file_format::write::orchestration::spawn_writer_tasks_and_join;
use datafusion::datasource::physical_plan::{FileSink, FileSinkConfig};
use datafusion::datasource::sink::DataSink;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::object_store::ObjectStore;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};

use super::source::Reading;
use crate::io::{Options, Writer};

#[derive(Debug)]
pub(super) struct TsvSink {
    pub(super) config: FileSinkConfig,
    pub(super) reading: Reading,
}

#[async_trait]
impl FileSink for TsvSink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        context: &Arc<TaskContext>,
        demux: SpawnedTask<Result<()>>,
        files: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        let serializer = Arc::new(TsvSerializer { header: self.reading.options.header });
        spawn_writer_tasks_and_join(
            context,
            serializer,
            self.reading.compression,
            None,
            store,
            demux,
            files,
        )
        .await
    }
}

#[async_trait]
impl DataSink for TsvSink {
    fn schema(&self) -> &SchemaRef {
        &self.config.output_schema
    }

    async fn write_all(
        &self,
        data: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        FileSink::write_all(self, data, context).await
    }
}

impl DisplayAs for TsvSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("TsvSink")
    }
}

struct TsvSerializer {
    header: bool,
}

impl BatchSerializer for TsvSerializer {
    fn serialize(&self, batch: RecordBatch, initial: bool) -> Result<Bytes> {
        let mut writer = Writer::tsv(
            Vec::new(),
            batch.schema(),
            &Options::new().with_header(self.header && initial),
        )?;
        writer.write(&batch)?;
        Ok(writer.finish()?.into())
    }
}
