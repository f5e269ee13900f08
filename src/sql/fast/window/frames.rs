//! The rows that a window's frame has for each row.

use std::iter::repeat_n;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, DynComparator, RecordBatch, make_comparator};
use arrow::compute::kernels::numeric::{add, sub};
use arrow::compute::{SortOptions, partition};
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
    Values {
        /// Rows that are equal in these are peers, and have one frame. Offsets apply to the last.
        keys: Vec<Expr>,
        order: SortOptions,
        bounds: Box<[WindowFrameBound; 2]>,
    },
}

impl Frame {
    /// `None` for a frame that is measured in groups, or in values that we cannot compare.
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
        let bounds = Box::new([frame.start_bound.clone(), frame.end_bound.clone()]);
        let has_no_offset = |bound: &WindowFrameBound| {
            bound.is_unbounded() || *bound == WindowFrameBound::CurrentRow
        };
        let applies = frame.units == WindowFrameUnits::Range
            && (call.order_by().len() == 1 || bounds.iter().all(has_no_offset))
            && keys.iter().all(has_plain_peers);
        let order = call.order_by().last().map(|key| key.options).unwrap_or_default();
        applies.then_some(Self::Values { keys, order, bounds })
    }

    /// The frame of each row of these partitions. Neither of its ends ever moves back.
    ///
    /// `None` if an offset leads out of the range of its key's type.
    pub(super) fn of_rows(
        &self,
        rows: &RecordBatch,
        partitions: &[Range<usize>],
    ) -> Result<Option<Vec<Range<u32>>>> {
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
            Self::Values { keys, order, bounds } => {
                let keys = evaluate_expressions_to_arrays(keys, rows)?;
                let edge = |bound| Edge::of(bound, keys.last()?, *order);
                let [Some(first), Some(last)] = bounds.each_ref().map(edge) else {
                    return Ok(None);
                };
                let mut all_peers = partition(&keys)?.ranges().into_iter().peekable();
                for part in partitions {
                    let (mut start, mut end) = (part.start, part.start);
                    while let Some(peers) = all_peers.next_if(|peers| peers.end <= part.end) {
                        start = first.start(start..part.end, &peers);
                        end = last.end(end..part.end, &peers);
                        frames.extend(repeat_n(start.min(end) as u32..end as u32, peers.len()));
                    }
                }
            }
        }
        Ok(Some(frames))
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

/// Where one end of a frame of values lies.
enum Edge {
    Partition,
    Peers,
    /// Compares one row's key to another's plus the offset.
    Offset(DynComparator),
}

impl Edge {
    fn of(bound: &WindowFrameBound, key: &ArrayRef, order: SortOptions) -> Option<Self> {
        let (offset, is_added) = match bound {
            WindowFrameBound::CurrentRow => return Some(Self::Peers),
            _ if bound.is_unbounded() => return Some(Self::Partition),
            WindowFrameBound::Preceding(offset) => (offset, order.descending),
            WindowFrameBound::Following(offset) => (offset, !order.descending),
        };
        let moved = if is_added { add } else { sub }(key, &offset.to_scalar().ok()?);
        let moved = moved.ok().filter(|moved| moved.data_type() == key.data_type())?;
        make_comparator(key, &moved, order).ok().map(Self::Offset)
    }

    /// The start of these peers' frame. `rest` goes from the start of the frame before it.
    fn start(&self, mut rest: Range<usize>, peers: &Range<usize>) -> usize {
        match self {
            Self::Partition => rest.start,
            Self::Peers => peers.start,
            Self::Offset(order) => {
                rest.find(|&row| order(row, peers.start).is_ge()).unwrap_or(rest.end)
            }
        }
    }

    /// The end of these peers' frame. `rest` goes from the end of the frame before it.
    fn end(&self, mut rest: Range<usize>, peers: &Range<usize>) -> usize {
        match self {
            Self::Partition => rest.end,
            Self::Peers => peers.end,
            Self::Offset(order) => {
                rest.find(|&row| order(row, peers.start).is_gt()).unwrap_or(rest.end)
            }
        }
    }
}
