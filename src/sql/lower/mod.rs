//! The analyzer pass: infers enum types bottom-up and lowers them to plain integer expressions.
//!
//! It runs before `TypeCoercion`. Whatever it does not know to be right for enums, it refuses.
//! Two things hold for the plan that it returns:
//!
//! - A field in any node's schema is marked as an enum exactly when its values are enums.
//! - No expression depends on those marks any more, so the optimizer may lose or keep them.

mod aggregate;
mod assign;
mod builtin;
mod call;
mod cast;
mod common;
mod compare;
mod detect;
mod dml;
mod expr;
mod join;
mod marker;
mod members;
mod plan;
mod subquery;
mod typed;
mod union;
mod values;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, MaterializedCteId};
use datafusion::optimizer::analyzer::AnalyzerRule;
use datafusion::optimizer::analyzer::resolve_grouping_function::ResolveGroupingFunction;

pub(super) use assign::explicit_number;
#[cfg(feature = "proto")]
pub(super) use builtin::builtin_function;
pub(super) use builtin::is_builtin;
pub(super) use detect::{expr_has_enums, has_enums};
pub(super) use marker::{Deferred, Lowered, map_all_exprs};
pub(super) use plan::{columns_of, project};

use super::catalog::{NamedTypes, Registry};
use crate::types::AnyEnum;

#[derive(Debug)]
pub(super) struct LowerEnums(pub(super) Arc<Registry>);

impl AnalyzerRule for LowerEnums {
    fn name(&self) -> &str {
        "lower_enums"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        lower(plan, &self.0)
    }
}

/// Lowers a plan and marks it as lowered. One without enums is returned as it is.
pub(super) fn lower(plan: LogicalPlan, registry: &Arc<Registry>) -> Result<LogicalPlan> {
    match plan {
        // These stay at the root, where DataFusion looks for them.
        LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) | LogicalPlan::Ddl(_) => {
            Ok(plan.map_children(|child| lower(child, registry).map(Transformed::yes))?.data)
        }
        LogicalPlan::Statement(_) => Ok(plan),
        _ if !has_enums(&plan, registry) => Ok(plan),
        _ => {
            let lowering = Lowering::new(registry);
            let plan = lowering.with_declared_types(prepare(plan)?)?;
            Ok(Lowered::wrap(plan))
        }
    }
}

/// Lowers a query whose columns go into columns of the types `targets`, as `INSERT` does.
pub(super) fn lower_into(
    plan: LogicalPlan,
    targets: &[FieldRef],
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    Ok(Lowered::wrap(Lowering::new(registry).assign_columns(prepare(plan)?, targets)?))
}

/// Lowers one expression, and gives the field that it truly has.
pub(super) fn lower_expr(
    expr: Expr,
    schema: &DFSchema,
    registry: &Arc<Registry>,
) -> Result<(Expr, FieldRef)> {
    let typed = Lowering::new(registry).expr(expr, schema)?;
    let field = typed.field(schema)?;
    Ok((typed.into_marked(), field))
}

/// The value of a constant as it would be stored in a column of type `target`.
pub(super) fn lower_constant(
    expr: Expr,
    target: &FieldRef,
    registry: &Arc<Registry>,
) -> Result<Option<datafusion::common::ScalarValue>> {
    let (lowering, schema) = (Lowering::new(registry), DFSchema::empty());
    Ok(lowering.assign(lowering.expr(expr, &schema)?, target, &schema)?.constant())
}

fn prepare(plan: LogicalPlan) -> Result<LogicalPlan> {
    // `grouping(x)` finds its key by the expression, which lowering is about to change.
    ResolveGroupingFunction::new().analyze(Deferred::unwrap(plan)?, &ConfigOptions::default())
}

/// The state of one pass. Its methods are spread over this module's files by subject.
struct Lowering<'a> {
    registry: &'a Arc<Registry>,
    named_types: Arc<NamedTypes>,
    /// The schemas of the enclosing queries, innermost last.
    outer: RefCell<Vec<DFSchemaRef>>,
    /// The true schemas of the recursive CTEs being lowered, innermost last.
    work_tables: RefCell<Vec<(String, arrow::datatypes::SchemaRef)>>,
    materialized: RefCell<HashMap<MaterializedCteId, DFSchemaRef>>,
    rank_types: RefCell<HashMap<AnyEnum, AnyEnum>>,
}

impl<'a> Lowering<'a> {
    fn new(registry: &'a Arc<Registry>) -> Self {
        Self {
            registry,
            named_types: registry.named_types(),
            outer: RefCell::default(),
            work_tables: RefCell::default(),
            materialized: RefCell::default(),
            rank_types: RefCell::default(),
        }
    }
}
