//! Keeps a cast to an enum from seeing the rows that the rest of its query drops.
//!
//! DataFusion moves a condition as far down as it can, and evaluates all of a filter's conditions
//! on all rows. Neither `s <> 'other'` nor a join would then protect `CAST(s AS Enum8(...))`.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::utils::take_function_args;
use datafusion::common::{DFSchema, DFSchemaRef, NullEquality, Result, internal_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, Case, Expr, Extension, Filter, Join, LogicalPlan, Operator,
    UserDefinedLogicalNodeCore, lit,
};

use super::pushdown::{Rule, Step, around_pushdown};
use crate::sql::functions::{EnumCast, Guarded, as_call, call};
use crate::sql::logical_tools::{any_expr, any_node, any_part, filtered, keeping_name};
use crate::sql::marker::{extension, unordered_nodes};

/// Hides such casts from the rule that pushes filters down, for as long as it runs.
pub(in crate::sql) fn install(rules: &mut Vec<Rule>) {
    let concerns =
        |node: &LogicalPlan| extension::<Held>(node).is_some() || any_expr(node, is_fallible_cast);
    around_pushdown(
        rules,
        Step { name: "hold_enum_casts", concerns, rewrite: hold },
        Step { name: "release_enum_casts", concerns, rewrite: release },
    );
}

pub(in crate::sql) fn can_fail(expr: &Expr) -> bool {
    any_part(expr, is_fallible_cast)
}

fn is_fallible_cast(expr: &Expr) -> bool {
    as_call::<EnumCast>(expr).is_some_and(|(cast, value)| cast.can_fail && value.any_column_refs())
}

/// Whether a condition that went down into this plan could meet more rows than it gives.
fn drops_rows(plan: &LogicalPlan) -> bool {
    use LogicalPlan::*;
    let found =
        plan.exists(|node| Ok(matches!(node, Join(_) | AsOfJoin(_) | Aggregate(_) | Window(_))));
    found.unwrap_or(true)
}

/// Holding such a condition back might leave a cross join.
fn may_become_key(condition: &Expr) -> bool {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else {
        return false;
    };
    let [left, right] = [left, right].map(|side| {
        side.column_refs().into_iter().map(|column| &column.relation).collect::<HashSet<_>>()
    });
    !left.is_empty() && !right.is_empty() && left.is_disjoint(&right)
}

fn hold(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let stays = |condition: &Expr| can_fail(condition) && !may_become_key(condition);
    let (held, input) = match node {
        LogicalPlan::Filter(filter) if can_fail(&filter.predicate) && drops_rows(&filter.input) => {
            let (held, others): (_, Vec<_>) =
                split_conjunction_owned(filter.predicate).into_iter().partition(stays);
            (Holds::Filter(held), filtered(others, filter.input)?)
        }
        LogicalPlan::Projection(ref projection)
            if projection.expr.iter().any(can_fail) && drops_rows(&projection.input) =>
        {
            let columns = projection.expr.iter().zip(projection.schema.fields());
            let casts = columns.filter(|(expr, _)| can_fail(expr));
            (Holds::Columns(casts.map(|(_, field)| field.name().clone()).collect()), node)
        }
        LogicalPlan::Join(mut join)
            if join.filter.iter().any(can_fail) || join.on.iter().any(key_can_fail) =>
        {
            let has_safe_key = !join.null_aware
                && join.null_equality == NullEquality::NullEqualsNothing
                && !join.on.iter().all(key_can_fail);
            let conditions = join.filter.take().into_iter().flat_map(split_conjunction_owned);
            let (mut held, others): (Vec<_>, Vec<_>) = conditions
                .partition(|condition| stays(condition) || has_safe_key && can_fail(condition));
            let keys = join.on.extract_if(.., |key| has_safe_key && key_can_fail(key));
            held.extend(keys.map(|(left, right)| left.eq(right)));
            (Holds::Join(held), LogicalPlan::Join(Join { filter: conjunction(others), ..join }))
        }
        other => return Ok(Transformed::no(other)),
    };
    Ok(Transformed::yes(LogicalPlan::Extension(Extension { node: Arc::new(Held { held, input }) })))
}

fn key_can_fail((left, right): &(Expr, Expr)) -> bool {
    can_fail(left) || can_fail(right)
}

fn release(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    // A filter each, or a subexpression that two share might be moved below them all.
    let one_by_one = |casts: Vec<Expr>, input| {
        casts.into_iter().try_fold(input, |input, condition| filtered([condition], input))
    };
    Ok(Transformed::yes(match (extension::<Held>(&node).cloned(), node) {
        (Some(Held { held: Holds::Filter(casts), input }), _) => one_by_one(casts, input)?,
        (Some(Held { held: Holds::Join(casts), input }), _) => back_in_join(casts, input)?,
        (Some(Held { held: Holds::Columns(_), input }), _) => input,
        (None, LogicalPlan::Filter(filter)) if can_fail(&filter.predicate) => {
            let (casts, others): (_, Vec<_>) =
                split_conjunction_owned(filter.predicate).into_iter().partition(can_fail);
            one_by_one(casts, filtered(others, filter.input)?)?
        }
        (None, other) => return Ok(Transformed::no(other)),
    }))
}

fn back_in_join(casts: Vec<Expr>, plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Join(mut join) => {
            join.filter = conjunction(join.filter.into_iter().chain(casts));
            Ok(LogicalPlan::Join(join))
        }
        LogicalPlan::Filter(Filter { predicate, input, .. }) => {
            filtered([predicate], back_in_join(casts, Arc::unwrap_or_clone(input))?)
        }
        other => internal_err!("expected a join, found {}", other.display()),
    }
}

/// The last step, once no rule can make `AND` of a `CASE` again.
pub(in crate::sql) fn pinned(mut node: LogicalPlan) -> Result<LogicalPlan> {
    let pin = |expr: &mut Expr| *expr = call(Guarded::new(), [lazily(std::mem::take(expr))]);
    match &mut node {
        LogicalPlan::Filter(filter) if can_fail(&filter.predicate) => pin(&mut filter.predicate),
        // The physical optimizer would also merge a filter above with one below.
        LogicalPlan::Projection(projection)
            if projection.expr.iter().any(can_fail)
                && (drops_rows(&projection.input)
                    || any_node(&projection.input, |node| {
                        matches!(node, LogicalPlan::Filter(_))
                    })) =>
        {
            for expr in projection.expr.iter_mut().filter(|expr| can_fail(expr)) {
                *expr =
                    keeping_name(std::mem::take(expr), |cast| Ok(call(Guarded::new(), [cast])))?;
            }
        }
        LogicalPlan::Join(Join { left, right, on, filter, null_aware, .. }) => {
            // The side that an outer join keeps whole is not filtered before its keys are made.
            let guards = filter.iter().filter(|_| !*null_aware).flat_map(split_conjunction);
            for (ours, theirs) in on {
                guard_key(ours, guards.clone(), left.schema());
                guard_key(theirs, guards.clone(), right.schema());
            }
            filter.iter_mut().filter(|filter| can_fail(filter)).for_each(pin);
        }
        _ => {}
    }
    Ok(node)
}

fn guard_key<'a>(key: &mut Expr, guards: impl Iterator<Item = &'a Expr>, side: &DFSchema) {
    let applies = |guard: &&Expr| {
        !guard.is_volatile()
            && !can_fail(guard)
            && guard.column_refs().into_iter().all(|column| side.has_column(column))
    };
    if can_fail(key)
        && let Some(guard) = conjunction(guards.filter(applies).cloned())
    {
        *key = only_if(guard, std::mem::take(key), None);
    }
}

/// `CASE`, which evaluates each branch only for its own rows.
pub(in crate::sql) fn only_if(guard: Expr, value: Expr, otherwise: Option<Expr>) -> Expr {
    Expr::Case(Case::new(None, vec![(Box::new(guard), Box::new(value))], otherwise.map(Box::new)))
}

/// A condition that is true for the same rows, and tests the parts with such casts last.
pub(super) fn lazily(condition: Expr) -> Expr {
    let is_fallible = can_fail(&condition);
    match condition {
        Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }) if is_fallible => {
            let (casts, others): (Vec<_>, Vec<_>) =
                split_conjunction_owned(condition).into_iter().partition(can_fail);
            let steps = conjunction(others).into_iter().chain(casts.into_iter().map(lazily));
            steps.reduce(|guard, next| only_if(guard, next, Some(lit(false)))).unwrap_or_default()
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) if is_fallible => {
            let (first, last) = if can_fail(&right) { (left, right) } else { (right, left) };
            only_if(lazily(*first), lit(true), Some(lazily(*last)))
        }
        other => other,
    }
}

/// Lets other filters pass, and shows none of what it holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Held {
    held: Holds,
    input: LogicalPlan,
}

unordered_nodes!(Held);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Holds {
    Filter(Vec<Expr>),
    /// Conditions of the join below.
    Join(Vec<Expr>),
    /// The names of the columns that the projection below makes with such casts.
    Columns(Vec<String>),
}

impl UserDefinedLogicalNodeCore for Held {
    fn name(&self) -> &str {
        "EnumCastsHeld"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        match &self.held {
            Holds::Columns(names) => names.iter().cloned().collect(),
            Holds::Filter(_) | Holds::Join(_) => HashSet::new(),
        }
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        let [input] = take_function_args(self.name(), inputs)?;
        Ok(Self { held: self.held.clone(), input })
    }
}
