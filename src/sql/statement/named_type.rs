//! `CREATE TYPE`, `ALTER TYPE` and `DROP TYPE`.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{
    self, AlterType, AlterTypeAddValuePosition, AlterTypeOperation, Ident, ObjectName, Query,
    SetExpr,
};

use super::alter::{Entry, Replacement, commit};
use super::column::ColumnChange;
use super::draft::Draft;
use super::parse::{CreateType, DropValue, Members};
use super::planned::plan;
use super::tokens::check_usable;
use super::view::View;
use crate::compute::Distinct;
use crate::sql::catalog::{NamedTypes, Registry, TypePath, identifier, is_within};
use crate::sql::functions::WrittenCast;
use crate::sql::logical_tools::{any_expr, any_node};
use crate::sql::lower::lower;
use crate::types::nested::{as_enum, map_enums};
use crate::types::{AnyEnum, Enum16, Placement};
use datafusion::prelude::DataFrame;
use datafusion::sql::parser::Statement;
use futures::TryStreamExt;

pub(super) async fn create(
    state: &SessionState,
    registry: &Arc<Registry>,
    created: CreateType,
) -> Result<()> {
    check_usable(&created.name.to_string())?;
    let path = TypePath::new(&created.name, state.config_options());
    let is_done = |types: &NamedTypes| created.if_not_exists && types.at(&path).is_some();
    let (labels, codes) = match created.members {
        _ if is_done(&registry.named_types()) => return Ok(()),
        Members::Listed(labels, codes) => (labels, codes),
        Members::Query(query) => (labels_of(state, registry, query).await?, Vec::new()),
    };
    let _writing = registry.writing.lock().await;
    let mut types = NamedTypes::clone(&registry.named_types());
    if created.or_replace && types.at(&path).is_some() {
        let old = types.get(&path)?;
        check_unused("replace", &old, &types, &Entry::all(state).await?)?;
        types.drop_types(|named| *named == old);
    }
    if !is_done(&types) {
        types.create(&path, &labels, &codes)?;
        registry.publish(Some(types), []);
    }
    Ok(())
}

/// The distinct values of a query: in its order if it has one, and else in that of the column.
async fn labels_of(
    state: &SessionState,
    registry: &Arc<Registry>,
    query: Box<Query>,
) -> Result<Vec<String>> {
    let queries = std::iter::successors(Some(&*query), |query| match &*query.body {
        SetExpr::Query(inner) => Some(inner),
        _ => None,
    });
    let has_order = queries.into_iter().any(|query| query.order_by.is_some());
    let planned =
        plan(state, registry, Statement::Statement(Box::new(ast::Statement::Query(query)))).await?;
    let mut batches =
        DataFrame::new(state.clone(), lower(planned, registry)?).execute_stream().await?;
    let mut distinct = match &batches.schema().fields()[..] {
        [only] => Distinct::try_new(only)?,
        columns => {
            return plan_err!(
                "the query in CREATE TYPE must return one column, found {}",
                columns.len()
            );
        }
    };
    while let Some(batch) = batches.try_next().await? {
        distinct.add(batch.column(0))?;
    }
    Ok(distinct.labels(!has_order)?)
}

pub(super) async fn alter(
    state: &SessionState,
    registry: &Arc<Registry>,
    alter: &AlterType,
) -> Result<()> {
    change(state, registry, &alter.name, |types, name, old| {
        Ok(Some(match &alter.operation {
            AlterTypeOperation::AddValue(add)
                if add.if_not_exists && old.code_of(label(&add.value)?).is_some() =>
            {
                return Ok(None);
            }
            AlterTypeOperation::AddValue(add) => {
                let placement = match &add.position {
                    None => Placement::Last,
                    Some(AlterTypeAddValuePosition::Before(next)) => {
                        Placement::Before(label(next)?)
                    }
                    Some(AlterTypeAddValuePosition::After(previous)) => {
                        Placement::After(label(previous)?)
                    }
                };
                types.add_value(name, label(&add.value)?, placement)?
            }
            AlterTypeOperation::RenameValue(rename) => {
                types.rename_value(name, label(&rename.from)?, label(&rename.to)?)?
            }
            AlterTypeOperation::Rename(rename) => {
                check_usable(&rename.new_name.to_string())?;
                types.rename(name, identifier(&rename.new_name))?
            }
        }))
    })
    .await
}

pub(super) async fn drop_value(
    state: &SessionState,
    registry: &Arc<Registry>,
    DropValue { name, if_exists, label }: &DropValue,
) -> Result<()> {
    change(state, registry, name, |types, name, old| {
        let is_done = *if_exists && old.code_of(label).is_none();
        (!is_done).then(|| types.drop_value(name, label)).transpose()
    })
    .await
}

/// Gives every table of a type the version that `edit` makes, if it makes one.
async fn change(
    state: &SessionState,
    registry: &Arc<Registry>,
    name: &ObjectName,
    edit: impl FnOnce(&mut NamedTypes, &TypePath, &AnyEnum) -> Result<Option<Enum16>>,
) -> Result<()> {
    let _writing = registry.writing.lock().await;
    let name = TypePath::new(name, state.config_options());
    let mut types = NamedTypes::clone(&registry.named_types());
    let old = AnyEnum::from(types.get(&name)?);
    let Some(new) = edit(&mut types, &name, &old)?.map(AnyEnum::from) else { return Ok(()) };

    let mut replacements = Vec::new();
    for entry in Entry::all(state)
        .await?
        .into_iter()
        .filter(|entry| entry.table.get_logical_plan().is_none() && !entry.table.is::<View>())
    {
        let (mut draft, mut is_changed) = (Draft::of(&entry.table), false);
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
            draft.columns[index].convert(ColumnChange::try_new(field, changed, true)?, registry)?;
            is_changed = true;
        }
        if is_changed {
            replacements.push(Replacement::try_new(entry, draft, state).await?);
        }
    }
    commit(replacements, Some(types), state, registry).await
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
    for name in names.iter().map(|name| TypePath::new(name, state.config_options())) {
        if if_exists && types.lookup(&name)?.is_none() {
            continue;
        }
        let dropped = types.get(&name)?;
        check_unused("drop", &dropped, &types, &entries)?;
        types.drop_types(|named| *named == dropped);
    }
    registry.publish(Some(types), []);
    Ok(())
}

/// A schema or a catalog takes its types with it, which the tables of others may need.
pub(super) async fn check_unused_outside(
    state: &SessionState,
    registry: &Registry,
    (kind, path): (&str, &str),
    cascade: bool,
) -> Result<()> {
    let types = registry.named_types();
    let first = types.in_schema(path).next();
    match first {
        None => return Ok(()),
        Some(held) if !cascade => {
            return plan_err!(
                "cannot drop {kind} {}: it holds the type {held}",
                path.trim_end_matches('.')
            );
        }
        Some(_) => {}
    }
    let mut entries = Entry::all(state).await?;
    entries.retain(|entry| !is_within(&entry.schema_path, path));
    types.in_schema(path).try_for_each(|dropped| check_unused("drop", dropped, &types, &entries))
}

fn check_unused(verb: &str, dropped: &Enum16, types: &NamedTypes, entries: &[Entry]) -> Result<()> {
    let is_dropped = |used: &AnyEnum| types.current(used).as_ref() == Some(dropped);
    let user = entries.iter().find(|Entry { table, .. }| {
        table.schema().fields().iter().any(|field| uses(field, &is_dropped))
            || table.get_logical_plan().is_some_and(|plan| plan_uses(&plan, &is_dropped))
    });
    user.map_or(Ok(()), |user| plan_err!("cannot {verb} type {dropped}: {} uses it", user.name))
}

/// The parser takes a bare word for a label too, which PostgreSQL does not.
fn label(ident: &Ident) -> Result<&str> {
    match ident.quote_style {
        Some('\'') => Ok(&ident.value),
        _ => plan_err!("an enum label goes in single quotes, found {ident}"),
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

fn plan_uses(plan: &LogicalPlan, is_wanted: &dyn Fn(&AnyEnum) -> bool) -> bool {
    let casts_to_it =
        |expr: &Expr| WrittenCast::target_of(expr).is_some_and(|to| uses(to, is_wanted));
    any_node(plan, |node| {
        node.schema().fields().iter().any(|field| uses(field, is_wanted))
            || any_expr(node, casts_to_it)
    })
}
