//! The table that a path stands for: `FROM 'path'` and `sql::read`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::object_store::ObjectMeta;
use futures::{StreamExt, TryStreamExt};

use super::create::{check_not_a_pipe, with_enums};
use super::format::{EnumFormat, EnumFormatFactory};
use super::infer::Found;
use super::listing::{Subfolders, as_name_if_found, listing};
use super::reading::Kind;
use crate::error::Quoted;
use crate::sql::error::error_message;
use crate::sql::settings::Settings;

/// The options of [`read_with_options`](crate::sql::read_with_options).
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    format: Option<String>,
    options: HashMap<String, String>,
    columns: Vec<FieldRef>,
}

impl ReadOptions {
    /// The format is that of the files' extension, and every column's type is inferred.
    pub fn new() -> Self {
        Self::default()
    }

    /// The format, as in `STORED AS`: `parquet`, `arrow`, `csv`, `tsv` or `json`.
    pub fn with_format(self, format: impl Into<String>) -> Self {
        Self { format: Some(format.into().to_lowercase()), ..self }
    }

    /// One of the `OPTIONS` of `CREATE EXTERNAL TABLE`, such as `format.null_value`.
    pub fn with_option(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        let key = key.into().to_lowercase();
        let key = if key.contains('.') { key } else { format!("format.{key}") };
        self.options.insert(key, value.into());
        self
    }

    /// Declares the type of one column, which is then read as in a declared table.
    pub fn with_column(mut self, field: Field) -> Self {
        self.columns.push(field.into());
        self
    }
}

/// What the name of a file says of its format.
#[derive(Clone, PartialEq, Eq)]
struct Ending {
    format: String,
    compression: Option<String>,
}

impl Ending {
    fn of(file: &ObjectMeta) -> Option<Self> {
        let name = file.location.filename().filter(|name| name.contains('.'))?;
        let (format, compression) =
            ListingTableConfig::infer_file_extension_and_compression_type(name).ok()?;
        Some(Self { format, compression })
    }

    fn text(&self) -> String {
        self.compression.iter().fold(self.format.clone(), |format, own| format!("{format}.{own}"))
    }
}

/// The ending of the files to read, and the extension to list them by. The disk's order decides nothing.
fn ending_of(
    (path, url): (&str, &ListingTableUrl),
    files: &[ObjectMeta],
    stated: Option<&String>,
    state: &SessionState,
) -> Result<Option<(Ending, String)>> {
    let is_wanted = |ending: &Ending| match stated {
        Some(format) => ending.format == *format,
        None => state.get_file_format_factory(&ending.format).is_some(),
    };
    let named = files.iter().filter_map(|file| Some((file, Ending::of(file).filter(is_wanted)?)));
    // Such as `_SUCCESS.json`, which tell the format only if no other file does.
    let is_aside = |file: &ObjectMeta| {
        file.location.filename().is_some_and(|name| name.starts_with(['.', '_']))
    };
    let (aside, named): (Vec<_>, Vec<_>) = named.partition(|(file, _)| is_aside(file));
    let endings: Vec<_> =
        if named.is_empty() { aside } else { named }.into_iter().map(|(_, own)| own).collect();
    let is_chosen =
        url.get_glob().is_some() || matches!(files, [only] if only.location == *url.prefix());
    if let Some(format) = stated.filter(|_| is_chosen && endings.len() < files.len()) {
        return Ok(Some((Ending { format: format.clone(), compression: None }, String::new())));
    }
    let Some(first) = endings.first() else { return Ok(None) };
    // Our reader finds each file's compression by its bytes, but DataFusion lists by one extension.
    let is_one_format =
        endings.len() == files.len() && endings.iter().all(|own| own.format == first.format);
    let own = first.text();
    match endings.iter().find(|other| *other != first).map(Ending::text) {
        None => Ok(Some((first.clone(), own))),
        Some(_) if is_one_format => Ok(Some((first.clone(), String::new()))),
        Some(other) => plan_err!(
            "{path} has files that end in .{own} and in .{other}; choose some by a pattern such as *.{own}"
        ),
    }
}

/// The folder to list, and which of its subfolders to read beyond those that DataFusion does.
fn with_subfolders(
    url: &ListingTableUrl,
    state: &SessionState,
) -> Result<(ListingTableUrl, Option<Subfolders>)> {
    let (options, pattern) =
        (state.config_options(), url.get_glob().as_ref().map(ToString::to_string));
    let has_more = match &pattern {
        Some(pattern) => pattern.contains('/'),
        None => Settings::of(options).read_subfolders,
    };
    if !has_more || !options.execution.listing_table_ignore_subdirectory {
        return Ok((url.clone(), None));
    }
    let subfolders = Subfolders { root: url.prefix().to_string(), pattern };
    Ok((ListingTableUrl::try_new(url.get_url().clone(), None)?, Some(subfolders)))
}

/// DataFusion takes the partition columns from ten files, and skips a file whose folders lack them.
fn check_partitions(table: &ListingTable, files: &[ObjectMeta]) -> Result<()> {
    let (options, [url]) = (table.options(), &table.table_paths()[..]) else { return Ok(()) };
    let columns = || options.table_partition_cols.iter().map(|(name, _)| name.as_str());
    let is_skipped = |file: &&ObjectMeta| {
        let mut parts = url.strip_prefix(&file.location).into_iter().flatten();
        let is_named = |name| {
            parts.next().and_then(|part| part.split_once('=')).is_some_and(|(own, _)| own == name)
        };
        file.location.as_ref().ends_with(&options.file_extension) && !columns().all(is_named)
    };
    match files.iter().find(is_skipped) {
        Some(file) => plan_err!(
            "the folders of the file {} do not begin with {}=..., as the table's have to; move it, or \
             choose the files by a pattern",
            file.location,
            columns().collect::<Vec<_>>().join("=.../")
        ),
        None => Ok(()),
    }
}

/// The table for a file or folder, if it has files with an extension that tells their format.
pub(in crate::sql) async fn table_at(
    path: &str,
    read: &ReadOptions,
    state: &SessionState,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let Ok(given) = ListingTableUrl::parse(as_name_if_found(path)) else { return Ok(None) };
    check_not_a_pipe(path)?;
    let (url, subfolders) = with_subfolders(&given, state)?;
    let state = &listing(state, subfolders.clone())?;
    let Ok(store) = state.runtime_env().object_store(&url) else { return Ok(None) };
    let files: Vec<_> = url.list_all_files(state, store.as_ref(), "").await?.try_collect().await?;
    let Some((ending, extension)) = ending_of((path, &given), &files, read.format.as_ref(), state)?
    else {
        return Ok(None);
    };
    let factory = state.get_file_format_factory(&ending.format).ok_or_else(|| {
        plan_datafusion_err!(
            "expected a format such as parquet, arrow, csv, tsv or json, found {}",
            Quoted(&ending.format)
        )
    })?;
    let mut options = read.options.clone();
    if let Some(compression) = ending.compression {
        options.entry("format.compression".into()).or_insert(compression);
    }
    let mut format = EnumFormat::wrap(&EnumFormatFactory::wrap(factory).create(state, &options)?);
    let is_one_file = matches!(&files[..], [only] if only.location == *url.prefix());
    format.set_found(Found { subfolders: subfolders.filter(|_| !is_one_file), ..Found::default() });
    format.declared = read.columns.clone().into();
    if let Some(Kind::Text(_)) = format.kind() {
        format.use_our_reader();
    }
    let options = ListingOptions::new(Arc::new(format)).with_file_extension(extension);
    let config = ListingTableConfig::new(url).with_listing_options(options);
    let config = config.infer_partitions_from_path(state).await?.infer_schema(state).await?;
    let table = ListingTable::try_new(config)?;
    check_partitions(&table, &files)?;
    let (found, declared) = (table.schema(), Schema::new(read.columns.clone()));
    if let Some(absent) =
        declared.fields().iter().find(|own| found.fields().find(own.name()).is_none())
    {
        let names: Vec<_> =
            found.fields().iter().map(|field| Quoted(field.name()).to_string()).collect();
        return plan_err!(
            "{path} has no column {}; it has {}",
            Quoted(absent.name()),
            names.join(", ")
        );
    }
    with_enums(Arc::new(table), &declared, HashMap::new(), state).map(Some)
}

/// Why [`table_at`] finds none, if it does not.
pub(in crate::sql) async fn why_no_table(path: &str, state: &SessionState) -> Option<String> {
    if !matches!(table_at(path, &ReadOptions::new(), state).await, Ok(None)) {
        return None;
    }
    let url = ListingTableUrl::parse(as_name_if_found(path)).ok()?;
    let store = match state.runtime_env().object_store(&url) {
        Ok(store) => store,
        Err(error) => return (url.scheme() == "s3").then(|| error_message(&error)),
    };
    let first =
        async { url.list_all_files(state, store.as_ref(), "").await.ok()?.next().await?.ok() };
    Some(match first.await {
        Some(file) => format!(
            "the name of the file {} does not tell its format; use CREATE EXTERNAL TABLE",
            file.location.filename().unwrap_or(path)
        ),
        None => format!("no file was found at {path}"),
    })
}
