//! Writing files: enums take their stored form, and new files are like those beside them.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::config::ParquetOptions;
use datafusion::common::file_options::csv_writer::CsvWriterOptions;
use datafusion::common::{Result, config_err, internal_datafusion_err, not_impl_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::file_format::write::get_writer_schema;
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::StreamExt;
use parquet::basic::Compression;

use super::object::with_object;
use super::reading::Kind;
use super::stage::Stage;
use super::stored::{footer, stored, with_partitions};
use super::text_sink::TextSink;
use crate::io::{
    Encoder, Encoding, EnumsIn, Sample, Stated, Target, TextKind, TextWriter, stored_places,
};
use crate::sql::settings::Settings;
use crate::types::nested::{any_enum, has_enum, is_text};

/// How the files of a table are written.
pub(super) struct Writing {
    pub(super) kind: Kind,
    pub(super) format: Arc<dyn FileFormat>,
    pub(super) stated: Stated,
    pub(super) compression: FileCompressionType,
    /// Whether the statement or the table has an option for the compression.
    pub(super) states_compression: bool,
    /// The enums of partition columns that come as labels.
    pub(super) partitions: Vec<FieldRef>,
}

impl Writing {
    /// Takes what the options leave open from the first file of the table.
    async fn follow(&mut self, config: &FileSinkConfig, state: &dyn Session) -> Result<()> {
        let files = config.file_group.iter().map(|file| &file.object_meta);
        let Some(first) = files.filter(|file| file.size > 0).min_by_key(|file| &file.location)
        else {
            return Ok(());
        };
        let store = state.runtime_env().object_store(&config.object_store_url)?;
        if let Kind::Text(kind) = self.kind {
            let stated = self.stated.clone();
            let (compression, sample) = with_object(&store, first, move |mut input| {
                Ok((input.compression()?, Sample::of(kind, input.unpacked()?, &stated, 1).ok()))
            })
            .await?;
            if !self.compression.is_compressed() {
                self.compression = compression;
            }
            if let Some(Sample { delimiter, is_typed, .. }) = sample {
                let stated = &mut self.stated;
                stated.delimiter = stated.delimiter.or(delimiter.filter(|_| kind == TextKind::Csv));
                stated.types_row = stated.types_row.or(is_typed.then_some(true));
            }
            return Ok(());
        }
        for schema in stored(&self.format, state, &store, vec![first.clone()]).await? {
            let places = stored_places(&schema, &config.output_schema)?;
            let mut columns = config.output_schema.fields().iter().zip(places);
            let has_labels = columns.any(|(field, place)| {
                let own = place.map(|place| schema.field(place)).filter(|_| has_enum(field));
                own.is_some_and(|own| {
                    let data_type = own.data_type();
                    !has_enum(own)
                        && (is_text(data_type) || data_type.is_binary() || data_type.is_nested())
                })
            });
            self.stated.encoding = self.stated.encoding.or(has_labels.then_some(Encoding::Labels));
        }
        if let Some(parquet) = self.format.downcast_ref::<ParquetFormat>()
            && parquet.options().global.compression
                == state.config_options().execution.parquet.compression
        {
            let footer = footer(state, &store, first).await?;
            let chunk = footer.row_groups().first().and_then(|group| group.columns().first());
            let codec = match chunk.map(|chunk| chunk.compression()) {
                Some(Compression::UNCOMPRESSED) => "uncompressed",
                Some(Compression::SNAPPY) => "snappy",
                Some(Compression::GZIP(_)) => "gzip(6)",
                Some(Compression::BROTLI(_)) => "brotli(1)",
                Some(Compression::LZ4_RAW) => "lz4_raw",
                _ => return Ok(()),
            };
            let mut options = parquet.options().clone();
            options.global.compression = Some(codec.parse()?);
            self.format = Arc::new(ParquetFormat::new().with_options(options));
        }
        Ok(())
    }

    /// Zstandard, which is DataFusion's default, saves about a tenth on codes and numbers, and makes
    /// queries on them a third slower. Snappy takes those columns, unless a codec has been chosen.
    fn choose_codecs(&mut self, stored: &Schema) {
        let Some(parquet) = self.format.downcast_ref::<ParquetFormat>() else { return };
        let mut options = parquet.options().clone();
        if self.states_compression
            || options.global.compression != ParquetOptions::default().compression
        {
            return;
        }
        // An option takes a period in a name for a step into a struct.
        for field in stored
            .fields()
            .iter()
            .filter(|field| field.data_type().is_primitive() && !field.name().contains('.'))
        {
            let column = options.column_specific_options.entry(field.name().clone()).or_default();
            column.compression.get_or_insert_with(|| "snappy".into());
        }
        self.format = Arc::new(ParquetFormat::new().with_options(options));
    }

    pub(super) async fn plan(
        mut self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        mut config: FileSinkConfig,
        ordering: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if self.kind == Kind::Text(TextKind::Tsv)
            && self.stated.delimiter.is_some_and(|own| own != b'\t')
        {
            return config_err!(
                "TSV is written with tabs; for another 'format.delimiter', store it as CSV"
            );
        }
        self.follow(&config, state).await?;
        let (schema, in_files) = (Arc::clone(&config.output_schema), get_writer_schema(&config));
        let is_partition =
            |name: &String| config.table_partition_cols.iter().any(|(own, _)| own == name);
        self.partitions
            .extend(schema.fields().iter().filter(|field| is_partition(field.name())).cloned());
        if self.stated.enums == EnumsIn::Nowhere && any_enum(schema.fields()) {
            self.stated.enums = EnumsIn::FolderNames;
        }
        let noted = with_partitions(&schema, &self.partitions)?;
        let encoder = Encoder::new(noted, &self.stated, |field| match self.kind {
            _ if is_partition(field.name()) => Target::Partition,
            Kind::Text(_) => Target::Text,
            Kind::Ipc => Target::Ipc,
            Kind::Parquet => Target::Parquet,
        })?;
        let settings = Settings::of(state.config_options());
        if any_enum(schema.fields()) || settings.snappy_for_numbers {
            self.choose_codecs(encoder.schema());
        }
        let stage = Stage::new(&mut config, settings.keep_order)?;
        config.output_schema = Arc::clone(encoder.schema());
        // DataFusion leaves the compression out of the names that `INSERT` gives.
        let packed = datafusion::common::GetExt::get_ext(&self.compression);
        if !config.file_extension.ends_with(&packed) {
            config.file_extension += &packed;
        }

        let nothing = Arc::new(EmptyExec::new(Arc::clone(encoder.schema())));
        let writer = match self.kind {
            Kind::Text(_) if config.insert_op != InsertOp::Append => {
                return not_impl_err!("only appending is implemented for text files");
            }
            Kind::Text(kind) => {
                let csv = self.format.downcast_ref::<CsvFormat>().map(CsvFormat::options);
                let json = self.format.downcast_ref::<JsonFormat>().map(JsonFormat::options);
                let dialect = csv.map(CsvWriterOptions::try_from).transpose()?;
                let dialect = dialect.map(|own| own.writer_options).unwrap_or_default();
                let sink = TextSink {
                    config,
                    writer: Arc::new(TextWriter::new(kind, &in_files, &self.stated, dialect)?),
                    compression: self.compression,
                    compression_level: csv
                        .and_then(|csv| csv.compression_level)
                        .or(json.and_then(|json| json.compression_level)),
                };
                Arc::new(DataSinkExec::new(nothing, Arc::new(sink), None))
            }
            _ => {
                let still_sorted =
                    ordering.clone().filter(|_| encoder.schema().fields() == schema.fields());
                self.format
                    .create_writer_physical_plan(nothing, state, config, still_sorted)
                    .await?
            }
        };
        let sink = StagedSink { schema, encoder, stage, writer };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), ordering)))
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
        let mut encoder = self.encoder.clone();
        let encoded = data.map(move |batch| Ok(encoder.encode(&batch?)?));
        let encoded =
            Box::pin(RecordBatchStreamAdapter::new(Arc::clone(self.encoder.schema()), encoded));
        let written = self.stage.run(store, writer.sink().write_all(encoded, context)).await;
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
