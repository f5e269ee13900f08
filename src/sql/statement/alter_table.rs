//! `ALTER TABLE ... MODIFY COLUMN` and `ALTER COLUMN ... TYPE`.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use datafusion::sql::sqlparser::ast::{AlterColumnOperation, AlterTable, AlterTableOperation};

use super::alter::{Entry, Replacement, commit};
use super::column::{ColumnChange, field_of};
use crate::sql::catalog::{Registry, schema_path};
use crate::types::nested::as_plain;

pub(super) async fn alter(
    state: &SessionState,
    registry: &Arc<Registry>,
    alter: &AlterTable,
) -> Result<()> {
    let _writing = registry.writing.lock().await;
    let normalizes = state.config_options().sql_parser.enable_ident_normalization;
    let name = object_name_to_table_reference(alter.name.clone(), normalizes)?;
    let schema = state.schema_for_ref(name.clone())?;
    let table = match schema.table(name.table()).await? {
        Some(table) if schema.table_exist(name.table()) => table,
        _ if alter.if_exists => return Ok(()),
        _ => return plan_err!("table '{name}' not found"),
    };

    let (columns, mut changes) = (table.schema(), BTreeMap::new());
    for operation in &alter.operations {
        let (column, sql_type) = match operation {
            AlterTableOperation::ModifyColumn {
                col_name,
                data_type,
                options,
                column_position: None,
            } if options.is_empty() => (col_name, data_type),
            AlterTableOperation::AlterColumn {
                column_name,
                op: AlterColumnOperation::SetDataType { data_type, using: None, .. },
            } => (column_name, data_type),
            _ => {
                return not_impl_err!(
                    "ALTER TABLE can only give a column another type, as in MODIFY COLUMN e <type>"
                );
            }
        };
        let column = IdentNormalizer::new(normalizes).normalize(column.clone());
        let Some((index, old)) = columns.fields().find(&column) else {
            return plan_err!("table '{name}' has no column {column}");
        };
        let declared = field_of(state, sql_type)?;
        let mut new: Field = as_plain(old, declared.data_type().clone());
        new.metadata_mut().extend(declared.metadata());
        let change = ColumnChange::try_new(old, Arc::new(new), false)
            .map_err(|error| error.in_column(&column))?;
        if changes.insert(index, change).is_some() {
            return plan_err!("column {column} is altered twice");
        }
    }
    let options = state.config_options();
    let schema_path = schema_path(
        name.catalog(),
        name.schema().unwrap_or(&options.catalog.default_schema),
        options,
    );
    let entry = Entry { schema, schema_path, name: name.table().into(), table };
    commit(
        vec![Replacement::try_new(entry, changes, state, registry).await?],
        None,
        Vec::new(),
        state,
        registry,
    )
    .await
}
