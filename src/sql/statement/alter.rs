//! Replacing tables by altered ones, all or none.
//!
//! Everything that can fail happens before the catalog is touched. The caller holds the registry's
//! `writing` lock throughout.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, SchemaRef};
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::{
    ResolvedTableReference, Result, TableReference, exec_err, not_impl_err, plan_err,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::ObjectName;

use super::column::ColumnChange;
use super::dependents::{Follower, bound_of};
use super::draft::Draft;
use super::plain_views::recovered;
use crate::error::Quoted;
use crate::sql::catalog::{NamedTypes, Registry, Rewrite, Succession, schema_path};
use crate::sql::files::FileTable;
use crate::types::AnyEnum;
use crate::types::nested::{any_enum, has_enum, is_enum, is_text};

/// A table or view, and where it is registered.
pub(super) struct Entry {
    pub(super) schema: Arc<dyn SchemaProvider>,
    pub(super) reference: ResolvedTableReference,
    /// The schema as the name of a type has it.
    pub(super) schema_path: String,
    pub(super) name: String,
    pub(super) table: Arc<dyn TableProvider>,
}

impl Entry {
    pub(super) async fn all(state: &SessionState) -> Result<Vec<Self>> {
        let catalogs = state.catalog_list();
        let mut entries = Vec::new();
        for catalog_name in catalogs.catalog_names() {
            let Some(catalog) = catalogs.catalog(&catalog_name) else { continue };
            for schema_name in catalog.schema_names() {
                let Some(schema) = catalog.schema(&schema_name) else { continue };
                for name in schema.table_names() {
                    let Some(table) = schema.table(&name).await? else { continue };
                    let schema_path =
                        schema_path(Some(&catalog_name), &schema_name, state.config_options());
                    let reference =
                        TableReference::full(&*catalog_name, &*schema_name, &*name).resolve("", "");
                    entries.push(Self {
                        schema: Arc::clone(&schema),
                        reference,
                        schema_path,
                        name,
                        table,
                    });
                }
            }
        }
        Ok(entries)
    }

    /// The table that a statement names, if it is registered.
    pub(super) async fn named(state: &SessionState, name: &ObjectName) -> Result<Option<Self>> {
        let options = state.config_options();
        let name = object_name_to_table_reference(
            name.clone(),
            options.sql_parser.enable_ident_normalization,
        )?;
        let schema = state.schema_for_ref(name.clone())?;
        let reference =
            name.resolve(&options.catalog.default_catalog, &options.catalog.default_schema);
        let (name, schema_path) = (
            reference.table.to_string(),
            schema_path(Some(&reference.catalog), &reference.schema, options),
        );
        let table = if schema.table_exist(&name) { schema.table(&name).await? } else { None };
        Ok(table.map(|table| Self { schema, reference, schema_path, name, table }))
    }

    /// Gives a view that plain `ctx.sql` has made a record, if its text still says what it gives.
    pub(super) fn bind(&self, state: &SessionState, registry: &Registry) {
        let place = (&*self.reference.catalog, &*self.reference.schema);
        if bound_of(&self.table, registry).is_none()
            && let Ok(Some(bound)) = recovered(&self.table, place, registry, || state.clone())
        {
            registry.bind(&self.table, bound);
        }
    }

    fn replace(&self, table: Arc<dyn TableProvider>) -> Result<()> {
        self.schema.deregister_table(&self.name)?;
        self.schema.register_table(self.name.clone(), table).map(drop)
    }
}

/// A table's successor, made but not yet in the catalog.
pub(super) struct Replacement {
    entry: Entry,
    new: Arc<dyn TableProvider>,
    rewrite: Rewrite,
    places: Vec<Option<usize>>,
}

impl Replacement {
    pub(super) async fn try_new(entry: Entry, draft: Draft, state: &SessionState) -> Result<Self> {
        let (schema, defaults, places) = (draft.schema(), draft.defaults(), draft.places());
        let constraints =
            draft.constraints(&entry.table.constraints().cloned().unwrap_or_default());

        let files = FileTable::of(&entry.table);
        if let Some(files) = &files {
            if !draft.only_retypes() {
                return plan_err!(
                    "the files of table {} are never rewritten, so only its types and defaults can \
                     change; copy it with CREATE TABLE AS",
                    entry.name
                );
            }
            draft.changes().try_for_each(|(old, change)| {
                check_files_stay_readable(files, old, change, &entry.name)
            })?;
        }
        let rewrite = draft.into_rewrite();
        let new = match (files, entry.table.downcast_ref::<MemTable>()) {
            (Some(files), _) => files.with_schema(schema, defaults, state.runtime_env())?,
            (_, Some(memory)) => {
                let new = rewritten(memory, schema, &rewrite).await?;
                Arc::new(new.with_column_defaults(defaults).with_constraints(constraints))
            }
            _ => {
                return not_impl_err!(
                    "{} cannot be altered: it is neither a table in memory nor one over files",
                    entry.name
                );
            }
        };
        Ok(Self { entry, new, rewrite, places })
    }
}

async fn rewritten(table: &MemTable, schema: SchemaRef, rewrite: &Rewrite) -> Result<MemTable> {
    let (mut partitions, mut rows) = (Vec::new(), 0);
    for partition in &table.batches {
        // DataFusion's own sink holds the partitions, and would add its rows to the old table.
        if !any_enum(table.schema().fields()) && Arc::strong_count(partition) > 1 {
            return exec_err!(
                "the table is being written to; alter it when that statement has ended"
            );
        }
        let mut next = |batch: &RecordBatch| {
            rows += batch.num_rows();
            rewrite(batch, rows - batch.num_rows())
        };
        partitions.push(partition.read().await.iter().map(&mut next).collect::<Result<Vec<_>>>()?);
    }
    // Through the partitions, since `try_new` would compare each batch's definition as text.
    let new = MemTable::try_new(schema, vec![Vec::new(); partitions.len()])?;
    for (partition, batches) in new.batches.iter().zip(partitions) {
        *partition.write().await = batches;
    }
    Ok(new)
}

/// Files are never rewritten, and are read by label.
fn check_files_stay_readable(
    files: &FileTable,
    old: &Field,
    change: &ColumnChange,
    table: &str,
) -> Result<()> {
    if let Some((label, _)) = change.renamed().next() {
        return plan_err!(
            "cannot rename the enum label {}: the files of table {table} hold it, and are never rewritten",
            Quoted(label)
        );
    }
    let (from_text, to_text) = (is_text(old.data_type()), is_text(change.new.data_type()));
    let has_labels = files.holds_labels() || files.is_partition(old.name());
    // A binary file says what its own codes mean.
    let is_same_kind = match (AnyEnum::from_field(old)?, AnyEnum::from_field(&change.new)?) {
        (Some(old), Some(new)) => old.name() == new.name() || !old.has_chosen_codes(),
        _ => false,
    };
    let by_label = (from_text || files.is_partition(old.name())) && is_enum(&change.new)
        || is_enum(old) && (to_text || is_enum(&change.new)) && has_labels
        || is_same_kind;
    let by_code = old.data_type().is_integer()
        && !has_enum(old)
        && is_enum(&change.new)
        && files.holds_numbers();
    if change.changes.is_none() && !by_label && !by_code {
        return plan_err!(
            "the files of table {table} are never rewritten, and would not read as the new type of {}",
            old.name()
        );
    }
    Ok(())
}

/// Puts the new tables and types in place, and brings the views up to date.
pub(super) async fn commit(
    replacements: Vec<Replacement>,
    types: Option<NamedTypes>,
    state: &SessionState,
    registry: &Arc<Registry>,
) -> Result<()> {
    let mut entries = Entry::all(state).await?;
    entries.retain(|entry| entry.table.table_type() == TableType::View);
    entries.iter().for_each(|entry| entry.bind(state, registry));
    let _catalog = registry.catalog.write().await;
    for (done, replacement) in replacements.iter().enumerate() {
        if let Err(error) = replacement.entry.replace(Arc::clone(&replacement.new)) {
            for undone in &replacements[..=done] {
                undone.entry.replace(Arc::clone(&undone.entry.table)).ok();
            }
            return Err(error);
        }
    }
    registry.publish(
        types,
        replacements.iter().map(|one| Succession {
            old: Arc::downgrade(&one.entry.table),
            new: Arc::clone(&one.new),
            rewrite: Arc::clone(&one.rewrite),
            places: one.places.clone(),
        }),
    );

    let mut follower = Follower::new(state, registry);
    for entry in entries {
        let new = follower.table(&entry.table).await;
        if !Arc::ptr_eq(&new, &entry.table) {
            entry.replace(new)?;
        }
    }
    Ok(())
}
