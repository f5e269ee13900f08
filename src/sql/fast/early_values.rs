//! A function of the text on a join's smaller side runs once for each of that side's rows.

use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;

use super::Plan;
use super::join::origins_of;
use super::stock_operators::{takes_other_expressions, with_expressions};
use crate::sql::fast::kernel_exprs::{Expr, cannot_fail, column_of, is_plain, with_columns};

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let Some(mut values) = plan.children().first().and_then(|input| Values::below(input)) else {
        return Ok(None);
    };
    let faster: Plan = if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let columns =
            projection.projection_expr().clone().try_map_exprs(|expr| values.of(&expr))?;
        let Some(join) = values.into_join()? else { return Ok(None) };
        let columns = columns.iter().cloned();
        Arc::new(ProjectionExec::try_new_with_schema_metadata(columns, join, &plan.schema())?)
    } else if let Some(stock) = plan.downcast_ref::<AggregateExec>()
        && takes_other_expressions(stock)
        && stock.aggr_expr().iter().all(|call| call.order_bys().is_empty())
    {
        let aggregate = with_expressions(stock, |expr| values.of(expr))?;
        let Some(join) = values.into_join()? else { return Ok(None) };
        aggregate(Arc::clone(&join), join.schema())?
    } else {
        return Ok(None);
    };
    // Less is known of a column than of its expression, such as that a `CASE` on it is never NULL.
    Ok((faster.schema() == plan.schema()).then_some(faster))
}

/// What the node above a join wants of it.
struct Values<'a> {
    join: &'a HashJoinExec,
    /// Where each column of that node's input comes from.
    origins: Vec<ColumnIndex>,
    /// The new columns of the smaller side.
    computed: Vec<Expr>,
    /// The columns of the new join.
    wanted: Vec<ColumnIndex>,
    are_all_plain: bool,
}

impl<'a> Values<'a> {
    /// For a join, or a choice among its columns.
    fn below(plan: &'a Plan) -> Option<Self> {
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            let values = Self::below(projection.input())?;
            let origins = projection.expr().iter().map(|column| {
                Some(values.origins[column.expr.downcast_ref::<Column>()?.index()].clone())
            });
            return Some(Self { origins: origins.collect::<Option<_>>()?, ..values });
        }
        let join = plan.downcast_ref::<HashJoinExec>()?;
        let applies = *join.partition_mode() == PartitionMode::CollectLeft
            && matches!(join.join_type(), JoinType::Inner | JoinType::Left | JoinType::Right)
            && plan.output_ordering().is_none()
            && plan.dynamic_expressions_produced().is_empty();
        applies.then(|| Self {
            join,
            origins: origins_of(join),
            computed: Vec::new(),
            wanted: Vec::new(),
            are_all_plain: true,
        })
    }

    /// `expr` over the new join.
    fn of(&mut self, expr: &Expr) -> Result<Expr> {
        self.are_all_plain &= is_plain(expr);
        let replaced = Arc::clone(expr).transform_down(|part| {
            let origin = if let Some(column) = part.downcast_ref::<Column>() {
                self.origins[column.index()].clone()
            } else if let Some(value) = self.over_smaller_side(&part) {
                let first = self.join.left().schema().fields().len();
                ColumnIndex {
                    index: first + place(&mut self.computed, value),
                    side: JoinSide::Left,
                }
            } else {
                return Ok(Transformed::no(part));
            };
            let column = Column::new(&self.name_of(&origin), place(&mut self.wanted, origin));
            Ok(Transformed::new(Arc::new(column) as Expr, true, TreeNodeRecursion::Jump))
        });
        Ok(replaced?.data)
    }

    fn name_of(&self, &ColumnIndex { index, side }: &ColumnIndex) -> String {
        let input = if side == JoinSide::Left { self.join.left() } else { self.join.right() };
        let name = input.schema().fields().get(index).map(|field| field.name().clone());
        name.unwrap_or_else(|| format!("value_{index}"))
    }

    /// `part` over the smaller side, if it reads text there, and may run on rows without a partner.
    fn over_smaller_side(&self, part: &Expr) -> Option<Expr> {
        let (schema, columns) = (self.join.left().schema(), collect_columns(part));
        let mut origins = columns.iter().map(|column| &self.origins[column.index()]);
        let applies = origins.clone().all(|origin| origin.side == JoinSide::Left)
            && origins.any(|origin| schema.field(origin.index).data_type().is_string());
        let moved = |index: usize| column_of(&schema, self.origins[index].index);
        let value = applies.then(|| with_columns(part, moved))??;
        let pads_with_nulls = *self.join.join_type() == JoinType::Right;
        (cannot_fail(&value, &schema) && (!pads_with_nulls || is_null_on_nulls(&value, &schema)))
            .then_some(value)
    }

    /// `None` if there is nothing to compute.
    fn into_join(self) -> Result<Option<Plan>> {
        if self.computed.is_empty() || !self.are_all_plain {
            return Ok(None);
        }
        let (left, right) = (self.join.left(), self.join.right());
        let columns =
            (0..left.schema().fields().len()).map(|index| column_of(&left.schema(), index));
        let named =
            columns.chain(self.computed.iter().cloned()).enumerate().map(|(index, value)| {
                (value, self.name_of(&ColumnIndex { index, side: JoinSide::Left }))
            });
        let left: Plan = Arc::new(ProjectionExec::try_new(named, Arc::clone(left))?);
        let first_right = left.schema().fields().len();
        let wanted = self.wanted.iter().map(|&ColumnIndex { index, side }| match side {
            JoinSide::Left => index,
            _ => first_right + index,
        });
        let join = self.join.builder().with_projection(Some(wanted.collect()));
        join.with_new_children(vec![left, Arc::clone(right)])?.reset_state().build_exec().map(Some)
    }
}

/// The place of `item` in a list, to which it is added if it is new.
fn place<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

fn is_null_on_nulls(value: &Expr, schema: &Schema) -> bool {
    let columns = schema.fields().iter();
    let row = RecordBatch::try_from_iter_with_nullable(
        columns.map(|field| (field.name(), new_null_array(field.data_type(), 1), true)),
    );
    row.is_ok_and(|row| {
        let value = value.evaluate(&row).and_then(|value| value.into_array(1));
        value.is_ok_and(|value| value.logical_null_count() == 1)
    })
}
