//! Replacing tables by altered ones, all or none.
//!
//! Everything that can fail happens before the catalog is touched. The caller holds the registry's
//! `writing` lock throughout.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::{Result, exec_err, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;

use super::column::{ColumnChange, checked_default};
use super::view::View;
use crate::error::Quoted;
use crate::sql::catalog::{NamedTypes, Registry, Rewrite, schema_path};
use crate::sql::files::FileTable;
use crate::types::AnyEnum;
use crate::types::nested::{any_enum, has_enum, is_enum, is_text};

/// A table or view, and where it is registered.
pub(super) struct Entry {
    pub(super) schema: Arc<dyn SchemaProvider>,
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
                    entries.push(Self { schema: Arc::clone(&schema), schema_path, name, table });
                }
            }
        }
        Ok(entries)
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
    renamed: Vec<String>,
}

impl Replacement {
    /// `changes` has the position of each column that changes.
    pub(super) async fn try_new(
        entry: Entry,
        changes: BTreeMap<usize, ColumnChange>,
        state: &SessionState,
        registry: &Arc<Registry>,
    ) -> Result<Self> {
        let old = entry.table.schema();
        let mut fields = old.fields().to_vec();
        let mut defaults = HashMap::new();
        for (index, field) in old.fields().iter().enumerate() {
            let change = changes.get(&index);
            fields[index] = Arc::clone(change.map_or(field, |change| &change.new));
            if let Some(default) = entry.table.get_column_default(field.name()) {
                let changed = change.map(|change| {
                    checked_default(
                        default,
                        field,
                        &change.new,
                        |value| change.apply(value),
                        registry,
                    )
                });
                defaults
                    .insert(field.name().clone(), changed.unwrap_or_else(|| Ok(default.clone()))?);
            }
        }
        let schema = Arc::new(Schema::new_with_metadata(fields, old.metadata().clone()));
        let renamed =
            changes.values().flat_map(ColumnChange::renamed).map(|(old, _)| old.into()).collect();

        let files = FileTable::of(&entry.table);
        if let Some(files) = &files {
            changes.iter().try_for_each(|(&index, change)| {
                check_files_stay_readable(files, &old, index, change, &entry.name)
            })?;
        }
        let rewrite = rewrite(changes, Arc::clone(&schema));
        let new = match (files, entry.table.downcast_ref::<MemTable>()) {
            (Some(files), _) => files.with_schema(schema, defaults, state.runtime_env())?,
            (_, Some(memory)) => rewritten(memory, schema, defaults, &rewrite).await?,
            _ => {
                return not_impl_err!(
                    "{} cannot be altered: it is neither a table in memory nor one over files",
                    entry.name
                );
            }
        };
        Ok(Self { entry, new, rewrite, renamed })
    }
}

fn rewrite(changes: BTreeMap<usize, ColumnChange>, schema: SchemaRef) -> Rewrite {
    Arc::new(move |batch, rows_before| {
        let mut columns = batch.columns().to_vec();
        for (&index, change) in &changes {
            let changed = change.apply(&columns[index]);
            columns[index] = changed.map_err(|error| {
                error.map_row(|row| Some(rows_before + row)).in_column(change.new.name())
            })?;
        }
        Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
    })
}

async fn rewritten(
    table: &MemTable,
    schema: SchemaRef,
    defaults: HashMap<String, Expr>,
    rewrite: &Rewrite,
) -> Result<Arc<dyn TableProvider>> {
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
    Ok(Arc::new(
        new.with_column_defaults(defaults)
            .with_constraints(table.constraints().cloned().unwrap_or_default()),
    ))
}

/// Files are never rewritten, and are read by label.
fn check_files_stay_readable(
    files: &FileTable,
    old: &Schema,
    index: usize,
    change: &ColumnChange,
    table: &str,
) -> Result<()> {
    let old = old.field(index);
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
    mut renamed: Vec<String>,
    state: &SessionState,
    registry: &Arc<Registry>,
) -> Result<()> {
    let entries = Entry::all(state).await?;
    let _catalog = registry.catalog.write().await;
    for (done, replacement) in replacements.iter().enumerate() {
        if let Err(error) = replacement.entry.replace(Arc::clone(&replacement.new)) {
            for undone in &replacements[..=done] {
                undone.entry.replace(Arc::clone(&undone.entry.table)).ok();
            }
            return Err(error);
        }
    }
    renamed.extend(replacements.iter().flat_map(|replacement| replacement.renamed.clone()));
    registry.publish(
        types,
        replacements.iter().map(|one| {
            (Arc::clone(&one.entry.table), Arc::clone(&one.new), Arc::clone(&one.rewrite))
        }),
    );

    for entry in entries {
        if let Some(view) = View::following(&entry.table, &renamed, registry) {
            entry.replace(Arc::new(view))?;
        }
    }
    Ok(())
}
