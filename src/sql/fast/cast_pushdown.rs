//! `CAST(s AS enum)` over a Parquet scan prunes by the strings, and converts their dictionary.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::{Partitioning, split_conjunction};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;

use super::Plan;
use super::dictionary_casts::{self, Uses};
use crate::sql::fast::kernel_exprs::{Expr, column_of, function, with_columns};
use crate::sql::functions::{EnumCast, Guarded};
use crate::sql::physical_tools::with_children;

/// Whether one of the node's expressions casts to or from an enum, or reads a column that is one.
pub(super) fn has_cast(node: &Plan) -> Result<bool> {
    let found = node.apply_expressions(&mut |expr| {
        let is_cast = expr.exists(|part| Ok(function::<EnumCast>(part).is_some()))?;
        Ok(if is_cast { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    Ok(found? == TreeNodeRecursion::Stop || dictionary_casts::reads_enums(node))
}

/// Whether the node gives some of its input's rows, and looks at none but through its expressions.
fn passes_rows(plan: &Plan) -> bool {
    let deals = |node: &RepartitionExec| {
        matches!(node.partitioning(), Partitioning::RoundRobinBatch(_)) && !node.preserve_order()
    };
    plan.is::<FilterExec>() && plan.fetch().is_none()
        || plan.is::<CooperativeExec>()
        || plan.downcast_ref().is_some_and(deals)
}

/// The column of its input that a column of such a node is.
fn source_of(plan: &Plan, column: usize) -> usize {
    let projection =
        plan.downcast_ref::<FilterExec>().and_then(|filter| filter.projection().as_ref());
    projection.map_or(column, |projection| projection[column])
}

/// Gives a scan its own conditions, and those of a filter above it, as conditions on labels.
pub(super) fn prune(plan: &Plan) -> Result<Option<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else {
        return dictionary_casts::with_conditions(plan, &[]);
    };
    let predicate =
        function::<Guarded>(filter.predicate()).map_or(filter.predicate(), |(_, inner)| inner);
    let input = with_conditions(
        filter.input(),
        split_conjunction(predicate).into_iter().cloned().collect(),
    )?;
    input.map(|input| with_children(plan, vec![input])).transpose()
}

fn with_conditions(plan: &Plan, conditions: Vec<Expr>) -> Result<Option<Plan>> {
    let projection = plan.downcast_ref::<ProjectionExec>();
    if projection.is_none() && !passes_rows(plan) {
        return dictionary_casts::with_conditions(plan, &conditions);
    }
    let input = plan.children()[0];
    let source = |index: usize| match projection {
        Some(projection) => Arc::clone(&projection.expr()[index].expr),
        None => column_of(&input.schema(), source_of(plan, index)),
    };
    let below = conditions.iter().filter_map(|condition| with_columns(condition, source));
    let input = with_conditions(input, below.collect())?;
    input.map(|input| with_children(plan, vec![input])).transpose()
}

/// Has the scan give as dictionaries the strings that are only ever cast to enums.
pub(super) fn decode_late(plan: &Plan) -> Result<Option<Plan>> {
    let reads_rows =
        |aggregate: &AggregateExec| aggregate.mode().input_mode() == AggregateInputMode::Raw;
    if !(plan.is::<ProjectionExec>() || plan.downcast_ref().is_some_and(reads_rows)) {
        let as_text = (0..plan.schema().fields().len()).collect();
        return with_dictionaries(plan, Uses { as_text, in_casts: BTreeSet::new() });
    }
    let input = with_dictionaries(plan.children()[0], uses_of(plan, Uses::default())?)?;
    input.map(|input| with_children(plan, vec![input])).transpose()
}

fn uses_of(plan: &Plan, mut uses: Uses) -> Result<Uses> {
    plan.apply_expressions(&mut |expr| uses.add(expr).map(|()| TreeNodeRecursion::Continue))?;
    Ok(uses)
}

/// `above` is how the columns of `plan` are used.
fn with_dictionaries(plan: &Plan, above: Uses) -> Result<Option<Plan>> {
    if !passes_rows(plan) {
        return dictionary_casts::with_dictionaries(plan, &above);
    }
    let [as_text, in_casts] = [above.as_text, above.in_casts]
        .map(|columns| columns.into_iter().map(|column| source_of(plan, column)).collect());
    let input = with_dictionaries(plan.children()[0], uses_of(plan, Uses { as_text, in_casts })?)?;
    input.map(|input| with_children(plan, vec![input])).transpose()
}
