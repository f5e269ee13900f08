//! The rows that a window's frame has for each row.

use std::iter::repeat_n;
use std::ops::Range;

use arrow::array::RecordBatch;
use arrow::compute::partition;
use arrow::datatypes::Schema;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;

use super::super::kernel_exprs::{Expr, is_plain};

/// Farther than any partition is long.
const UNBOUNDED: i64 = 1 << 40;

#[derive(Debug)]
pub(super) enum Frame {
    /// How far the first and the last row lie ahead of the current one.
    Rows(i64, i64),
    /// From the start of the partition to the last row that is equal in these keys.
    UpToPeers(Vec<Expr>),
}

impl Frame {
    /// `None` for a frame that is measured in values or in groups.
    pub(super) fn of(call: &dyn WindowExpr, schema: &Schema) -> Option<Self> {
        let frame = call.get_window_frame();
        if frame.units == WindowFrameUnits::Rows {
            return Some(Self::Rows(offset(&frame.start_bound)?, offset(&frame.end_bound)?));
        }
        let order = call.order_by().iter().map(|key| &key.expr);
        let keys = Vec::from_iter(call.partition_by().iter().chain(order).cloned());
        // Floats with other bits may be peers.
        let has_plain_peers = |key: &Expr| {
            is_plain(key)
                && key
                    .data_type(schema)
                    .is_ok_and(|own| own.is_string() || own.is_primitive() && !own.is_floating())
        };
        let applies = frame.units == WindowFrameUnits::Range
            && frame.start_bound.is_unbounded()
            && frame.end_bound == WindowFrameBound::CurrentRow
            && keys.iter().all(has_plain_peers);
        applies.then_some(Self::UpToPeers(keys))
    }

    /// The frame of each row of these partitions. Neither of its ends ever moves back.
    pub(super) fn of_rows(
        &self,
        rows: &RecordBatch,
        partitions: &[Range<usize>],
    ) -> Result<Vec<Range<u32>>> {
        let mut frames = Vec::with_capacity(rows.num_rows());
        match self {
            &Self::Rows(first, last) => {
                for part in partitions {
                    let (start, end) = (part.start as i64, part.end as i64);
                    let within = |row: i64| row.clamp(start, end) as u32;
                    let frame = |row| within(row + first.min(last + 1))..within(row + last + 1);
                    frames.extend((start..end).map(frame));
                }
            }
            Self::UpToPeers(keys) => {
                let mut starts = partitions.iter().map(|part| part.start).peekable();
                let mut start = 0;
                for peers in partition(&evaluate_expressions_to_arrays(keys, rows)?)?.ranges() {
                    start = starts.next_if_eq(&peers.start).unwrap_or(start);
                    frames.extend(repeat_n(start as u32..peers.end as u32, peers.len()));
                }
            }
        }
        Ok(frames)
    }
}

fn offset(bound: &WindowFrameBound) -> Option<i64> {
    let rows = |count: &Option<u64>| count.unwrap_or(u64::MAX).min(UNBOUNDED as u64) as i64;
    match bound {
        WindowFrameBound::CurrentRow => Some(0),
        WindowFrameBound::Preceding(ScalarValue::UInt64(count)) => Some(-rows(count)),
        WindowFrameBound::Following(ScalarValue::UInt64(count)) => Some(rows(count)),
        _ => None,
    }
}
