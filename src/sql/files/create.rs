//! Making a table over files: `FROM 'path'` and `CREATE EXTERNAL TABLE`.

use std::collections::HashMap;
use std::future::ready;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{DFSchema, Result, not_impl_err, plan_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateExternalTable, Expr};
use datafusion::object_store::ObjectMeta;
use futures::{StreamExt, TryStreamExt};

use super::format::{EnumFormat, EnumFormatFactory};
use super::infer::Found;
use super::listing::{as_name_if_found, with_clean_listings};
use super::reading::Kind;
use super::stored::stored;
use super::table::{FileTable, with_label_partitions};
use super::wrapped::WrappedTable;
use crate::io::with_avro_enums;
use crate::sql::settings::Settings;
use crate::types::nested::any_enum;

/// The table for a file or folder, if it has files with an extension that tells their format.
pub(in crate::sql) async fn table_at(
    path: &str,
    state: &SessionState,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let state = &with_clean_listings(state);
    let Ok(url) = ListingTableUrl::parse(as_name_if_found(path)) else { return Ok(None) };
    check_not_a_pipe(path)?;
    let Ok(store) = state.runtime_env().object_store(&url) else { return Ok(None) };
    let files = url.list_all_files(state, store.as_ref(), "").await?;
    let files: Vec<_> = files.try_collect().await?;
    let mut endings: Vec<_> = files.iter().filter_map(|file| Ending::of(file, state)).collect();
    // Such as `_SUCCESS.json`, which tell the format only if no other file does.
    if endings.iter().any(|ending| !ending.is_aside) {
        endings.retain(|ending| !ending.is_aside);
    }
    let Some(first) = endings.first() else { return Ok(None) };
    // Our reader finds each file's compression by its bytes, but DataFusion lists by one ending.
    let are_all_alike =
        endings.len() == files.len() && endings.iter().all(|other| other.format == first.format);
    let mut extension = first.written();
    match endings.iter().map(Ending::written).find(|other| *other != extension) {
        Some(_) if are_all_alike => extension.clear(),
        Some(other) => {
            return plan_err!(
                "{path} has files that end in .{extension} and in .{other}; choose some by a \
                 pattern such as *.{extension}"
            );
        }
        None => {}
    }
    let options = first.compression.iter().map(|own| ("format.compression".into(), own.clone()));
    let format = EnumFormat::wrap(&first.factory.create(state, &options.collect())?);
    if let Some(Kind::Text(_)) = format.kind() {
        format.use_our_reader();
    }
    let options = ListingOptions::new(Arc::new(format)).with_file_extension(extension);
    let config = ListingTableConfig::new(url).with_listing_options(options);
    let config = config.infer_partitions_from_path(state).await?.infer_schema(state).await?;
    let table = Arc::new(ListingTable::try_new(config)?);
    with_enums(table, &Schema::empty(), HashMap::new(), state).map(Some)
}

/// What the name of a file says of its format.
struct Ending {
    format: String,
    compression: Option<String>,
    factory: Arc<dyn FileFormatFactory>,
    is_aside: bool,
}

impl Ending {
    fn of(file: &ObjectMeta, state: &SessionState) -> Option<Self> {
        let name = file.location.filename().filter(|name| name.contains('.'))?;
        let (format, compression) =
            ListingTableConfig::infer_file_extension_and_compression_type(name).ok()?;
        let factory = state.get_file_format_factory(&format)?;
        Some(Self { format, compression, factory, is_aside: name.starts_with(['.', '_']) })
    }

    fn written(&self) -> String {
        self.compression.iter().fold(self.format.clone(), |format, own| format!("{format}.{own}"))
    }
}

/// Why [`table_at`] finds none, if it does not.
pub(in crate::sql) async fn why_no_table(path: &str, state: &SessionState) -> Option<String> {
    if !matches!(table_at(path, state).await, Ok(None)) {
        return None;
    }
    let url = ListingTableUrl::parse(as_name_if_found(path)).ok()?;
    let store = state.runtime_env().object_store(&url).ok()?;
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

/// DataFusion would take it for an empty file.
fn check_not_a_pipe(path: &str) -> Result<()> {
    let kind = std::fs::metadata(path.strip_prefix("file://").unwrap_or(path))
        .map(|found| found.file_type());
    match kind {
        Ok(kind) if !kind.is_file() && !kind.is_dir() && path != "/dev/null" => {
            plan_err!(
                "{path} is a pipe or a device, and a table is read more than once; save it to a file"
            )
        }
        _ => Ok(()),
    }
}

/// DataFusion keeps only the data type of a partition column, so its enum is put back.
fn with_enums(
    table: Arc<dyn TableProvider>,
    declared: &Schema,
    defaults: HashMap<String, Expr>,
    state: &SessionState,
) -> Result<Arc<dyn TableProvider>> {
    let Some(files) = FileTable::of(&table) else { return Ok(table) };
    let (created, noted) = (table.schema(), files.format.found().partitions);
    let typed = |field: &FieldRef| {
        let noted = noted.find(field.name()).filter(|_| files.is_partition(field.name()));
        Arc::clone(declared.fields().find(field.name()).or(noted).map_or(field, |(_, typed)| typed))
    };
    let schema_of = |fields: Vec<_>| Schema::new_with_metadata(fields, created.metadata().clone());
    let schema = Arc::new(schema_of(created.fields().iter().map(typed).collect()));
    // Avro is read by DataFusion's own format, whose dictionaries are converted above the scan.
    if files.format.kind().is_none() && Settings::of(state.config_options()).dictionaries_as_enums {
        let fields = created.fields().iter().map(with_avro_enums).collect::<crate::Result<_>>()?;
        let schema = Arc::new(schema_of(fields));
        if schema != created {
            let inner = files.rebuild(Arc::clone(&files.format.inner), &created, None)?;
            return Ok(Arc::new(WrappedTable { inner, schema }));
        }
    }
    files.with_schema(schema, defaults, state.runtime_env())
}

/// How many rows of a declared table's first file are looked at for what DataFusion would misread.
const CHECKED_ROWS: usize = 1000;

/// A declared table without enums stays DataFusion's, unless its first file or its options show
/// that DataFusion would misread it. That is decided once, so no statement changes its values.
async fn with_our_reader_if_needed(
    table: Arc<dyn TableProvider>,
    state: &SessionState,
) -> Result<Arc<dyn TableProvider>> {
    let Some(files) = FileTable::of(&table).filter(|_| table.is::<ListingTable>()) else {
        return Ok(table);
    };
    // A file that cannot be read is the scan's to report.
    let first = async {
        let url = files.listing.table_paths().first()?;
        let store = state.runtime_env().object_store(url).ok()?;
        let extension = &files.listing.options().file_extension;
        let listed = url.list_all_files(state, &store, extension).await.ok()?;
        let first = listed.try_filter(|file| ready(file.size > 0)).next().await?.ok()?;
        Some((store, first))
    };
    let is_needed = match files.format.kind() {
        Some(Kind::Text(kind)) => {
            files.format.set_found(Found {
                is_declared: true,
                by_name: Some(false),
                ..Found::default()
            });
            let sampling = files.format.sampling(kind, CHECKED_ROWS, state);
            let is_misread = async {
                let (store, first) = first.await?;
                Some(!sampling.of(&store, &first).await.ok()?.is_plain)
            };
            files.format.has_unread_options() || is_misread.await == Some(true)
        }
        // Its text columns would get the digits of a stored enum's codes.
        _ if files.may_take_codes_for_text() => {
            let has_enums = async {
                let (store, first) = first.await?;
                let stored = stored(&files.format.inner, state, &store, vec![first]).await.ok()?;
                Some(any_enum(stored.first()?.fields()))
            };
            has_enums.await == Some(true)
        }
        _ => false,
    };
    if !is_needed {
        return Ok(Arc::clone(&table));
    }
    files.format.use_our_reader();
    let schema = table.schema();
    let defaults = schema.fields().iter().filter_map(|field| {
        Some((field.name().clone(), table.get_column_default(field.name())?.clone()))
    });
    files.with_schema(Arc::clone(&schema), defaults.collect(), state.runtime_env())
}

/// `CREATE EXTERNAL TABLE`, around the factory that the session had.
#[derive(Debug)]
pub(in crate::sql) struct EnumTableFactory(pub(in crate::sql) Arc<dyn TableProviderFactory>);

#[async_trait]
impl TableProviderFactory for EnumTableFactory {
    async fn create(
        &self,
        session: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let Some((state, format)) = state
            .and_then(|state| Some((state, state.get_file_format_factory(&command.file_type)?)))
        else {
            return self.0.create(session, command).await;
        };
        let declared = command.schema.as_arrow();
        if command.unbounded {
            return match any_enum(declared.fields()) {
                true => not_impl_err!("an unbounded external table cannot have enum columns"),
                false => self.0.create(session, command).await,
            };
        }
        command.locations.iter().try_for_each(|path| check_not_a_pipe(path))?;
        let mut command = command.clone();
        if !declared.fields().is_empty() && EnumFormatFactory::is_text(format.as_ref()) {
            // Which is true, and tells a later `CAST` that these numbers are numbers.
            command.options.insert("format.schema_infer_max_rec".into(), "0".into());
        }
        for location in &mut command.locations {
            *location = as_name_if_found(location);
        }
        let mut state = with_clean_listings(state);
        state.register_file_format(EnumFormatFactory::wrap(format), true)?;
        let stored = with_label_partitions(declared, |field| {
            command.table_partition_cols.contains(field.name())
        })?;
        command.schema = Arc::new(DFSchema::try_from(stored)?);
        let table = self.0.create(&state, &command).await?;
        let table = with_enums(table, declared, command.column_defaults, &state)?;
        match declared.fields().is_empty() {
            true => Ok(table),
            false => with_our_reader_if_needed(table, &state).await,
        }
    }
}
