//! The statement that makes a table or a view as it is now.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{Constraint, DFSchema, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, SortExpr, TableType};
use datafusion::sql::unparser::expr_to_sql;

use super::type_text::column_type;
use super::{value_text, view_text};
use crate::sql::catalog::{Registry, TypeScope};
use crate::sql::files::FileTable;
use crate::sql::lower::expr_has_enums;
use crate::sql::statement::alter::Entry;
use crate::sql::statement::column::checked_default;
use crate::sql::statement::tokens::{name, path, string};

/// `None` for a kind of table that SQL cannot make.
pub(super) async fn of(
    entry: &Entry,
    scope: &TypeScope,
    state: &SessionState,
    registry: &Arc<Registry>,
) -> Result<Option<String>> {
    let (table, path) = (&entry.table, path(&entry.reference, &scope.options));
    if table.table_type() == TableType::View {
        return view_text::of(entry, scope, state, registry).await;
    }
    let Some(files) = FileTable::of(table) else {
        return table
            .is::<MemTable>()
            .then(|| Ok(format!("CREATE TABLE {path} {}", columns(entry, scope, registry)?)))
            .transpose();
    };
    let Some(files) = files.declaration(&state.config_options().catalog) else { return Ok(None) };
    let list = |before: &str, items: Vec<String>| {
        (!items.is_empty()).then(|| format!("{before} ({})", items.join(", ")))
    };
    let has_defaults = table
        .schema()
        .fields()
        .iter()
        .any(|field| table.get_column_default(field.name()).is_some());
    let columns =
        (files.has_columns || has_defaults).then(|| columns(entry, scope, registry)).transpose()?;
    let orders = files.orders.iter().map(|order| {
        let key = |key: &SortExpr| {
            let (way, nulls) = (
                if key.asc { "ASC" } else { "DESC" },
                if key.nulls_first { "FIRST" } else { "LAST" },
            );
            Some(format!("{} {way} NULLS {nulls}", name(&key.expr.try_as_col()?.name)))
        };
        list("WITH ORDER", order.iter().map_while(key).collect())
    });
    let mut clauses = vec![
        Some(format!("CREATE EXTERNAL TABLE {path}")),
        columns,
        Some(format!("STORED AS {}", files.format.to_uppercase())),
    ];
    clauses
        .push(list("PARTITIONED BY", files.partitions.iter().map(|column| name(column)).collect()));
    clauses.extend(orders);
    clauses.push(match &files.locations[..] {
        [only] => Some(format!("LOCATION {}", string(only))),
        all => list("LOCATION", all.iter().map(|location| string(location)).collect()),
    });
    clauses.push(list(
        "OPTIONS",
        files
            .options
            .iter()
            .map(|(key, value)| format!("{} {}", string(key), string(value)))
            .collect(),
    ));
    Ok(Some(clauses.into_iter().flatten().collect::<Vec<_>>().join(" ")))
}

fn columns(
    Entry { table, .. }: &Entry,
    scope: &TypeScope,
    registry: &Arc<Registry>,
) -> Result<String> {
    let schema = table.schema();
    let columns = schema.fields().iter().map(|field| {
        let mut column = format!("{} {}", name(field.name()), column_type(field, scope)?);
        column += if field.is_nullable() { "" } else { " NOT NULL" };
        match default_of(table, field, registry)? {
            None => {}
            Some(Expr::Literal(value, _)) => {
                column +=
                    &format!(" DEFAULT {}", value_text::of(&value.to_array()?, 0, false, scope)?)
            }
            Some(computed) if expr_has_enums(&computed, &DFSchema::empty()) => {
                return plan_err!(
                    "the default of column {} computes an enum, and has no SQL definition",
                    field.name()
                );
            }
            Some(computed) => column += &format!(" DEFAULT {}", expr_to_sql(&computed)?),
        }
        Ok(column)
    });
    let mut parts = columns.collect::<Result<Vec<_>>>()?;
    for constraint in table.constraints().into_iter().flat_map(|all| all.iter()) {
        let (kind, columns) = match constraint {
            Constraint::PrimaryKey(columns) => ("PRIMARY KEY", columns),
            Constraint::Unique(columns) => ("UNIQUE", columns),
        };
        let names: Vec<_> = columns.iter().map(|&index| name(schema.field(index).name())).collect();
        parts.push(format!("{kind} ({})", names.join(", ")));
    }
    Ok(format!("({})", parts.join(", ")))
}

/// A constant one is a literal of the column's type, with labels for its enums.
pub(super) fn default_of(
    table: &Arc<dyn TableProvider>,
    field: &FieldRef,
    registry: &Arc<Registry>,
) -> Result<Option<Expr>> {
    let checked =
        |default| checked_default(default, field, field, |value| Ok(Arc::clone(value)), registry);
    table.get_column_default(field.name()).map(checked).transpose()
}
