//! Counts, sums, means and extremes over a frame: each row enters it once, and leaves it once.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, AsArray, BooleanBufferBuilder,
    DynComparator, Float64Array, Int64Array, PrimitiveArray, RecordBatch, UInt32Array,
    make_comparator,
};
use arrow::buffer::NullBuffer;
use arrow::compute::{SortOptions, take};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, Schema, UInt64Type};
use datafusion::common::Result;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, WindowExpr,
};

use super::super::aggregate::{Simple, simple};
use super::super::kernel_exprs::{Expr, on_kernels};

/// The function of a call, if that is an aggregate.
fn aggregate_of(call: &dyn WindowExpr) -> Option<&AggregateFunctionExpr> {
    let call = call.as_any();
    let plain = call.downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr);
    plain.or_else(|| call.downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr))
}

#[derive(Debug)]
pub(super) struct Moving {
    kind: Simple,
    argument: Expr,
    result: DataType,
}

impl Moving {
    pub(super) fn of(call: &dyn WindowExpr, schema: &Schema) -> Option<Self> {
        use DataType::*;
        let (kind, argument) = (simple(aggregate_of(call)?)?, call.expressions().pop()?);
        let (given, result) =
            (argument.data_type(schema).ok()?, call.field().ok()?.data_type().clone());
        let applies = match (kind, &given) {
            (Simple::Count, _) | (Simple::Avg, Float64) => true,
            (Simple::Sum, Decimal128(..)) => matches!(result, Decimal128(..)),
            (Simple::Sum, Int64 | UInt64 | Float64) => given == result,
            (Simple::Min | Simple::Max, Interval(_)) => false,
            // One long string in many rows would overflow offsets.
            (Simple::Min | Simple::Max, _) => {
                given == result && (given.is_primitive() || given == Utf8View)
            }
            _ => false,
        };
        let argument = (applies && has_no_filter(call)).then_some(argument)?;
        Some(Self { kind, argument: on_kernels(argument, schema).ok()?.data, result })
    }

    /// Its value for each row over its frame.
    pub(super) fn evaluate(&self, rows: &RecordBatch, frames: Vec<Range<u32>>) -> Result<ArrayRef> {
        let values = self.argument.evaluate(rows)?.into_array(rows.num_rows())?;
        let slide = Slide { frames, nulls: values.logical_nulls() };
        Ok(match (self.kind, values.data_type()) {
            (Simple::Count, _) => Arc::new(Int64Array::from(slide.run((), |(), count| count).0)),
            (Simple::Avg, _) => {
                let total = Total::of(values.as_primitive::<Float64Type>().values());
                let (means, nulls) = slide.run(total, |total, count| total.sum / count as f64);
                Arc::new(Float64Array::new(means.into(), nulls))
            }
            (Simple::Sum, DataType::Int64) => self.sums::<Int64Type>(&values, &slide),
            (Simple::Sum, DataType::UInt64) => self.sums::<UInt64Type>(&values, &slide),
            (Simple::Sum, DataType::Float64) => self.sums::<Float64Type>(&values, &slide),
            (Simple::Sum, _) => self.sums::<Decimal128Type>(&values, &slide),
            _ => {
                let options = SortOptions::new(self.kind == Simple::Max, false);
                let order = make_comparator(&values, &values, options)?;
                let leaders = Leaders { order, rows: VecDeque::new() };
                let first =
                    |leaders: &Leaders, _| leaders.rows.front().map_or(0, |&row| row as u32);
                let (rows, nulls) = slide.run(leaders, first);
                take(&values, &UInt32Array::new(rows.into(), nulls), None)?
            }
        })
    }

    fn sums<T: ArrowPrimitiveType>(&self, values: &ArrayRef, slide: &Slide) -> ArrayRef {
        let total = Total::of(values.as_primitive::<T>().values());
        let (sums, nulls) = slide.run(total, |total, _| total.sum);
        Arc::new(PrimitiveArray::<T>::new(sums.into(), nulls).with_data_type(self.result.clone()))
    }
}

/// DataFusion has no accessor for a call's `FILTER`. Should its text change, all calls stay with it.
fn has_no_filter(call: &dyn WindowExpr) -> bool {
    format!("{call:?}").ends_with("filter: None }")
}

/// What is known of the rows in a frame that are not NULL. They leave in the order in which they came.
trait State {
    fn clear(&mut self) {}
    fn enter(&mut self, _row: usize) {}
    fn leave(&mut self, _row: usize) {}
}

impl State for () {}

struct Total<'a, T> {
    values: &'a [T],
    sum: T,
}

impl<'a, T: ArrowNativeTypeOp> Total<'a, T> {
    fn of(values: &'a [T]) -> Self {
        Self { values, sum: T::ZERO }
    }
}

impl<T: ArrowNativeTypeOp> State for Total<'_, T> {
    fn clear(&mut self) {
        self.sum = T::ZERO;
    }

    fn enter(&mut self, row: usize) {
        self.sum = self.sum.add_wrapping(self.values[row]);
    }

    fn leave(&mut self, row: usize) {
        self.sum = self.sum.sub_wrapping(self.values[row]);
    }
}

/// The rows that no later row has beaten, the best first.
struct Leaders {
    order: DynComparator,
    rows: VecDeque<usize>,
}

impl State for Leaders {
    fn clear(&mut self) {
        self.rows.clear();
    }

    fn enter(&mut self, row: usize) {
        while self.rows.pop_back_if(|last| (self.order)(row, *last) != Ordering::Greater).is_some()
        {
        }
        self.rows.push_back(row);
    }

    fn leave(&mut self, row: usize) {
        self.rows.pop_front_if(|first| *first == row);
    }
}

struct Slide {
    frames: Vec<Range<u32>>,
    nulls: Option<NullBuffer>,
}

impl Slide {
    /// The `value` of each frame's state and count, and which frames have no value at all.
    fn run<S: State, T>(
        &self,
        mut state: S,
        value: impl Fn(&S, i64) -> T,
    ) -> (Vec<T>, Option<NullBuffer>) {
        let is_valid = |row: &usize| self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
        let mut has_values = BooleanBufferBuilder::new(self.frames.len());
        has_values.append_n(self.frames.len(), true);
        let (mut held, mut count) = (0..0, 0);
        let values = self.frames.iter().enumerate().map(|(at, frame)| {
            let frame = frame.start as usize..frame.end as usize;
            if frame.start >= held.end {
                state.clear();
                (held, count) = (frame.start..frame.start, 0);
            }
            // In DataFusion's order, so that floats are rounded alike.
            for row in (held.end..frame.end).filter(is_valid) {
                state.enter(row);
                count += 1;
            }
            for row in (held.start..frame.start).filter(is_valid) {
                state.leave(row);
                count -= 1;
            }
            if count == 0 {
                has_values.set_bit(at, false);
            }
            held = frame;
            value(&state, count)
        });
        let values = values.collect();
        (values, Some(NullBuffer::new(has_values.finish())).filter(|nulls| nulls.null_count() > 0))
    }
}
