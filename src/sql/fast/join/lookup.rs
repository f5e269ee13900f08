//! The rows of a join in which each row of the larger side finds its partner by index.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, build_join_schema};

use super::keys::Keys;
use crate::compute::{Selection, true_rows};
use crate::sql::fast::kernel_exprs::Expr;

#[derive(Debug)]
pub(super) struct Lookup {
    join_type: JoinType,
    is_null_aware: bool,
    key: Expr,
    filter: Option<JoinFilter>,
    origins: Vec<ColumnIndex>,
    schema: SchemaRef,
}

/// Where each column of a join comes from.
pub(in super::super) fn origins_of(join: &HashJoinExec) -> Vec<ColumnIndex> {
    let (_, origins) =
        build_join_schema(&join.left().schema(), &join.right().schema(), join.join_type());
    match &join.projection {
        Some(projection) => projection.iter().map(|&index| origins[index].clone()).collect(),
        None => origins,
    }
}

impl Lookup {
    /// `None` unless what a row gives depends on nothing but that row and the smaller side.
    pub(super) fn of(join: &HashJoinExec) -> Option<Self> {
        let ([(_, key)], join_type, filter) =
            (join.on(), *join.join_type(), join.filter().cloned())
        else {
            return None;
        };
        let applies = match join_type {
            JoinType::Inner | JoinType::RightSemi => !join.null_aware,
            JoinType::Right => !join.null_aware && filter.is_none(),
            JoinType::RightAnti => filter.is_none(),
            _ => false,
        };
        applies.then(|| Self {
            join_type,
            is_null_aware: join.null_aware,
            key: Arc::clone(key),
            filter,
            origins: origins_of(join),
            schema: join.schema(),
        })
    }

    /// Whether it reads a column of a row's partner, and does not only ask whether there is one.
    pub(super) fn wants_rows(&self) -> bool {
        let filtered = self.filter.iter().flat_map(JoinFilter::column_indices);
        self.origins.iter().chain(filtered).any(|origin| origin.side == JoinSide::Left)
    }

    pub(super) fn can_use(&self, keys: &Keys) -> bool {
        let gives_each_partner = matches!(self.join_type, JoinType::Inner | JoinType::Right);
        keys.are_exact()
            && keys.has_rows() == self.wants_rows()
            && (keys.are_distinct || !gives_each_partner)
    }

    /// The joined rows, and which of them the join's filter keeps.
    pub(super) fn join(
        &self,
        keys: &Keys,
        left: &RecordBatch,
        right: &RecordBatch,
    ) -> Result<(RecordBatch, Selection)> {
        let key = self.key.evaluate(right)?.into_array(right.num_rows())?;
        let matched = keys.matches(&key)?;
        let (kept, matched) = match self.join_type {
            JoinType::Right => (BooleanBuffer::new_set(key.len()), Some(matched)),
            // `NOT IN` is unknown for NULL, and for all that is not in a list with NULL.
            JoinType::RightAnti if self.is_null_aware && keys.has_null => {
                (BooleanBuffer::new_unset(key.len()), None)
            }
            JoinType::RightAnti => match key.nulls().filter(|_| self.is_null_aware) {
                Some(nulls) => (&!&matched & nulls.inner(), None),
                None => (!&matched, None),
            },
            _ => (matched, None),
        };
        let kept = Selection::new(kept);
        let partners = match self.wants_rows() {
            true => keys.rows_of(&kept.of(&key)?, matched)?,
            false => UInt32Array::new_null(0),
        };
        let batch_of = |schema: &SchemaRef, origins: &[ColumnIndex]| -> crate::Result<_> {
            let columns = origins.iter().map(|origin| match origin.side {
                JoinSide::Left => Ok(take(left.column(origin.index), &partners, None)?),
                _ => kept.of(right.column(origin.index)),
            });
            let rows = RecordBatchOptions::new().with_row_count(Some(kept.count()));
            Ok(RecordBatch::try_new_with_options(
                Arc::clone(schema),
                columns.collect::<crate::Result<_>>()?,
                &rows,
            )?)
        };
        let passed = match self.filter.as_ref().filter(|_| kept.count() > 0) {
            Some(filter) => {
                let passed = filter
                    .expression()
                    .evaluate(&batch_of(filter.schema(), filter.column_indices())?)?;
                Selection::new(true_rows(as_boolean_array(&passed.into_array(kept.count())?)?))
            }
            None => Selection::all(kept.count()),
        };
        Ok((batch_of(&self.schema, &self.origins)?, passed))
    }
}
