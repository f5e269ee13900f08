//! `EXPORT DATABASE`. Before it replaces anything, it imports what it has written and compares.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, TableType};
use datafusion::prelude::{SessionConfig, SessionContext};

use super::definition;
use super::folder::{Draft, HEADING};
use super::import::run_script;
use super::proof::Contents;
use super::type_text::create_type;
use crate::sql::catalog::{Registry, TypeScope};
use crate::sql::files::FileTable;
use crate::sql::logical_tools::any_node;
use crate::sql::statement::alter::Entry;
use crate::sql::statement::dependents::bound_of;
use crate::sql::statement::tokens::{name, path, string};

/// Makes an empty session with the functions of another.
pub(in crate::sql) type Scratch =
    fn(&SessionState, SessionConfig) -> Result<(SessionContext, Arc<Registry>)>;

pub(in crate::sql::statement) async fn export(
    state: &SessionState,
    registry: &Arc<Registry>,
    folder: &Path,
    scratch: Scratch,
) -> Result<()> {
    if folder.to_string_lossy().contains("://") || folder.as_os_str().is_empty() {
        return plan_err!("EXPORT DATABASE takes the path of a local folder");
    }
    // No write and no `ALTER` ends in between, so the export is of one moment.
    let _writing = registry.writing.lock().await;
    let entries = in_order(Entry::all(state).await?, state, registry);
    check_unread(folder, &entries, registry)?;
    let (config, options) = names_for(state);
    let scope = TypeScope { types: registry.named_types(), options: Arc::new(options) };

    // Each with the object that it makes.
    let mut statements = Vec::from_iter(
        schemas(state, &scope.options).into_iter().map(|text| (String::new(), text)),
    );
    for (_, named) in scope.types.iter().filter(|(_, named)| named.registered.is_none()) {
        statements.extend(
            create_type(named, &scope.options)?.into_iter().map(|text| (named.name.clone(), text)),
        );
    }
    let mut draft = Draft::begin(folder).await?;
    for entry in &entries {
        let path = path(&entry.reference, &scope.options);
        let texts = saved(entry, &path, &mut draft, &scope, (state, registry)).await;
        let texts = texts.map_err(|error| error.context(format!("cannot export {path}")))?;
        statements.extend(texts.into_iter().map(|text| (path.clone(), text)));
    }
    let script =
        statements.iter().fold(HEADING.to_string(), |script, (_, text)| script + text + ";\n");
    let staged = draft.with_script(&script)?;

    let (copy, its_registry) = scratch(state, config)?;
    its_registry.copy_registered(registry);
    let failed = |step: usize, _, error: DataFusionError| {
        error.context(format!("cannot export {}: an import would fail", statements[step].0))
    };
    run_script(&copy, &its_registry, &staged, &failed).await?;
    let its_scope =
        TypeScope { types: its_registry.named_types(), options: Arc::clone(&scope.options) };
    let imported = Contents::of(&copy.state(), &its_registry, &its_scope).await?;
    Contents::of(state, registry, &scope).await?.check(&imported)?;
    draft.commit()
}

/// The statements for a table or a view. The rows of a table in memory go into the draft.
async fn saved(
    entry: &Entry,
    path: &str,
    draft: &mut Draft,
    scope: &TypeScope,
    (state, registry): (&SessionState, &Arc<Registry>),
) -> Result<Vec<String>> {
    let text = definition::of(entry, scope, state, registry).await?.ok_or_else(|| {
        plan_datafusion_err!(
            "it has no SQL definition; drop it, create it again, or copy it with CREATE TABLE AS"
        )
    })?;
    // A view that no longer runs might run after an import, and give other rows.
    if let Some(plan) = entry.table.get_logical_plan() {
        state.create_physical_plan(&plan).await?;
    }
    let Some(table) = entry.table.downcast_ref::<MemTable>() else { return Ok(vec![text]) };
    let mut batches = Vec::new();
    for partition in &table.batches {
        batches.extend_from_slice(&partition.read().await);
    }
    let file = draft.add(&path.replace('"', ""), &table.schema(), &batches).await?;
    Ok(vec![text, format!("COPY {path} FROM {}", string(&file))])
}

/// Tables by name, and then each view after those that it reads.
fn in_order(mut entries: Vec<Entry>, state: &SessionState, registry: &Registry) -> Vec<Entry> {
    #[recursive::recursive]
    fn depth(table: &Arc<dyn TableProvider>, registry: &Registry) -> usize {
        let read = bound_of(table, registry).map(|bound| bound.tables).unwrap_or_default();
        let below = read.iter().map(|one| depth(&one.table, registry)).max();
        usize::from(table.table_type() == TableType::View) + below.unwrap_or_default()
    }
    entries.iter().for_each(|entry| entry.bind(state, registry));
    entries.sort_by_cached_key(|entry| (depth(&entry.table, registry), entry.reference.clone()));
    entries
}

/// An export replaces every file in its folder.
fn check_unread(folder: &Path, entries: &[Entry], registry: &Registry) -> Result<()> {
    let Ok(whole) = folder.canonicalize() else { return Ok(()) };
    let is_inside = |table: &Arc<dyn TableProvider>| {
        let locations = FileTable::of(table).map(|files| files.locations()).unwrap_or_default();
        locations.iter().any(|location| {
            let mut places = Path::new(location.trim_start_matches("file://")).ancestors();
            places
                .find_map(|place| place.canonicalize().ok())
                .is_some_and(|place| place.starts_with(&whole))
        })
    };
    let reads = |plan: &LogicalPlan| {
        any_node(
            plan,
            |node| matches!(node, LogicalPlan::TableScan(scan) if source_as_provider(&scan.source).is_ok_and(|table| is_inside(&table))),
        )
    };
    let table = entries.iter().find(|Entry { table, .. }| {
        is_inside(table) || table.get_logical_plan().is_some_and(|plan| reads(&plan))
    });
    let prepared = registry
        .prepared()
        .iter()
        .find(|(_, one)| reads(&one.bound.plan))
        .map(|(name, _)| name.clone());
    match table.map(|entry| entry.name.clone()).or(prepared) {
        Some(reader) => plan_err!(
            "cannot export to {}: {reader} reads files there; choose another folder",
            folder.display()
        ),
        None => Ok(()),
    }
}

/// The settings of a session that imports, and those to write names under. If the default schema is
/// not the one that a new session has, no name may lean on it.
fn names_for(state: &SessionState) -> (SessionConfig, ConfigOptions) {
    let (mut options, usual) =
        (ConfigOptions::clone(state.config_options()), ConfigOptions::new().catalog);
    let (own, catalogs) = (&mut options.catalog, state.catalog_list());
    let catalog = if catalogs.catalog(&usual.default_catalog).is_some() {
        usual.default_catalog
    } else {
        own.default_catalog.clone()
    };
    let has_usual = catalogs
        .catalog(&catalog)
        .is_some_and(|found| found.schema(&usual.default_schema).is_some());
    let schema = if has_usual { usual.default_schema } else { own.default_schema.clone() };
    if catalog != own.default_catalog {
        own.default_catalog.clear();
    }
    if schema != own.default_schema {
        own.default_schema.clear();
    }
    (SessionConfig::new().with_default_catalog_and_schema(catalog, schema), options)
}

fn schemas(state: &SessionState, options: &ConfigOptions) -> Vec<String> {
    let (catalogs, defaults, mut statements) = (state.catalog_list(), &options.catalog, Vec::new());
    for catalog_name in BTreeSet::from_iter(catalogs.catalog_names()) {
        let Some(catalog) = catalogs.catalog(&catalog_name) else { continue };
        let is_default = catalog_name == defaults.default_catalog;
        statements.extend(
            (!is_default).then(|| format!("CREATE DATABASE IF NOT EXISTS {}", name(&catalog_name))),
        );
        let prefix = if is_default { String::new() } else { name(&catalog_name) + "." };
        let names = BTreeSet::from_iter(catalog.schema_names()).into_iter();
        let names = names.filter(|schema| !is_default || *schema != defaults.default_schema);
        statements.extend(
            names.map(|schema| format!("CREATE SCHEMA IF NOT EXISTS {prefix}{}", name(&schema))),
        );
    }
    statements
}
