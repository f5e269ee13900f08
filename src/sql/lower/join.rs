//! Joins, which also stand for `INTERSECT` and `EXCEPT`.

use std::sync::Arc;

use datafusion::common::{DFSchema, JoinConstraint, JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{AsOfJoin, AsOfMatch, Expr, Join, LogicalPlan};

use super::Lowering;
use super::common::{Candidate, common_type};
use super::union::{check_constants, constants};
use crate::types::nested::has_enum;

impl Lowering<'_> {
    pub(super) fn join(&self, join: Join) -> Result<LogicalPlan> {
        let left = self.input(join.left)?;
        // A lateral subquery on the right refers to the left.
        let right = self.within(left.schema(), || self.input(join.right))?;
        let is_set_operation = matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
            && join.null_equality == NullEquality::NullEqualsNull;
        if is_set_operation {
            check_set_operation(&left, &right)?;
        }
        let on = self.join_keys(join.on, left.schema(), right.schema())?;
        // Merging hashes each definition, and is needed only where both sides have a name.
        let both =
            left.schema().join(right.schema()).unwrap_or_else(|_| merge_schema(&[&left, &right]));
        let filter = join.filter.map(|filter| self.predicate(filter, &both)).transpose()?;
        // With `USING`, DataFusion wants the keys to be columns.
        let join_constraint = JoinConstraint::On;
        LogicalPlan::Join(Join { left, right, on, filter, join_constraint, ..join })
            .recompute_schema()
    }

    pub(super) fn as_of_join(&self, join: AsOfJoin) -> Result<LogicalPlan> {
        let (left, right) = (self.input(join.left)?, self.input(join.right)?);
        let on = self.join_keys(join.on, left.schema(), right.schema())?;
        let AsOfMatch { left: ours, op, right: theirs } = *join.match_condition;
        let (ours, theirs) = self.join_key((ours, theirs), left.schema(), right.schema(), true)?;
        let condition = AsOfMatch { left: ours, op, right: theirs };
        Ok(LogicalPlan::AsOfJoin(AsOfJoin::try_new(
            left,
            right,
            on,
            condition,
            join.join_constraint,
        )?))
    }

    fn join_keys(
        &self,
        on: Vec<(Expr, Expr)>,
        left: &DFSchema,
        right: &DFSchema,
    ) -> Result<Vec<(Expr, Expr)>> {
        on.into_iter().map(|key| self.join_key(key, left, right, false)).collect()
    }

    fn join_key(
        &self,
        key: (Expr, Expr),
        left: &DFSchema,
        right: &DFSchema,
        ordered: bool,
    ) -> Result<(Expr, Expr)> {
        self.comparable_across(
            [(self.expr(key.0, left)?, left), (self.expr(key.1, right)?, right)],
            ordered,
        )
    }
}

/// The two sides need a common type as in `UNION`, since equal codes must mean equal labels.
fn check_set_operation(left: &Arc<LogicalPlan>, right: &Arc<LogicalPlan>) -> Result<()> {
    for (index, pair) in left.schema().fields().iter().zip(right.schema().fields()).enumerate() {
        if has_enum(pair.0) || has_enum(pair.1) {
            let sides = [(left, pair.0), (right, pair.1)];
            let values = sides.map(|(side, _)| constants(side, index));
            let candidates =
                [0, 1].map(|side| Candidate::of_column(sides[side].1, values[side].as_deref()));
            let common = common_type(&candidates, "INTERSECT or EXCEPT")?;
            values.iter().flatten().try_for_each(|values| check_constants(values, &common))?;
        }
    }
    Ok(())
}
