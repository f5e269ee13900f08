//! DataFusion's file formats, wrapped so that they know enums.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::{FieldRef, Fields, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{DataFusionError, GetExt, Result, Statistics, config_datafusion_err};
use datafusion::datasource::file_format::arrow::{ArrowFormat, ArrowFormatFactory};
use datafusion::datasource::file_format::csv::{CsvFormat, CsvFormatFactory};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::{JsonFormat, JsonFormatFactory};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::file_format::write::get_writer_schema;
use datafusion::datasource::file_format::{
    DEFAULT_SCHEMA_INFER_MAX_RECORD, FileFormat, FileFormatFactory, FileMeta, file_type_to_format,
    format_as_file_type,
};
use datafusion::datasource::physical_plan::{FileScanConfig, FileSinkConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;

use super::infer::{self, Found, Sampling};
use super::listing::{as_name, listing};
use super::reading::{Kind, Reading};
use super::sink::Writing;
use super::{options, parquet, source, stored};
use crate::io::{EnumsIn, Stated, TextKind};
use crate::types::nested::any_enum;

#[derive(Debug)]
pub(in crate::sql) struct EnumFormatFactory {
    inner: Arc<dyn FileFormatFactory>,
    extension: String,
}

impl EnumFormatFactory {
    pub(super) fn wrap(inner: Arc<dyn FileFormatFactory>) -> Arc<dyn FileFormatFactory> {
        let any: &dyn Any = inner.as_ref();
        if any.is::<Self>() { inner } else { Arc::new(Self { extension: inner.get_ext(), inner }) }
    }

    /// The formats that DataFusion has no name for.
    pub(in crate::sql) fn additional() -> [Arc<dyn FileFormatFactory>; 5] {
        let json = || Arc::new(JsonFormatFactory::new()) as _;
        let arrow = || Arc::new(ArrowFormatFactory::new()) as _;
        let tsv = ("tsv", Arc::new(CsvFormatFactory::new()) as _);
        [tsv, ("ndjson", json()), ("jsonl", json()), ("feather", arrow()), ("ipc", arrow())]
            .map(|(extension, inner)| Arc::new(Self { inner, extension: extension.into() }) as _)
    }

    pub(super) fn is_text_format(factory: &dyn FileFormatFactory) -> bool {
        let any: &dyn Any = factory;
        let inner = any.downcast_ref::<Self>().map_or(any, |ours| ours.inner.as_ref());
        inner.is::<CsvFormatFactory>() || inner.is::<JsonFormatFactory>()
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
        let mut stated = options::take_own(&mut options)?;
        let inner = self.inner.create(state, &options)?;
        if let Some(csv) = inner.downcast_ref::<CsvFormat>().map(CsvFormat::options) {
            stated.header = options.get("format.has_header").and(csv.has_header);
            stated.delimiter = options.get("format.delimiter").map(|_| csv.delimiter);
        }
        let states_compression = options.contains_key("format.compression");
        let format =
            EnumFormat { states_compression, ..EnumFormat::new(inner, self.get_ext(), stated) };
        options::check_applicable(&format.stated, format.kind(), &self.extension)?;
        Ok(Arc::new(format))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(EnumFormat::new(self.inner.default(), self.get_ext(), Stated::default()))
    }
}

pub(in crate::sql) fn for_copy(copy: CopyTo) -> Result<CopyTo> {
    let file_type =
        format_as_file_type(EnumFormatFactory::wrap(file_type_to_format(&copy.file_type)?));
    Ok(CopyTo { file_type, output_url: as_name(&copy.output_url), ..copy })
}

pub(super) fn unsupported(format: &str) -> DataFusionError {
    config_datafusion_err!(
        "the file format {format} does not support enums; use toString for the labels"
    )
}

#[derive(Clone, Debug)]
pub(super) struct EnumFormat {
    pub(super) inner: Arc<dyn FileFormat>,
    pub(super) extension: String,
    /// What the inner format's options do not hold.
    pub(super) stated: Stated,
    /// The table's partition columns, which DataFusion knows only as strings.
    pub(super) partitions: Vec<FieldRef>,
    /// The columns whose types are given, and so are not inferred.
    pub(super) declared: Fields,
    /// Whether the statement has enums, and so may cast the table's strings to them.
    pub(super) may_cast: bool,
    states_compression: bool,
    /// `infer_schema` can return only a schema.
    found: Arc<Mutex<Found>>,
}

impl EnumFormat {
    pub(super) fn new(inner: Arc<dyn FileFormat>, extension: String, stated: Stated) -> Self {
        Self {
            inner,
            extension,
            stated,
            partitions: Vec::new(),
            declared: Fields::empty(),
            may_cast: false,
            states_compression: false,
            found: Arc::default(),
        }
    }

    pub(super) fn wrap(format: &Arc<dyn FileFormat>) -> Self {
        let plain = || Self::new(Arc::clone(format), format.get_ext(), Stated::default());
        format.downcast_ref::<Self>().cloned().unwrap_or_else(plain)
    }

    pub(super) fn found(&self) -> Found {
        self.found.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn set_found(&self, found: Found) {
        *self.found.lock().unwrap_or_else(PoisonError::into_inner) = found;
    }

    pub(super) fn use_our_reader(&self) {
        self.found.lock().unwrap_or_else(PoisonError::into_inner).needs_our_reader = true;
    }

    /// The session in which the table's files are listed, if it is not the statement's own.
    pub(super) fn listing(&self, state: &dyn Session) -> Result<Option<SessionState>> {
        let both = state.as_any().downcast_ref().zip(self.found().subfolders);
        both.map(|(state, subfolders)| listing(state, Some(subfolders))).transpose()
    }

    /// Whether the inner format alone says all there is to say about a table without enums.
    pub(super) fn is_plain(&self) -> bool {
        // DataFusion's reader detects nothing, so to it a stated default is just the default.
        Stated { header: None, delimiter: None, ..self.stated.clone() } == Stated::default()
            && self.extension == self.inner.get_ext()
            && matches!(self.found(), Found { needs_our_reader: false, subfolders: None, .. })
    }

    /// Whether there is an option that only our reader obeys.
    pub(super) fn has_unread_options(&self) -> bool {
        self.inner
            .downcast_ref::<CsvFormat>()
            .is_some_and(|csv| options::has_unread_options(csv.options()))
    }

    pub(super) fn sampling(&self, kind: TextKind, rows: usize, state: &dyn Session) -> Sampling {
        let compression = self.compression_type().unwrap_or(FileCompressionType::UNCOMPRESSED);
        Sampling { kind, stated: self.all_stated(&Schema::empty(), state), compression, rows }
    }

    /// `None` for a format of the user's, of which nothing says how it stores an enum.
    pub(super) fn kind(&self) -> Option<Kind> {
        match &self.inner {
            inner if inner.is::<CsvFormat>() => Some(Kind::Text(if self.extension == "tsv" {
                TextKind::Tsv
            } else {
                TextKind::Csv
            })),
            inner if inner.is::<JsonFormat>() => Some(Kind::Text(TextKind::Json)),
            inner if inner.is::<ArrowFormat>() => Some(Kind::Ipc),
            inner => inner.is::<ParquetFormat>().then_some(Kind::Parquet),
        }
    }

    /// How many rows of text are looked at to infer types.
    pub(super) fn inferred_rows(&self) -> usize {
        let csv =
            self.inner.downcast_ref::<CsvFormat>().map(|csv| csv.options().schema_infer_max_rec);
        let json =
            self.inner.downcast_ref::<JsonFormat>().map(|json| json.options().schema_infer_max_rec);
        csv.or(json).map_or(0, |rows| rows.unwrap_or(DEFAULT_SCHEMA_INFER_MAX_RECORD))
    }

    /// `stored` has the columns that are in the files.
    fn all_stated(&self, stored: &Schema, state: &dyn Session) -> Stated {
        let (mut stated, found) = (self.stated.clone(), self.found());
        stated.by_name = stated.by_name.or(found.by_name);
        stated.enums = match (any_enum(stored.fields()), self.partitions.is_empty()) {
            (true, _) => EnumsIn::Files,
            (false, false) => EnumsIn::FolderNames,
            (false, true) => EnumsIn::Nowhere,
        };
        let Some(csv) = self.inner.downcast_ref::<CsvFormat>() else { return stated };
        if found.is_declared {
            (stated.delimiter, stated.types_row) = (Some(csv.delimiter()), Some(false));
        }
        options::with_csv(stated, csv.options(), state.config_options())
    }
}

#[async_trait]
impl FileFormat for EnumFormat {
    fn get_ext(&self) -> String {
        self.extension.clone()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        let inner = self.inner.get_ext_with_compression(compression)?;
        Ok(inner.replacen(&self.inner.get_ext(), &self.extension, 1))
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
        let (schema, mut found) = match self.kind() {
            Some(Kind::Text(kind)) => {
                infer::text(
                    self.sampling(kind, self.inferred_rows(), state),
                    &self.declared,
                    state,
                    store,
                    objects,
                )
                .await?
            }
            Some(_) => infer::binary(&self.inner, &self.declared, state, store, objects).await?,
            None => return self.inner.infer_schema(state, store, objects).await,
        };
        let Found { needs_our_reader, subfolders, .. } = self.found();
        found.needs_our_reader |= needs_our_reader || self.has_unread_options();
        found.subfolders = subfolders;
        self.set_found(found);
        Ok(schema)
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
        stored::keep_code_orderings(&mut config)?;
        let has_enums = any_enum(config.file_schema().fields());
        let stated = self.all_stated(config.file_schema(), state);
        let kind = match self.kind() {
            Some(Kind::Parquet) => {
                return parquet::scan(&self.inner, (stated, self.may_cast), state, config).await;
            }
            Some(Kind::Ipc) if !has_enums && !self.found().needs_our_reader => {
                stored::any_is_misread(&self.inner, state, &config).await?.then_some(Kind::Ipc)
            }
            None if has_enums => return Err(unsupported(&self.extension)),
            kind => kind,
        };
        match kind {
            Some(kind) => source::scan(Reading::new(kind, stated), config),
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
        let Some(kind) = self.kind() else {
            if any_enum(config.output_schema.fields()) {
                return Err(unsupported(&self.extension));
            }
            return self.inner.create_writer_physical_plan(input, state, config, ordering).await;
        };
        let writing = Writing {
            kind,
            format: Arc::clone(&self.inner),
            stated: self.all_stated(&get_writer_schema(&config), state),
            compression: self.compression_type().unwrap_or(FileCompressionType::UNCOMPRESSED),
            states_compression: self.states_compression,
            partitions: self.partitions.clone(),
        };
        writing.plan(input, state, config, ordering).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.inner.file_source(schema)
    }
}
