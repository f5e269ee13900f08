//! The analyzer pass: infers enum types bottom-up and lowers them to plain integer expressions.
//!
//! It runs before `TypeCoercion`. Whatever it does not know to be right for enums, it refuses.
//! DataFusion's rules match on bare columns, literals and the shapes of nodes, so the plan that it
//! returns is as near as can be to the one that strings would have:
//!
//! - Types are stated in the nodes' schemas, and cost no expression and no node.
//! - No expression depends on those marks, so the optimizer may lose or keep them.
//! - Two bare columns are equated only if they have one type, as either may stand for the other.

mod aggregate;
mod assign;
mod builtin;
mod call;
mod cast;
mod changes;
mod common;
mod compare;
mod correlate;
mod detect;
mod dml;
mod expr_walk;
mod join;
mod members;
mod nested;
mod ordered;
mod plan;
mod sort;
mod subquery;
mod typed;
mod union;
mod values;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, Result, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, MaterializedCteId};
use datafusion::optimizer::analyzer::AnalyzerRule;
use datafusion::optimizer::analyzer::resolve_grouping_function::ResolveGroupingFunction;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

#[cfg(feature = "proto")]
pub(super) use builtin::builtin_function;
pub(super) use builtin::is_builtin;
pub(super) use changes::{followed, followed_value, is_outdated};
pub(super) use detect::{expr_has_enums, has_enums};

use super::catalog::{NamedTypes, Registry};
use super::marker::{Deferred, Lowered, Purpose};
use super::workarounds::{bag_operations, correlations, declared_types, using_keys};
use crate::types::AnyEnum;
use crate::types::nested::has_enum;

#[derive(Debug)]
pub(super) struct LowerEnums(pub(super) Arc<Registry>);

impl AnalyzerRule for LowerEnums {
    fn name(&self) -> &str {
        "lower_enums"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let columns = declared_types::take_notes().columns_of(&plan)?;
        if columns.is_none() && (Lowered::of(&plan).is_some() || !has_enums(&plan, &self.0)) {
            return Ok(plan);
        }
        let registry = self.0.with_options(&Arc::new(options.clone()));
        match columns {
            Some(columns) => lower_table(plan, &columns, &registry),
            None => lower(plan, &registry),
        }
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
        _ if Lowered::of(&plan).is_some() || !has_enums(&plan, registry) => Ok(plan),
        _ => {
            let lowering = Lowering::new(registry);
            let plan = lowering.query(lowering.prepare(plan)?)?;
            let types = plan.schema().fields().clone();
            lowering.finish_plan(plan, &types, Purpose::Result)
        }
    }
}

/// As [`lower`], for the query of a new table that declares these columns.
pub(super) fn lower_table(
    plan: LogicalPlan,
    columns: &[FieldRef],
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    if !columns.iter().any(|column| has_enum(column)) && !has_enums(&plan, registry) {
        return Ok(plan);
    }
    let lowering = Lowering::new(registry);
    let plan = lowering.assign_columns(lowering.prepare(plan)?, columns)?;
    lowering.finish_plan(plan, columns, Purpose::Table)
}

/// How much of a plan to look at for its types.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Depth {
    Whole,
    /// Down to the aliases in it, whose schemas the SQL planner has been given already.
    Top,
}

/// The schema that a plan will have once it is lowered and coerced.
pub(super) fn true_schema(
    plan: &LogicalPlan,
    depth: Depth,
    registry: &Arc<Registry>,
) -> Result<DFSchemaRef> {
    let lowering = Lowering::new(registry);
    let plan = match depth {
        Depth::Whole => plan.clone(),
        Depth::Top => plan::cut_at_aliases(plan.clone())?,
    };
    let lowered = Lowered::wrap(lowering.plan(lowering.prepare(plan)?)?, Purpose::Result);
    let schema = Arc::clone(lowered.schema());
    // Coercion fails where a column of an outer query is out of sight. The analyzer will see it.
    let coerced = TypeCoercion::new().analyze(lowered, &registry.options());
    Ok(coerced.map_or(schema, |coerced| Arc::clone(coerced.schema())))
}

/// The field that an expression truly has.
pub(super) fn true_field(
    expr: Expr,
    schema: &DFSchema,
    registry: &Arc<Registry>,
) -> Result<FieldRef> {
    Lowering { is_inferring: true, ..Lowering::new(registry) }.expr(expr, schema)?.field(schema)
}

/// An expression that gives codes wherever it has enums.
pub(super) fn lower_expr(expr: Expr, schema: &DFSchema, registry: &Arc<Registry>) -> Result<Expr> {
    Ok(Lowering::new(registry).expr(expr, schema)?.into_marked())
}

/// The value of a constant as it would be stored in a column of type `target`.
pub(super) fn lower_constant(
    expr: Expr,
    target: &FieldRef,
    registry: &Arc<Registry>,
) -> Result<Option<ScalarValue>> {
    Ok(typed::Typed::plain(lower_assigned(expr, &DFSchema::empty(), target, registry)?).constant())
}

/// An expression over the columns of `schema`, as it would be stored in a column of type `target`.
pub(super) fn lower_assigned(
    expr: Expr,
    schema: &DFSchema,
    target: &FieldRef,
    registry: &Arc<Registry>,
) -> Result<Expr> {
    let lowering = Lowering::new(registry);
    Ok(lowering.assign(lowering.expr(expr, schema)?, target, schema)?.expr)
}

/// The state of one pass. Its methods are spread over this module's files by subject.
struct Lowering<'a> {
    registry: &'a Arc<Registry>,
    named_types: Arc<NamedTypes>,
    /// Whether only a type is wanted, of an expression that still has its aggregates in it.
    is_inferring: bool,
    /// Whether the plan is the query of a write.
    is_written: Cell<bool>,
    reshapes_subqueries: Cell<bool>,
    /// Whether a table has been met whose numbers were inferred from text.
    has_inferred_numbers: Cell<bool>,
    /// The schemas of the enclosing queries, innermost last.
    outer: RefCell<Vec<DFSchemaRef>>,
    /// The true schemas of the recursive CTEs being lowered, innermost last.
    work_tables: RefCell<Vec<(String, SchemaRef)>>,
    materialized: RefCell<HashMap<MaterializedCteId, DFSchemaRef>>,
    rank_types: RefCell<HashMap<AnyEnum, AnyEnum>>,
}

impl<'a> Lowering<'a> {
    fn new(registry: &'a Arc<Registry>) -> Self {
        Self {
            registry,
            named_types: registry.named_types(),
            is_inferring: false,
            is_written: Cell::default(),
            reshapes_subqueries: Cell::default(),
            has_inferred_numbers: Cell::default(),
            outer: RefCell::default(),
            work_tables: RefCell::default(),
            materialized: RefCell::default(),
            rank_types: RefCell::default(),
        }
    }

    /// Settles what depends on the expressions as they were written.
    fn prepare(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let options = self.registry.options();
        let plan =
            Deferred::unwrap(plan, &|plan| changes::followed_statement(plan, self.registry))?;
        let plan = bag_operations::counted(followed(plan, self.registry)?)?;
        // `grouping(x)` finds its key by the expression.
        let plan = ResolveGroupingFunction::new().analyze(plan, &options)?;
        using_keys::merged(plan, options.sql_parser.collect_spans)
    }

    fn finish_plan(
        &self,
        plan: LogicalPlan,
        types: &[FieldRef],
        purpose: Purpose,
    ) -> Result<LogicalPlan> {
        let plan =
            if self.reshapes_subqueries.get() { correlations::reshaped(plan)? } else { plan };
        Ok(Lowered::with_types(plan, types, purpose)?.into_plan())
    }
}
