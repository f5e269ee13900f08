//! `IMPORT DATABASE`.

use std::collections::HashSet;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::{CatalogProviderList, MemTable};
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;

use super::folder::{SCRIPT, Step, load, lock, steps};
use crate::sql::catalog::{NamedTypes, Registry, TypePath};
use crate::sql::planning::state_of;
use crate::sql::statement::alter::Entry;
use crate::sql::statement::parse::{DropValue, Members, Parsed, parse};
use crate::sql::statement::run;

pub(in crate::sql::statement) async fn import(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    folder: &Path,
) -> Result<()> {
    let _reading = lock(folder, File::lock_shared).await?;
    let failed = |_, line, error: DataFusionError| {
        error.context(format!("line {line} of {}", folder.join(SCRIPT).display()))
    };
    run_script(ctx, registry, folder, &failed).await
}

/// `failed` gives the error for a step, from its number and its line.
pub(super) async fn run_script(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    folder: &Path,
    failed: &(dyn Fn(usize, u64, DataFusionError) -> DataFusionError + Sync),
) -> Result<()> {
    let steps = steps(folder)?;
    let mut undo = Undo {
        catalogs: Arc::clone(ctx.state().catalog_list()),
        registry,
        made: HashSet::new(),
        made_types: Vec::new(),
    };
    for (number, (line, step)) in steps.into_iter().enumerate() {
        let (names, types) = (undo.names(), registry.named_types());
        let done = take(step, ctx, folder, &undo).await;
        undo.made.extend(undo.names().difference(&names).cloned());
        let made = registry.named_types();
        undo.made_types.extend(
            made.iter().map(|(oid, _)| oid).filter(|oid| types.iter().all(|(old, _)| old != *oid)),
        );
        done.map_err(|error| failed(number, line, error))?;
    }
    (undo.made, undo.made_types) = Default::default();
    Ok(())
}

async fn take(step: Step, ctx: &SessionContext, folder: &Path, undo: &Undo<'_>) -> Result<()> {
    let state = state_of(ctx, undo.registry);
    let (table, file) = match step {
        Step::Load(table, file) => (table, file),
        Step::Run(tokens) => {
            let parsed = parse(tokens.clone(), &GenericDialect, state.config_options())?;
            let is_own = |dropped: &DropValue| {
                let (types, path) = (
                    undo.registry.named_types(),
                    TypePath::new(&dropped.name, state.config_options()),
                );
                let mut made = types.iter().filter(|(oid, _)| undo.made_types.contains(oid));
                made.any(|(_, named)| Some(&named.enum_type) == types.at(&path))
            };
            if !only_creates(&parsed) && !matches!(&parsed, Parsed::DropValue(own) if is_own(own)) {
                return plan_err!(
                    "an export only creates schemas, types, tables and views, and replaces none"
                );
            }
            return run::statement(ctx, state, undo.registry, parsed, (&tokens, None))
                .await
                .map(drop);
        }
    };
    let is_new = |entry: &Entry| {
        undo.made.contains(&vec![
            entry.reference.catalog.to_string(),
            entry.reference.schema.to_string(),
            entry.name.clone(),
        ])
    };
    let entry = Entry::named(&state, &table).await?.filter(is_new);
    let memory = entry.as_ref().and_then(|entry| {
        Some((entry.table.schema(), entry.table.downcast_ref::<MemTable>()?.batches.first()?))
    });
    let (schema, partition) = memory.ok_or_else(|| {
        plan_datafusion_err!("{table} is not a table that the export has created")
    })?;
    let batches = load(&folder.join(file), &schema, state.config().batch_size()).await?;
    partition.write().await.extend(batches);
    Ok(())
}

fn only_creates(parsed: &Parsed) -> bool {
    match parsed {
        Parsed::CreateType(created) => {
            !created.or_replace && matches!(created.members, Members::Listed(..))
        }
        Parsed::Other(statement) => match &**statement {
            Statement::CreateExternalTable(table) => !table.or_replace,
            Statement::Statement(statement) => match &**statement {
                ast::Statement::CreateTable(table) => !table.or_replace,
                ast::Statement::CreateView(view) => !view.or_replace,
                other => matches!(
                    other,
                    ast::Statement::CreateSchema { .. } | ast::Statement::CreateDatabase { .. }
                ),
            },
            _ => false,
        },
        Parsed::DropValue(_) | Parsed::Export(_) | Parsed::Import(_) => false,
    }
}

/// Takes back what an import has made, if it fails or is cancelled.
struct Undo<'a> {
    catalogs: Arc<dyn CatalogProviderList>,
    registry: &'a Arc<Registry>,
    /// The paths of catalogs, schemas and tables.
    made: HashSet<Vec<String>>,
    made_types: Vec<u32>,
}

impl Undo<'_> {
    fn names(&self) -> HashSet<Vec<String>> {
        let mut names = HashSet::new();
        for catalog_name in self.catalogs.catalog_names() {
            let Some(catalog) = self.catalogs.catalog(&catalog_name) else { continue };
            for schema_name in catalog.schema_names() {
                let tables = catalog
                    .schema(&schema_name)
                    .map(|schema| schema.table_names())
                    .unwrap_or_default();
                names.extend(
                    tables
                        .into_iter()
                        .map(|table| vec![catalog_name.clone(), schema_name.clone(), table]),
                );
                names.insert(vec![catalog_name.clone(), schema_name]);
            }
            names.insert(vec![catalog_name]);
        }
        names
    }
}

impl Drop for Undo<'_> {
    fn drop(&mut self) {
        if !self.made_types.is_empty() {
            let current = self.registry.named_types();
            let mut types = NamedTypes::clone(&current);
            types.drop_types(|named| {
                current
                    .iter()
                    .any(|(oid, made)| self.made_types.contains(&oid) && made.enum_type == *named)
            });
            self.registry.publish(Some(types), []);
        }
        let mut made = Vec::from_iter(&self.made);
        made.sort_by_key(|path| std::cmp::Reverse(path.len()));
        for path in made {
            let catalog = self.catalogs.catalog(&path[0]);
            match &path[1..] {
                [] => drop(self.catalogs.deregister_catalog(&path[0], true)),
                [schema] => drop(catalog.map(|catalog| catalog.deregister_schema(schema, false))),
                [schema, table, ..] => drop(
                    catalog
                        .and_then(|catalog| catalog.schema(schema))
                        .map(|schema| schema.deregister_table(table)),
                ),
            }
        }
    }
}
