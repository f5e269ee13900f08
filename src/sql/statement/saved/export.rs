//! `EXPORT DATABASE`.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::MemTable;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::sql::parser::DFParser;

use super::definition;
use super::folder::{Draft, HEADING};
use super::type_text::{create_type, path};
use crate::sql::catalog::Registry;
use crate::sql::statement::alter::Entry;
use crate::sql::statement::planned::plan;
use crate::sql::statement::tokens::{name, string};

pub(in crate::sql::statement) async fn export(
    state: &SessionState,
    registry: &Arc<Registry>,
    folder: &Path,
) -> Result<()> {
    if folder.to_string_lossy().contains("://") || folder.as_os_str().is_empty() {
        return plan_err!("EXPORT DATABASE takes the path of a local folder");
    }
    // No write and no `ALTER` ends in between, so the export is of one moment.
    let _writing = registry.writing.lock().await;
    let (options, mut draft) = (state.config_options(), Draft::begin(folder)?);
    let mut statements = schemas(state);
    for (_, named) in registry.named_types().iter().filter(|(_, named)| named.registered.is_none())
    {
        statements.push(create_type(named, options)?);
    }
    let mut entries = Entry::all(state).await?;
    entries.sort_by_key(|entry| {
        (entry.table.table_type() == TableType::View, entry.reference.clone())
    });
    let mut views = Vec::new();
    for entry in &entries {
        let path = path(&entry.reference, options);
        let failed = |error: DataFusionError| error.context(format!("cannot export {path}"));
        let no_text = || {
            plan_datafusion_err!(
                "SQL cannot make a table of its kind; drop it, or copy it with CREATE TABLE AS"
            )
        };
        let text = definition::of(entry, state, registry)
            .await
            .and_then(|text| text.ok_or_else(no_text))
            .map_err(failed)?;
        let parsed = DFParser::parse_sql(&text).map_err(failed)?.pop_front().ok_or_else(no_text)?;
        if entry.table.table_type() == TableType::View {
            let used = state.resolve_table_references(&parsed)?.into_iter();
            let used = used.map(|used| {
                used.resolve(&options.catalog.default_catalog, &options.catalog.default_schema)
            });
            views.push((
                &entry.reference,
                used.filter(|used| *used != entry.reference).collect::<BTreeSet<_>>(),
                text,
            ));
            continue;
        }
        // What an import could not read is refused now, while the session is still there.
        plan(state, registry, parsed).await.map_err(failed)?;
        statements.push(text);
        if let Some(table) = entry.table.downcast_ref::<MemTable>() {
            let mut batches = Vec::new();
            for partition in &table.batches {
                batches.extend_from_slice(&partition.read().await);
            }
            let file = draft
                .add(&path.replace('"', ""), &entry.table.schema(), &batches)
                .await
                .map_err(failed)?;
            statements.push(format!("COPY {path} FROM {}", string(&file)));
        }
    }
    while !views.is_empty() {
        let is_ready = |(_, used, _): &(_, BTreeSet<_>, _)| {
            views.iter().all(|(other, ..)| !used.contains(*other))
        };
        let Some(next) = views.iter().position(is_ready) else {
            return plan_err!(
                "cannot export {}: views were replaced by ones that use each other",
                views[0].0.table
            );
        };
        statements.push(views.remove(next).2);
    }
    draft.commit(
        &statements
            .iter()
            .fold(HEADING.to_string(), |script, statement| script + statement + ";\n"),
    )
}

fn schemas(state: &SessionState) -> Vec<String> {
    let (catalogs, defaults, mut statements) =
        (state.catalog_list(), &state.config_options().catalog, Vec::new());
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
