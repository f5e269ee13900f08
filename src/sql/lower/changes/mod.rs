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

use datafusion::common::metadata::FieldMetadata;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, TableScan, TableSource, TryCast, lit};

use self::flow::Flow;
use super::detect::makes_enums;
use super::typed::Typed;
use crate::sql::catalog::Registry;
use crate::sql::functions::{WrittenCast, as_call, call};
use crate::sql::rewrite::{any_node, any_part, map_all_exprs};

/// Numbers a constant that spells a renamed label, while its uses are traced.
const SUSPECT_KEY: &str = "arrow_enum.suspect";

fn successor(scan: &TableScan, registry: &Registry) -> Option<Arc<dyn TableSource>> {
    registry.as_planned(&source_as_provider(&scan.source).ok()?).map(provider_as_source)
}

/// Refuses a plan, such as a prepared one, that the changes since would give another meaning.
pub(super) fn checked(plan: LogicalPlan, registry: &Registry) -> Result<LogicalPlan> {
    let is_old = |node: &LogicalPlan| matches!(node, LogicalPlan::TableScan(scan) if successor(scan, registry).is_some());
    if any_node(&plan, is_old) {
        Flow::trace(&plan, Vec::new(), registry)?;
    }
    Ok(plan)
}

/// The plan on today's tables and types, after a change that took the labels in `renamed` away.
pub(in crate::sql) fn followed(
    plan: LogicalPlan,
    renamed: &[String],
    registry: &Registry,
) -> Result<LogicalPlan> {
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
    let labels = Flow::trace(&numbered, suspects.take(), registry)?;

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
            LogicalPlan::TableScan(scan) if let Some(source) = successor(&scan, registry) => {
                Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan }))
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
