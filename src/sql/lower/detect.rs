//! Whether a plan has anything to do with enums.

use arrow::datatypes::Field;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, TableSource, TryCast};

use super::builtin::is_builtin;
use crate::sql::catalog::Registry;
use crate::sql::functions::{EnumBound, EnumRange, Provisional, WrittenCast};
use crate::sql::logical_tools::{any_expr, any_node};
use crate::sql::marker::{Deferred, Lowered};
use crate::types::nested::{any_enum, has_enum};

pub(in crate::sql) fn has_enums(plan: &LogicalPlan, registry: &Registry) -> bool {
    any_node(plan, |node| node_has_enums(node, registry))
}

fn node_has_enums(node: &LogicalPlan, registry: &Registry) -> bool {
    // A table that was altered needs lowering to lead the plan to its successor.
    let table_matters = |source: &std::sync::Arc<dyn TableSource>| {
        any_enum(source.schema().fields())
            || source_as_provider(source).is_ok_and(|table| registry.as_planned(&table).is_some())
    };
    let by_itself = match node {
        LogicalPlan::TableScan(scan) => table_matters(&scan.source),
        LogicalPlan::Dml(dml) => table_matters(&dml.target),
        _ => Lowered::of(node).is_some() || Deferred::of(node).is_some(),
    };
    if by_itself || any_enum(node.schema().fields()) {
        return true;
    }
    let schema = std::cell::LazyCell::new(|| merge_schema(&node.inputs()));
    any_expr(node, |expr| makes_enums(expr, || &schema))
}

pub(in crate::sql) fn expr_has_enums(expr: &Expr, schema: &DFSchema) -> bool {
    let found = expr.exists(|expr| {
        Ok(match expr {
            Expr::Column(column) => {
                schema.qualified_field_from_column(column).is_ok_and(|(_, field)| has_enum(field))
            }
            Expr::ScalarSubquery(subquery) => any_enum(subquery.subquery.schema().fields()),
            _ => makes_enums(expr, || schema),
        })
    });
    found.unwrap_or(true)
}

/// Whether this node brings in an enum that is not a column of the input.
pub(super) fn makes_enums<'a>(expr: &Expr, schema: impl FnOnce() -> &'a DFSchema) -> bool {
    match expr {
        Expr::Cast(Cast { field, .. })
        | Expr::TryCast(TryCast { field, .. })
        | Expr::OuterReferenceColumn(field, _)
        | Expr::ScalarVariable(field, _) => has_enum(field),
        Expr::Placeholder(placeholder) => placeholder.field.as_deref().is_some_and(has_enum),
        Expr::Literal(value, None) => {
            value.data_type().is_nested() && has_enum(&Field::new("", value.data_type(), true))
        }
        Expr::Literal(value, Some(metadata)) => {
            has_enum(&metadata.add_to_field(Field::new("", value.data_type(), true)))
        }
        Expr::ScalarFunction(call) => {
            let function = call.func.inner();
            function.is::<Provisional>()
                || function.is::<WrittenCast>()
                || function.is::<EnumBound>()
                || function.is::<EnumRange>()
                || (may_return_enums(&call.func)
                    && expr.to_field(schema()).is_ok_and(|(_, field)| has_enum(&field)))
        }
        _ => false,
    }
}

/// Whether a function might return an enum without being given one.
pub(super) fn may_return_enums(function: &datafusion::logical_expr::ScalarUDF) -> bool {
    !is_builtin(function) || function.name() == "with_metadata"
}
