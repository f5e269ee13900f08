//! A plan that was written before an `ALTER`: it keeps its meaning, or fails.
//!
//! A constant that is used as a label follows a rename, and one that is used as text does not. A
//! conversion that would now give other values is an error, as a cast to a number is once its
//! column of strings has become an enum.

mod flow;
mod origin;
mod uses;

use std::cell::RefCell;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{
    Cast, DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, TableScan, TableSource, TryCast,
    WriteOp, lit,
};

use self::flow::Flow;
use super::detect::makes_enums;
use super::typed::Typed;
use crate::sql::catalog::{Registry, Reshaped};
use crate::sql::functions::{WrittenCast, as_call, call};
use crate::sql::logical_tools::{any_expr, any_node, any_part, map_all_exprs, projection};
use crate::types::nested::{has_enum, is_enum};

/// Numbers a constant that spells a renamed label, while its uses are traced.
const SUSPECT_KEY: &str = "arrow_enum.suspect";

/// The table that a node reads or writes.
fn source_of(node: &LogicalPlan) -> Option<&Arc<dyn TableSource>> {
    match node {
        LogicalPlan::TableScan(scan) => Some(&scan.source),
        LogicalPlan::Dml(dml) => Some(&dml.target),
        _ => None,
    }
}

fn successor(source: &Arc<dyn TableSource>, registry: &Registry) -> Option<Arc<dyn TableSource>> {
    registry.as_planned(&source_as_provider(source).ok()?).map(provider_as_source)
}

/// Whether a table or a named type of the plan has been altered since it was made.
pub(in crate::sql) fn is_outdated(plan: &LogicalPlan, registry: &Registry) -> bool {
    let types = registry.named_types();
    let is_old = |expr: &Expr| {
        WrittenCast::target_of(expr).is_some_and(|to| {
            has_enum(to) && types.current_field(to).is_ok_and(|current| current != *to)
        })
    };
    let has_types = types.iter().next().is_some();
    any_node(plan, |node| {
        source_of(node).is_some_and(|source| successor(source, registry).is_some())
            || has_types && any_expr(node, is_old)
    })
}

/// The plan on today's tables and types.
pub(in crate::sql) fn followed(plan: LogicalPlan, registry: &Registry) -> Result<LogicalPlan> {
    if is_outdated(&plan, registry) { follow(plan, None, registry) } else { Ok(plan) }
}

/// As [`followed`], for a prepared statement, into which the planner has copied the defaults.
pub(super) fn followed_statement(plan: LogicalPlan, registry: &Registry) -> Result<LogicalPlan> {
    if let LogicalPlan::Dml(dml @ DmlStatement { op: WriteOp::Insert(_), .. }) = &plan
        && let Some(table) = successor(&dml.target, registry)
    {
        for (old, new) in dml.target.schema().fields().iter().zip(table.schema().fields()) {
            let then = dml.target.get_column_default(old.name());
            let is_used =
                then.is_none_or(|then| any_node(&plan, |node| any_expr(node, |part| part == then)));
            let then =
                then.map(|then| followed_value(then.clone(), [old, new], registry)).transpose()?;
            if is_used && then.as_ref() != table.get_column_default(new.name()) {
                return plan_err!(
                    "the default of column {} has changed; prepare the statement again",
                    old.name()
                );
            }
        }
    }
    followed(plan, registry)
}

/// A default, after its column has gone from the first of these types to the second.
pub(in crate::sql) fn followed_value(
    value: Expr,
    column: [&FieldRef; 2],
    registry: &Registry,
) -> Result<Expr> {
    // A label is given the column's type anyway.
    let value = value.transform_up(|part| match part {
        Expr::Cast(cast)
            if is_enum(&cast.field)
                && cast.field.metadata() == column[0].metadata()
                && matches!(&*cast.expr, Expr::Literal(text, _) if text.try_as_str().is_some()) =>
        {
            Ok(Transformed::yes(*cast.expr))
        }
        other => Ok(Transformed::no(other)),
    });
    let plan =
        projection(vec![value?.data.alias("value")], LogicalPlanBuilder::empty(true).build()?)?;
    let followed = follow(plan, Some(column.map(Arc::clone)), registry)?;
    Ok(followed.expressions().remove(0).unalias())
}

/// `target` has the old and the new type of the column that the plan's one value goes into.
fn follow(
    plan: LogicalPlan,
    target: Option<[FieldRef; 2]>,
    registry: &Registry,
) -> Result<LogicalPlan> {
    let renamed = Flow::trace(&plan, Vec::new(), target.as_ref(), registry)?.renamed;
    let suspects = RefCell::new(Vec::new());
    let numbered = map_all_exprs(plan, &|expr| {
        let value = (!renamed.is_empty()).then(|| plain_constant(&expr)).flatten();
        let text = value.as_ref().and_then(|value| value.try_as_str()?);
        let Some(label) = renamed.iter().find(|label| Some(label.as_str()) == text) else {
            return Ok(Transformed::no(expr));
        };
        let mut suspects = suspects.borrow_mut();
        let number = arrow::datatypes::Metadata::from([(SUSPECT_KEY, suspects.len().to_string())]);
        suspects.push(label.clone());
        Ok(Transformed::yes(Expr::Literal(
            value.unwrap_or(ScalarValue::Null),
            Some(FieldMetadata::from(number)),
        )))
    })?;
    let labels = match suspects.take() {
        none if none.is_empty() => none,
        suspects => Flow::trace(&numbered, suspects, target.as_ref(), registry)?.into_texts(),
    };

    let types = registry.named_types();
    let renamed = map_all_exprs(numbered, &|expr| {
        Ok(Transformed::yes(match expr {
            Expr::Literal(ref old, _) if let Some(suspect) = suspect(&expr) => {
                lit(ScalarValue::from(labels[suspect].as_str()).cast_to(&old.data_type())?)
            }
            Expr::Cast(cast) => {
                Expr::Cast(Cast { field: types.current_field(&cast.field)?, ..cast })
            }
            Expr::TryCast(cast) => {
                Expr::TryCast(TryCast { field: types.current_field(&cast.field)?, ..cast })
            }
            _ if let Some((cast, value)) = as_call::<WrittenCast>(&expr) => call(
                WrittenCast::new(types.current_field(&cast.to)?, cast.lenient),
                [value.clone()],
            ),
            other => return Ok(Transformed::no(other)),
        }))
    })?;
    let current = renamed.transform_up_with_subqueries(|node| {
        Ok(match node {
            LogicalPlan::TableScan(scan)
                if let Some(source) = successor(&scan.source, registry) =>
            {
                Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan }))
            }
            LogicalPlan::Dml(dml) if let Some(target) = successor(&dml.target, registry) => {
                if source_as_provider(&target)?.is::<Reshaped>() {
                    return plan_err!(
                        "the columns of {} have changed; prepare the statement again",
                        dml.table_name
                    );
                }
                Transformed::yes(LogicalPlan::Dml(DmlStatement { target, ..dml }))
            }
            other => Transformed::no(other),
        })
    });
    Ok(current?.data)
}

fn plain_constant(expr: &Expr) -> Option<ScalarValue> {
    let nothing = datafusion::common::DFSchema::empty();
    let is_plain =
        !matches!(expr, Expr::Alias(_)) && !any_part(expr, |part| makes_enums(part, || &nothing));
    is_plain.then(|| Typed::plain(expr.clone()).constant())?
}

fn suspect(expr: &Expr) -> Option<usize> {
    let Expr::Literal(_, Some(metadata)) = expr else { return None };
    metadata.inner().get(SUSPECT_KEY)?.parse().ok()
}
