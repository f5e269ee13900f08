//! Aggregates without keys. DataFusion's accumulators get only the rows that count.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Lane, Level, max, min, sum};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, ColumnarValue};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{
    AggregateExec, create_accumulators, finalize_aggregation,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::Source;
use super::call::{Call, Simple};
use crate::array::validity_of;
use crate::compute::{Selection, with_codes, with_lanes};
use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exec::{Kernel, KernelExec, Start, reads_files};
use crate::sql::fast::task::Batches;

pub(super) fn replace(plan: &Plan, stock: &AggregateExec) -> Result<Option<Plan>> {
    let source = Source::of(stock);
    let calls = Call::all(stock, &source, |_, data_type| data_type.is_primitive())?;
    // DataFusion tells a scan the extremes so far, and the scan skips what cannot beat them.
    let prunes = !plan.dynamic_expressions_produced().is_empty() && reads_files(stock.input())?;
    let gains =
        |call: &Call| call.filter.is_some() || call.simple.is_some() && !call.arguments.is_empty();
    if prunes
        || !calls.iter().any(gains)
        || calls.iter().any(|call| !call.stock.order_bys().is_empty())
    {
        return Ok(None);
    }
    Ok(Some(KernelExec::plan(plan, Totals { stock: stock.clone(), source, calls })))
}

#[derive(Debug)]
struct Totals {
    stock: AggregateExec,
    source: Source,
    calls: Vec<Call>,
}

impl Kernel for Totals {
    fn name(&self) -> &'static str {
        "EnumAggregateExec"
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let (mut input, reservation) = (start.input(&self.source.rows)?, start.task.reservation());
        let mut accumulators = create_accumulators(self.stock.aggr_expr())?;
        let row = async move {
            while let Some(batch) = input.try_next().await? {
                let mut size = 0;
                for (call, accumulator) in self.calls.iter().zip(&mut accumulators) {
                    update(call, accumulator.as_mut(), &batch)?;
                    size += if call.simple.is_some() { 0 } else { accumulator.size() };
                }
                if size > reservation.size() {
                    reservation.try_resize(size)?;
                }
            }
            let columns = finalize_aggregation(&mut accumulators, self.stock.mode())?;
            Ok(RecordBatch::try_new(self.stock.schema(), columns)?)
        };
        Ok(stream::once(row).boxed())
    }
}

fn update(call: &Call, accumulator: &mut dyn Accumulator, batch: &RecordBatch) -> Result<()> {
    let kept = call.selection(batch)?;
    let rows = kept.as_ref().map_or(batch.num_rows(), Selection::count);
    if call.else_zero && rows < batch.num_rows() {
        accumulator.update_batch(&[ScalarValue::new_zero(&call.argument_type)?.to_array()?])?;
    }
    if rows == 0 {
        return Ok(());
    }
    let one = |number: i64| [Arc::new(Int64Array::from_value(number, 1)) as ArrayRef];
    let values = call.kept_values(batch, kept.as_ref())?;
    let is_integer_sum =
        call.simple == Some(Simple::Sum) && *call.stock.field().data_type() == DataType::Int64;
    match (call.simple, values.as_slice()) {
        (Some(Simple::Count), []) => accumulator.merge_batch(&one(rows as i64)),
        (_, [ColumnarValue::Scalar(ScalarValue::Int64(Some(each)))]) if is_integer_sum => {
            accumulator.update_batch(&one(each.wrapping_mul(rows as i64)))
        }
        (Some(kind), [value]) => {
            let mut value = value.to_array(rows)?;
            if value.null_count() == rows {
                return Ok(());
            } else if is_integer_sum {
                if let Some(nulls) = value.nulls() {
                    value = Selection::new(nulls.inner().clone()).of(&value)?;
                }
                with_lanes!(&value, values => return accumulator.update_batch(&one(sum(Level::new(), values))), _ => ());
            } else if matches!(kind, Simple::Min | Simple::Max)
                && matches!(value.data_type(), DataType::Int8 | DataType::Int16)
            {
                let validity = validity_of(value.nulls());
                let extreme = with_codes!(value, codes => {
                    let extreme = if kind == Simple::Min { min } else { max };
                    extreme(Level::new(), codes, validity).map(Lane::to_wide)
                });
                [value] = one(extreme.unwrap_or_default());
            }
            accumulator.update_batch(&[if kind == Simple::Count {
                value
            } else {
                cast(&value, &call.argument_type)?
            }])
        }
        _ => accumulator.update_batch(
            &values.iter().map(|value| value.to_array(rows)).collect::<Result<Vec<_>>>()?,
        ),
    }
}
