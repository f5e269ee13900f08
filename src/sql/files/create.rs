//! Making a table over files: `FROM 'path'` and `CREATE EXTERNAL TABLE`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{DFSchema, Result, internal_datafusion_err, not_impl_err, plan_err};
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableConfigExt, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateExternalTable, Expr};
use futures::StreamExt;

use super::format::{EnumFormat, EnumFormatFactory};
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
    let Ok(url) = ListingTableUrl::parse(path) else { return Ok(None) };
    let Ok(config) = ListingTableConfig::new(url).infer_options(state).await else {
        return Ok(None);
    };
    check_not_a_pipe(path)?;
    let options =
        config.options.clone().ok_or_else(|| internal_datafusion_err!("no format for {path}"))?;
    let format = EnumFormat::wrap(&options.format);
    if let Some(Kind::Text(_)) = format.kind() {
        format.use_our_reader();
    }
    let config =
        config.with_listing_options(ListingOptions { format: Arc::new(format), ..options });
    let config = config.infer_partitions_from_path(state).await?.infer_schema(state).await?;
    let table = Arc::new(ListingTable::try_new(config)?);
    with_enums(table, &Schema::empty(), HashMap::new(), state).map(Some)
}

/// Why [`table_at`] finds none, if it does not.
pub(in crate::sql) async fn why_no_table(path: &str, state: &SessionState) -> Option<String> {
    if !matches!(table_at(path, state).await, Ok(None)) {
        return None;
    }
    let url = ListingTableUrl::parse(path).ok()?;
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

/// A table that declares text over files of codes has to convert them itself, as one with enums.
async fn decoding_if_needed(
    table: Arc<dyn TableProvider>,
    state: &SessionState,
) -> Result<Arc<dyn TableProvider>> {
    let files = FileTable::of(&table).filter(|_| table.is::<ListingTable>());
    let Some(files) = files.filter(FileTable::may_take_codes_for_text) else { return Ok(table) };
    // A file that cannot be read is the scan's to report.
    let first_has_enums = async {
        let url = files.listing.table_paths().first()?;
        let store = state.runtime_env().object_store(url).ok()?;
        let extension = &files.listing.options().file_extension;
        let first = url.list_all_files(state, &store, extension).await.ok()?.next().await?.ok()?;
        let stored = stored(&files.format.inner, state, &store, vec![first]).await.ok()?;
        any_enum(stored.first()?.fields()).then_some(())
    };
    if first_has_enums.await.is_none() {
        return Ok(table);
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
        let mut state = state.clone();
        state.register_file_format(EnumFormatFactory::wrap(format), true)?;
        let stored = with_label_partitions(declared, |field| {
            command.table_partition_cols.contains(field.name())
        })?;
        command.schema = Arc::new(DFSchema::try_from(stored)?);
        let table = self.0.create(&state, &command).await?;
        let table = with_enums(table, declared, command.column_defaults, &state)?;
        match declared.fields().is_empty() {
            true => Ok(table),
            false => decoding_if_needed(table, &state).await,
        }
    }
}
