//! Counts, sums, means, variances and extremes, kept in an array by slot.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, RecordBatch, UInt64Array,
};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type};
use arrow_enum_kernels::{Lane, Level, compress};
use datafusion::common::{Result, internal_err};

use super::call::{Call, Simple};
use crate::array::set_bits;
use crate::compute::{Selection, with_lanes};
use crate::sql::fast::slots::narrowed;

pub(super) fn is_folded(kind: Simple, argument: &DataType) -> bool {
    use DataType::*;
    match kind {
        Simple::Count => argument.is_primitive() || argument.is_string(),
        Simple::Sum => matches!(argument, Int64 | Float64 | Decimal128(..)),
        Simple::Avg | Simple::Spread => *argument == Float64,
        Simple::Min | Simple::Max => {
            argument.is_signed_integer() || matches!(argument, Date32 | Timestamp(..))
        }
    }
}

pub(super) struct Fold {
    kind: Simple,
    totals: Totals,
    /// The values that a slot has had. If [`counts_down`], it is relative to the slot's rows, and
    /// so stays empty until a NULL comes.
    present: Vec<i64>,
}

enum Totals {
    None,
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Decimals(Vec<i128>),
    Moments(Vec<Moments>),
}

/// Sums of the distances from a group's first value, so that a large mean costs no precision.
#[derive(Clone, Copy)]
struct Moments {
    /// NaN until there is a value.
    first: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    fn with(self, value: f64) -> Self {
        let first = if self.first.is_nan() { value } else { self.first };
        let distance = value - first;
        Self { first, sum: self.sum + distance, squares: self.squares + distance * distance }
    }

    /// The mean of `count` values, and the sum of their squared distances from it.
    fn centred(self, count: i64) -> (f64, f64) {
        if count == 0 {
            return (0.0, 0.0);
        }
        let shift = self.sum / count as f64;
        let squares = self.squares - self.sum * shift;
        (self.first + shift, if squares < 0.0 { 0.0 } else { squares })
    }
}

/// Whether every row gives a value unless it is NULL.
fn counts_down(call: &Call) -> bool {
    call.filter.is_none() || call.else_zero
}

impl Fold {
    /// The most that a slot takes.
    pub(super) fn bytes(kind: Simple) -> usize {
        size_of::<i64>()
            + if kind == Simple::Spread { size_of::<Moments>() } else { size_of::<i128>() }
    }

    pub(super) fn new(kind: Simple, call: &Call, slots: usize) -> Self {
        let totals = match (kind, &call.argument_type) {
            (Simple::Count, _) => Totals::None,
            (Simple::Min, _) => Totals::Integers(vec![i64::MAX; slots]),
            (Simple::Max, _) => Totals::Integers(vec![i64::MIN; slots]),
            (Simple::Spread, _) => {
                Totals::Moments(vec![Moments { first: f64::NAN, sum: 0.0, squares: 0.0 }; slots])
            }
            (_, DataType::Float64) => Totals::Floats(vec![0.0; slots]),
            (_, DataType::Decimal128(..)) => Totals::Decimals(vec![0; slots]),
            _ => Totals::Integers(vec![0; slots]),
        };
        Self { kind, totals, present: Vec::new() }
    }

    /// `slots` has the slot of each row, which is below `count`.
    pub(super) fn update(
        &mut self,
        call: &Call,
        batch: &RecordBatch,
        slots: &[u32],
        count: usize,
    ) -> Result<()> {
        let only = |slots: &[u32], rows: &_| -> ScalarBuffer<u32> {
            Buffer::from_vec(compress::<i32>(
                Level::new(),
                bytemuck::cast_slice(slots),
                set_bits(rows),
            ))
            .into()
        };
        let kept = call.selection(batch)?;
        let kept_slots = kept.as_ref().map(|kept| only(slots, kept.rows()));
        let slots = kept_slots.as_deref().unwrap_or(slots);
        if slots.is_empty() {
            return Ok(());
        }
        let mut values = call
            .kept_values(batch, kept.as_ref())?
            .pop()
            .map(|value| value.into_array(slots.len()))
            .transpose()?;
        let nulls = values
            .as_ref()
            .and_then(|values| values.nulls().filter(|nulls| nulls.null_count() > 0).cloned());
        let valid_slots = nulls.as_ref().map(|nulls| only(slots, nulls.inner()));
        let mut tally = |slots: &[u32], step: i64| {
            self.present.resize(count, 0);
            slots.iter().for_each(|&slot| self.present[slot as usize] += step);
        };
        match &nulls {
            _ if !counts_down(call) => tally(valid_slots.as_deref().unwrap_or(slots), 1),
            Some(nulls) => tally(&only(slots, &!nulls.inner()), -1),
            None => {}
        }
        if self.kind == Simple::Count {
            return Ok(());
        }
        if let (Some(values), Some(nulls)) = (&mut values, nulls) {
            *values = Selection::new(nulls.into_inner()).of(values)?;
        }
        values.map_or(Ok(()), |values| self.add(valid_slots.as_deref().unwrap_or(slots), &values))
    }

    fn add(&mut self, slots: &[u32], values: &dyn Array) -> Result<()> {
        let unexpected = || internal_err!("cannot fold {}", values.data_type());
        match (&mut self.totals, self.kind, values.data_type()) {
            (Totals::Decimals(totals), ..) => {
                fold(
                    totals,
                    slots,
                    values.as_primitive::<Decimal128Type>().values(),
                    i128::wrapping_add,
                );
            }
            (Totals::Floats(totals), _, DataType::Float64) => {
                fold(totals, slots, values.as_primitive::<Float64Type>().values(), |sum, value| {
                    sum + value
                });
            }
            (Totals::Floats(totals), _, DataType::Float32) => {
                fold(totals, slots, values.as_primitive::<Float32Type>().values(), |sum, value| {
                    sum + f64::from(value)
                });
            }
            (Totals::Floats(totals), ..) => with_lanes!(
                values,
                values => fold(totals, slots, values, |sum, value| sum + value.to_wide() as f64),
                _ => return unexpected()
            ),
            (Totals::Integers(totals), kind, _) => with_lanes!(
                values,
                values => match kind {
                    Simple::Min => fold(totals, slots, values, |low, value| low.min(value.to_wide())),
                    Simple::Max => fold(totals, slots, values, |high, value| high.max(value.to_wide())),
                    _ => fold(totals, slots, values, |sum, value| sum.wrapping_add(value.to_wide())),
                },
                _ => return unexpected()
            ),
            (Totals::Moments(totals), ..) => {
                let values = cast(values, &DataType::Float64)?;
                fold(totals, slots, values.as_primitive::<Float64Type>().values(), Moments::with);
            }
            (Totals::None, ..) => {}
        }
        Ok(())
    }

    /// DataFusion's state for the slots `used`. `rows` has the number of rows in every slot.
    pub(super) fn state(&self, call: &Call, used: &[u32], rows: &[i64]) -> Result<Vec<ArrayRef>> {
        fn of<T: Copy>(all: &[T], used: &[u32]) -> Vec<T> {
            used.iter().map(|&slot| all[slot as usize]).collect()
        }
        let counts = used.iter().map(|&slot| slot as usize).map(|slot| {
            self.present.get(slot).unwrap_or(&0) + if counts_down(call) { rows[slot] } else { 0 }
        });
        let counts: Vec<_> = counts.collect();
        let nulls = counts
            .contains(&0)
            .then(|| counts.iter().map(|&count| count > 0).collect::<NullBuffer>());
        let result = call.stock.field().data_type().clone();
        let totals: ArrayRef = match &self.totals {
            Totals::None => return Ok(vec![Arc::new(Int64Array::from(counts))]),
            Totals::Moments(totals) => {
                let centred = of(totals, used)
                    .into_iter()
                    .zip(&counts)
                    .map(|(own, &count)| own.centred(count));
                let (means, squares): (Vec<_>, Vec<_>) = centred.unzip();
                let counts = UInt64Array::new(Buffer::from_vec(counts).into(), None);
                let [means, squares] =
                    [means, squares].map(|own| Arc::new(Float64Array::from(own)) as _);
                return Ok(vec![Arc::new(counts), means, squares]);
            }
            Totals::Integers(totals) => {
                narrowed(Int64Array::new(of(totals, used).into(), nulls.clone()), &result)?
            }
            Totals::Floats(totals) => {
                Arc::new(Float64Array::new(of(totals, used).into(), nulls.clone()))
            }
            Totals::Decimals(totals) => Arc::new(
                Decimal128Array::new(of(totals, used).into(), nulls.clone()).with_data_type(result),
            ),
        };
        Ok(match self.kind {
            Simple::Avg => {
                vec![Arc::new(UInt64Array::new(Buffer::from_vec(counts).into(), nulls)), totals]
            }
            _ => vec![totals],
        })
    }
}

#[inline(never)]
fn fold<Total: Copy, Value: Copy>(
    totals: &mut [Total],
    slots: &[u32],
    values: &[Value],
    add: impl Fn(Total, Value) -> Total,
) {
    for (&slot, &value) in slots.iter().zip(values) {
        let total = &mut totals[slot as usize];
        *total = add(*total, value);
    }
}
