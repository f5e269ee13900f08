//! `CREATE TYPE`, `ALTER TYPE` and `DROP TYPE`.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, TryCast};
use datafusion::sql::sqlparser::ast::{
    AlterType, AlterTypeAddValuePosition, AlterTypeOperation, DataType, Ident, ObjectName,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::alter::{Entry, Replacement, commit};
use super::column::ColumnChange;
use crate::sql::catalog::{NamedTypes, Registry};
use crate::sql::functions::{WrittenCast, as_call};
use crate::sql::planning::{identifier, type_name};
use crate::types::nested::{as_enum, map_enums};
use crate::types::{AnyEnum, Placement};

pub(super) async fn create(registry: &Registry, name: &ObjectName, labels: &[Ident]) -> Result<()> {
    check_usable(&name.to_string())?;
    let _writing = registry.writing.lock().await;
    let mut types = NamedTypes::clone(&registry.named_types());
    types.create(&type_name(name), &labels.iter().map(label).collect::<Result<Vec<_>>>()?)?;
    registry.publish(Some(types), []);
    Ok(())
}

pub(super) async fn alter(
    state: &SessionState,
    registry: &Arc<Registry>,
    alter: &AlterType,
) -> Result<()> {
    let _writing = registry.writing.lock().await;
    let (name, mut types) = (type_name(&alter.name), NamedTypes::clone(&registry.named_types()));
    let (old, mut renamed) = (AnyEnum::from(types.get(&name)?), Vec::new());
    let new = AnyEnum::from(match &alter.operation {
        AlterTypeOperation::AddValue(add)
            if add.if_not_exists && old.code_of(label(&add.value)?).is_some() =>
        {
            return Ok(());
        }
        AlterTypeOperation::AddValue(add) => {
            let placement = match &add.position {
                None => Placement::Last,
                Some(AlterTypeAddValuePosition::Before(next)) => Placement::Before(label(next)?),
                Some(AlterTypeAddValuePosition::After(previous)) => {
                    Placement::After(label(previous)?)
                }
            };
            types.add_value(&name, label(&add.value)?, placement)?
        }
        AlterTypeOperation::RenameValue(rename) => {
            renamed.push((rename.from.value.clone(), rename.to.value.clone()));
            types.rename_value(&name, label(&rename.from)?, label(&rename.to)?)?
        }
        AlterTypeOperation::Rename(rename) => {
            check_usable(&rename.new_name.to_string())?;
            types.rename(&name, &identifier(&rename.new_name))?
        }
    });

    let mut replacements = Vec::new();
    for entry in Entry::all(state)
        .await?
        .into_iter()
        .filter(|entry| entry.table.get_logical_plan().is_none())
    {
        let mut changes = BTreeMap::new();
        for (index, field) in entry
            .table
            .schema()
            .fields()
            .iter()
            .enumerate()
            .filter(|(_, field)| uses(field, &|used| *used == old))
        {
            let changed = map_enums(field, &mut |field, used| {
                Ok(if used == old { as_enum(field, &new) } else { field.clone() })
            })?;
            changes.insert(index, ColumnChange::try_new(field, changed, true)?);
        }
        if !changes.is_empty() {
            replacements.push(Replacement::try_new(entry, changes, state, registry).await?);
        }
    }
    commit(replacements, Some(types), renamed, state, registry).await
}

pub(super) async fn drop_types(
    state: &SessionState,
    registry: &Registry,
    names: &[ObjectName],
    if_exists: bool,
) -> Result<()> {
    let _writing = registry.writing.lock().await;
    let (entries, mut types) =
        (Entry::all(state).await?, NamedTypes::clone(&registry.named_types()));
    for name in names.iter().map(type_name) {
        if if_exists && types.get(&name).is_err() {
            continue;
        }
        let is_dropped = |used: &AnyEnum| {
            types.current(used).is_some_and(|current| current.name() == Some(&name))
        };
        for entry in &entries {
            let in_columns =
                entry.table.schema().fields().iter().any(|field| uses(field, &is_dropped));
            if in_columns
                || entry
                    .table
                    .get_logical_plan()
                    .map_or(Ok(false), |plan| plan_uses(&plan, &is_dropped))?
            {
                return plan_err!("cannot drop type {name}: {} uses it", entry.name);
            }
        }
        types.drop_type(&name)?;
    }
    registry.publish(Some(types), []);
    Ok(())
}

/// The parser takes a bare word for a label too, which PostgreSQL does not.
fn label(ident: &Ident) -> Result<&str> {
    match ident.quote_style {
        Some('\'') => Ok(&ident.value),
        _ => plan_err!("an enum label goes in single quotes, found {ident}"),
    }
}

/// A column could never be given a type whose name SQL has taken.
fn check_usable(name: &str) -> Result<()> {
    match Parser::new(&GenericDialect)
        .try_with_sql(name)
        .and_then(|mut parser| parser.parse_data_type())
    {
        Ok(DataType::Custom(..)) => Ok(()),
        _ => plan_err!(
            "{name} is the name of a built-in type; choose another, or put it in double quotes"
        ),
    }
}

fn uses(field: &FieldRef, is_wanted: &dyn Fn(&AnyEnum) -> bool) -> bool {
    let mut found = false;
    let walked = map_enums(field, &mut |field, used| {
        found |= is_wanted(&used);
        Ok(field.clone())
    });
    walked.is_ok() && found
}

fn plan_uses(plan: &LogicalPlan, is_wanted: &dyn Fn(&AnyEnum) -> bool) -> Result<bool> {
    let casts_to_it = |expr: &Expr| match expr {
        Expr::Cast(Cast { field, .. }) | Expr::TryCast(TryCast { field, .. }) => {
            Ok(uses(field, is_wanted))
        }
        _ => Ok(as_call::<WrittenCast>(expr).is_some_and(|(cast, _)| uses(&cast.to, is_wanted))),
    };
    let stop_if = |found| if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue };
    let walk = plan.apply_with_subqueries(|node| {
        match node.schema().fields().iter().any(|field| uses(field, is_wanted)) {
            true => Ok(TreeNodeRecursion::Stop),
            false => node.apply_expressions(|expr| expr.exists(casts_to_it).map(stop_if)),
        }
    });
    Ok(walk? == TreeNodeRecursion::Stop)
}
