//! `CREATE EXTERNAL TABLE`.

use std::collections::HashMap;
use std::future::ready;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{
    DFSchema, DataFusionError, Result, not_impl_err, plan_datafusion_err, plan_err,
};
use datafusion::datasource::listing::ListingTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateExternalTable, Expr};
use datafusion::object_store::path::PathPart;
use futures::{StreamExt, TryStreamExt};

use super::format::EnumFormatFactory;
use super::infer::Found;
use super::listing::{as_name_if_found, with_clean_listings};
use super::reading::Kind;
use super::stored::stored;
use super::table::{FileTable, with_label_partitions};
use super::wrapped::WrappedTable;
use crate::io::with_avro_enums;
use crate::sql::settings::Settings;
use crate::types::nested::any_enum;

/// DataFusion would take it for an empty file.
pub(super) fn check_not_a_pipe(path: &str) -> Result<()> {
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
pub(super) fn with_enums(
    table: Arc<dyn TableProvider>,
    declared: &Schema,
    defaults: HashMap<String, Expr>,
    state: &SessionState,
) -> Result<Arc<dyn TableProvider>> {
    let Some(files) = FileTable::of(&table) else { return Ok(table) };
    let (created, Found { partitions: noted, lost_orders, .. }) =
        (table.schema(), files.format.found());
    let is_untyped =
        |name: &&String| files.is_partition(name) && declared.fields().find(name).is_none();
    if let Some(name) = lost_orders.iter().find(is_untyped) {
        return plan_err!(
            "column {name} is an ordered Categorical in pandas, but the names of folders do not hold \
             its order; declare the column's type"
        );
    }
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

/// DataFusion writes the name of a partition column escaped, and then does not find it.
fn with_renaming_advice(error: DataFusionError, partitions: &[String]) -> DataFusionError {
    let mut escaped = partitions.iter().map(|name| (name, PathPart::from(name.as_str())));
    match escaped
        .find(|(name, own)| *name != own.as_ref() && error.to_string().contains(own.as_ref()))
    {
        Some((name, own)) => plan_datafusion_err!(
            "the table's folders are named {}=...; rename them to {name}=... and create it again",
            own.as_ref()
        ),
        None => error,
    }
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
        if !declared.fields().is_empty() && EnumFormatFactory::is_text_format(format.as_ref()) {
            // Which is true, and tells a later `CAST` that these numbers are numbers.
            command.options.insert("format.schema_infer_max_rec".into(), "0".into());
        }
        // DataFusion leaves the quotes in these names.
        for name in &mut command.table_partition_cols {
            let inside = name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
            *name = inside.map_or(name.clone(), |inside| inside.replace("\"\"", "\""));
        }
        for location in &mut command.locations {
            *location = as_name_if_found(location);
        }
        let mut state = with_clean_listings(state)?;
        state.register_file_format(EnumFormatFactory::wrap(format), true)?;
        let stored = with_label_partitions(declared, |field| {
            command.table_partition_cols.contains(field.name())
        })?;
        command.schema = Arc::new(DFSchema::try_from(stored)?);
        let table = self.0.create(&state, &command).await;
        let table =
            table.map_err(|error| with_renaming_advice(error, &command.table_partition_cols))?;
        let table = with_enums(table, declared, command.column_defaults, &state)?;
        match declared.fields().is_empty() {
            true => Ok(table),
            false => with_our_reader_if_needed(table, &state).await,
        }
    }
}
