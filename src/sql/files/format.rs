//! DataFusion's file formats, wrapped so that they know enums.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::csv::reader::Format as Dialect;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Result, Statistics, config_datafusion_err};
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::csv::{CsvFormat, CsvFormatFactory};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::{JsonFormat, JsonFormatFactory};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::file_format::{
    FileFormat, FileFormatFactory, FileMeta, file_type_to_format, format_as_file_type,
};
use datafusion::datasource::physical_plan::{FileScanConfig, FileSinkConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;

use super::source::{Kind, Reading};
use super::{parquet, schema, sink, source};
use crate::io::{Encoding, Options};
use crate::types::nested::any_enum;

const ENCODING_OPTION: &str = "enum.encoding";

#[derive(Debug)]
pub(in crate::sql) struct EnumFormatFactory {
    inner: Arc<dyn FileFormatFactory>,
    extension: String,
}

impl EnumFormatFactory {
    pub(super) fn wrap(inner: Arc<dyn FileFormatFactory>) -> Arc<dyn FileFormatFactory> {
        let any: &dyn std::any::Any = inner.as_ref();
        if any.is::<Self>() { inner } else { Arc::new(Self { extension: inner.get_ext(), inner }) }
    }

    /// The formats that DataFusion has no name for.
    pub(in crate::sql) fn additional() -> [Arc<dyn FileFormatFactory>; 3] {
        let json = || Arc::new(JsonFormatFactory::new()) as _;
        [("tsv", Arc::new(CsvFormatFactory::new()) as _), ("ndjson", json()), ("jsonl", json())]
            .map(|(extension, inner)| Arc::new(Self { inner, extension: extension.into() }) as _)
    }
}

impl GetExt for EnumFormatFactory {
    fn get_ext(&self) -> String {
        self.extension.clone()
    }
}

impl FileFormatFactory for EnumFormatFactory {
    fn create(
        &self,
        state: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        let mut options = options.clone();
        let encoding = options.remove(ENCODING_OPTION).map(|name| name.parse()).transpose()?;
        let inner = self.inner.create(state, &options)?;
        Ok(Arc::new(EnumFormat { inner, extension: self.get_ext(), encoding }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(EnumFormat {
            inner: self.inner.default(),
            extension: self.get_ext(),
            encoding: None,
        })
    }
}

pub(in crate::sql) fn for_copy(copy: CopyTo) -> Result<CopyTo> {
    let file_type =
        format_as_file_type(EnumFormatFactory::wrap(file_type_to_format(&copy.file_type)?));
    Ok(CopyTo { file_type, ..copy })
}

#[derive(Debug)]
pub(super) struct EnumFormat {
    pub(super) inner: Arc<dyn FileFormat>,
    extension: String,
    pub(super) encoding: Option<Encoding>,
}

impl EnumFormat {
    pub(super) fn wrap(inner: Arc<dyn FileFormat>) -> Arc<Self> {
        let any: Arc<dyn std::any::Any + Send + Sync> = Arc::clone(&inner) as _;
        any.downcast().unwrap_or_else(|_| {
            Arc::new(Self { extension: inner.get_ext(), inner, encoding: None })
        })
    }

    /// Whether wrapping the inner format again would give the same.
    pub(super) fn is_plain(&self) -> bool {
        self.encoding.is_none() && self.extension == self.inner.get_ext()
    }

    /// `None` for a format of the user's, of which nothing says how it stores an enum.
    pub(super) fn kind(&self) -> Option<Kind> {
        match &self.inner {
            inner if inner.is::<CsvFormat>() => {
                Some(if self.extension == "tsv" { Kind::Tsv } else { Kind::Csv })
            }
            inner if inner.is::<JsonFormat>() => Some(Kind::Json),
            inner if inner.is::<ArrowFormat>() => Some(Kind::Ipc),
            inner => inner.is::<ParquetFormat>().then_some(Kind::Parquet),
        }
    }

    pub(super) fn unsupported(&self) -> datafusion::common::DataFusionError {
        config_datafusion_err!(
            "the file format {} does not support enums; use toString for the labels",
            self.extension
        )
    }

    /// DataFusion's options for the format as ours.
    pub(super) fn reading(&self, kind: Kind, state: &dyn Session) -> Result<Reading> {
        let defaults = &state.config_options().catalog;
        let mut options = Options { encoding: self.encoding, ..Options::new() };
        let mut one_row_a_line = kind != Kind::Ipc;
        if let Some(json) = self.inner.downcast_ref::<JsonFormat>() {
            options.json_array = !json.options().newline_delimited;
            one_row_a_line = !options.json_array;
        }
        if let Some(csv) = self.inner.downcast_ref::<CsvFormat>().map(CsvFormat::options) {
            let mut dialect = Dialect::default()
                .with_quote(csv.quote)
                .with_truncated_rows(csv.truncated_rows.unwrap_or(false));
            dialect = csv.escape.into_iter().fold(dialect, Dialect::with_escape);
            dialect = csv.terminator.into_iter().fold(dialect, Dialect::with_terminator);
            dialect = csv.comment.into_iter().fold(dialect, Dialect::with_comment);
            if let Some(pattern) = &csv.null_regex {
                let pattern = regex::Regex::new(pattern)
                    .map_err(|error| config_datafusion_err!("null_regex: {error}"))?;
                (dialect, options.custom_nulls) = (dialect.with_null_regex(pattern), true);
            }
            options = Options {
                dialect,
                delimiter: csv.delimiter,
                header: csv.has_header.unwrap_or(defaults.has_header),
                ..options
            };
            one_row_a_line = !csv.newlines_in_values.unwrap_or(defaults.newlines_in_values)
                && csv.terminator.or(csv.comment).is_none();
        }
        let compression = self.compression_type().unwrap_or(FileCompressionType::UNCOMPRESSED);
        Ok(Reading { kind, options, compression, one_row_a_line })
    }
}

#[async_trait]
impl FileFormat for EnumFormat {
    fn get_ext(&self) -> String {
        self.extension.clone()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(self.inner.get_ext_with_compression(compression)?.replacen(
            &self.inner.get_ext(),
            &self.extension,
            1,
        ))
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.inner.compression_type()
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        match (self.kind(), self.inner.downcast_ref::<CsvFormat>()) {
            (Some(Kind::Ipc | Kind::Parquet), _) => {
                schema::infer(&self.inner, state, store, objects).await
            }
            (Some(Kind::Tsv), Some(csv)) => {
                let tabs = CsvFormat::default()
                    .with_options(csv.options().clone())
                    .with_delimiter(b'\t')
                    .with_quote(0xff);
                tabs.with_null_regex(Some(r"^(\\N)?$".into()))
                    .infer_schema(state, store, objects)
                    .await
            }
            _ => self.inner.infer_schema(state, store, objects).await,
        }
    }

    async fn infer_stats(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        self.inner.infer_stats(state, store, schema, object).await
    }

    async fn infer_stats_and_ordering(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<FileMeta> {
        self.inner.infer_stats_and_ordering(state, store, schema, object).await
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        mut config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        schema::keep_code_orderings(&mut config)?;
        let has_enums = any_enum(config.file_schema().fields());
        let kind = match self.kind() {
            Some(Kind::Parquet) => return parquet::scan(&self.inner, state, config).await,
            None if has_enums => return Err(self.unsupported()),
            Some(kind) if has_enums || kind == Kind::Tsv => Some(kind),
            Some(Kind::Ipc) => {
                schema::any_stores_enums(&self.inner, state, &config).await?.then_some(Kind::Ipc)
            }
            _ => None,
        };
        match kind {
            Some(kind) => source::scan(self.reading(kind, state)?, config),
            None => self.inner.create_physical_plan(state, config).await,
        }
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        config: FileSinkConfig,
        ordering: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let reading = match self.kind() {
            Some(kind) => self.reading(kind, state)?,
            None if any_enum(config.output_schema.fields()) => return Err(self.unsupported()),
            None => {
                return self
                    .inner
                    .create_writer_physical_plan(input, state, config, ordering)
                    .await;
            }
        };
        sink::write(&self.inner, reading, input, state, config, ordering).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.inner.file_source(schema)
    }
}
