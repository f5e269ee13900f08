//! What a session holds, in a form that is the same for a session which has imported it.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, FieldRef};
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, SortExpr, TableType, TryCast};

use super::definition::{self, default_of};
use super::type_text::{column_type, create_type};
use crate::sql::catalog::{Registry, Reshaped, TypeScope};
use crate::sql::files::FileTable;
use crate::sql::functions::{Provisional, as_call};
use crate::sql::logical_tools::{any_expr, any_node};
use crate::sql::statement::alter::Entry;
use crate::sql::statement::dependents::bound_of;
use crate::sql::statement::tokens::{path, type_path};
use crate::types::nested::{children, is_enum};

/// By the name of an object and that of one of its properties.
#[derive(Default)]
pub(super) struct Contents(BTreeMap<(String, &'static str), Vec<String>>);

impl Contents {
    pub(super) async fn of(
        state: &SessionState,
        registry: &Arc<Registry>,
        scope: &TypeScope,
    ) -> Result<Self> {
        let (mut all, entries) = (Self::default(), Entry::all(state).await?);
        for (_, named) in scope.types.iter().filter(|(_, named)| named.registered.is_none()) {
            all.0.insert(
                (type_path(named, &scope.options), "members"),
                create_type(named, &scope.options)?,
            );
        }
        for entry in &entries {
            let (table, name) = (&entry.table, path(&entry.reference, &scope.options));
            let mut note = |property, value| all.0.insert((name.clone(), property), value);
            let (schema, is_view) = (table.schema(), table.table_type() == TableType::View);
            let column = |field: &FieldRef| {
                Ok(format!(
                    "{} {} {:?}",
                    field.name(),
                    column_type(field, scope)?,
                    extensions(field)
                ))
            };
            note("columns", schema.fields().iter().map(column).collect::<Result<_>>()?);
            if is_view {
                let plan =
                    bound_of(table, registry).map(|bound| outline(&bound.plan, &entries, scope));
                note("plan", plan.unwrap_or_default());
                continue;
            }
            let default = |field| {
                Ok(default_of(table, field, registry)?.map_or(String::new(), |own| own.to_string()))
            };
            note("defaults", schema.fields().iter().map(default).collect::<Result<_>>()?);
            note(
                "declaration",
                Vec::from_iter(definition::of(entry, scope, state, registry).await?),
            );
            if let Some(table) = table.downcast_ref::<MemTable>() {
                let mut rows = 0;
                for partition in &table.batches {
                    rows += partition.read().await.iter().map(RecordBatch::num_rows).sum::<usize>();
                }
                note("rows", vec![rows.to_string()]);
            }
        }
        Ok(all)
    }

    /// Fails with the first thing that `imported` has otherwise.
    pub(super) fn check(&self, imported: &Self) -> Result<()> {
        for (key @ (object, property), ours) in &self.0 {
            let theirs = imported.0.get(key).map_or(&[][..], Vec::as_slice);
            if let Some(at) =
                (0..ours.len().max(theirs.len())).find(|&at| ours.get(at) != theirs.get(at))
            {
                let [ours, theirs] =
                    [&ours[..], theirs].map(|own| own.get(at).map_or("nothing", String::as_str));
                return plan_err!(
                    "cannot export {object}: after an import its {property} would have {theirs} for {ours}"
                );
            }
        }
        Ok(())
    }
}

/// The extension types of others in a type.
fn extensions(field: &Field) -> Vec<&str> {
    let inside = children(field.data_type()).into_iter().flat_map(|child| extensions(child));
    field.extension_type_name().filter(|_| !is_enum(field)).into_iter().chain(inside).collect()
}

/// The steps of a plan, without those that only give names, which the text of an export may add.
fn outline(plan: &LogicalPlan, entries: &[Entry], scope: &TypeScope) -> Vec<String> {
    let place_of = |table: Arc<dyn TableProvider>| {
        let table = table.downcast_ref::<Reshaped>().map_or(&table, |own| &own.table);
        match entries.iter().find(|entry| Arc::ptr_eq(&entry.table, table)) {
            Some(entry) => path(&entry.reference, &scope.options),
            None => {
                FileTable::of(table).map_or(String::new(), |files| files.locations().join(", "))
            }
        }
    };
    let mut steps = Vec::new();
    any_node(plan, |node| {
        steps.push(match node {
            LogicalPlan::SubqueryAlias(_) => return false,
            LogicalPlan::Projection(projection) if projection.expr.iter().all(only_names) => {
                return false;
            }
            LogicalPlan::TableScan(scan) => {
                source_as_provider(&scan.source).map(place_of).unwrap_or_default()
            }
            LogicalPlan::Join(join) => join.join_type.to_string(),
            LogicalPlan::Sort(sort) => directions(&sort.expr),
            _ => node.display().to_string().chars().take_while(char::is_ascii_alphabetic).collect(),
        });
        any_expr(node, |expr| {
            steps.extend(step_of(expr, scope));
            false
        })
    });
    steps
}

fn only_names(expr: &Expr) -> bool {
    match expr {
        Expr::Alias(alias) => only_names(&alias.expr),
        _ if let Some((Provisional { function: None, .. }, value)) = as_call(expr) => {
            only_names(value)
        }
        _ => matches!(expr, Expr::Column(_)),
    }
}

fn directions(keys: &[SortExpr]) -> String {
    keys.iter().map(|key| key.with_expr(Expr::default()).to_string()).collect()
}

fn step_of(expr: &Expr, scope: &TypeScope) -> Option<String> {
    Some(match expr {
        Expr::Alias(_) => return None,
        _ if matches!(as_call(expr), Some((Provisional { function: None, .. }, _))) => return None,
        // The name that the planner gives to an expression may have a path or an old label in it.
        Expr::Column(column) if column.name.contains(['(', ' ', '.']) => return None,
        Expr::Column(column) => column.name.clone(),
        Expr::Literal(value, _) => format!("{value:?}"),
        Expr::Cast(Cast { field, .. }) | Expr::TryCast(TryCast { field, .. }) => {
            column_type(&*scope.types.current_field(field).ok()?, scope).ok()?
        }
        Expr::BinaryExpr(binary) => binary.op.to_string(),
        Expr::ScalarFunction(call) => call.name().into(),
        Expr::AggregateFunction(call) => {
            call.func.name().to_owned() + &directions(&call.params.order_by)
        }
        Expr::WindowFunction(call) => {
            call.fun.name().to_owned() + &directions(&call.params.order_by)
        }
        other => other.variant_name().into(),
    })
}
