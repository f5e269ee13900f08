//! `mode` and `percentile_disc`, which need only a count a member.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Field, FieldRef, Int16Type, Int64Type};
use arrow_enum_kernels::{Code, Level, counts};
use datafusion::common::cast::as_list_array;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Signature};
use datafusion::physical_expr::expressions::Literal;

use super::any_arguments;
use crate::array::validity_of;
use crate::compute::with_codes;

/// Lowering leaves a call three arguments: codes in order, a fraction, and whether to descend.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) enum Ordered {
    Mode,
    Percentile,
}

impl AggregateUDFImpl for Ordered {
    fn name(&self) -> &str {
        match self {
            Self::Mode => "mode",
            Self::Percentile => "percentile_disc",
        }
    }

    fn signature(&self) -> &Signature {
        any_arguments()
    }

    fn return_type(&self, args: &[DataType]) -> Result<DataType> {
        Ok(args.first().cloned().unwrap_or(DataType::Null))
    }

    fn supports_within_group_clause(&self) -> bool {
        true
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let list = |name, item| {
            Arc::new(Field::new(
                format_state_name(args.name, name),
                DataType::new_list(item, true),
                true,
            ))
        };
        Ok(vec![list("codes", DataType::Int16), list("counts", DataType::Int64)])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let constant =
            |index: usize| Some(args.exprs.get(index)?.downcast_ref::<Literal>()?.value());
        let (
            Some(&ScalarValue::Float64(Some(fraction))),
            Some(&ScalarValue::Boolean(Some(descending))),
        ) = (constant(1), constant(2))
        else {
            return plan_err!("{} takes an enum", self.name());
        };
        let (data_type, is_distinct) = (args.return_field.data_type().clone(), args.is_distinct);
        Ok(Box::new(Counts {
            of: *self,
            fraction,
            descending,
            is_distinct,
            data_type,
            rows: BTreeMap::new(),
        }))
    }
}

#[derive(Debug)]
struct Counts {
    of: Ordered,
    fraction: f64,
    descending: bool,
    is_distinct: bool,
    data_type: DataType,
    rows: BTreeMap<i16, i64>,
}

impl Counts {
    fn add(&mut self, values: &[ArrayRef], sign: i64) -> Result<()> {
        let Some(values) = values.first() else { return Ok(()) };
        with_codes!(values, codes => {
            for (code, rows) in counts(Level::new(), codes, validity_of(values.nulls()), &[]) {
                *self.rows.entry(code.widen()).or_default() += sign * rows as i64;
            }
        });
        Ok(())
    }
}

impl Accumulator for Counts {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(values, 1)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(values, -1)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let weight = |(&code, &rows): (&i16, &i64)| {
            (rows > 0).then_some((code, if self.is_distinct { 1 } else { rows }))
        };
        let mut runs: Vec<_> = self.rows.iter().filter_map(weight).collect();
        if self.descending {
            runs.reverse();
        }
        let found = match self.of {
            // Of equals, `min_by_key` takes the first.
            Ordered::Mode => runs.iter().min_by_key(|(_, rows)| -rows),
            Ordered::Percentile => {
                let mut wanted = (self.fraction
                    * runs.iter().map(|(_, rows)| rows).sum::<i64>() as f64)
                    .ceil() as i64;
                let reaches = |(_, rows): &&(i16, i64)| {
                    wanted -= rows;
                    wanted <= 0
                };
                runs.iter().find(reaches).or(runs.last())
            }
        };
        ScalarValue::Int16(found.map(|&(code, _)| code)).cast_to(&self.data_type)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let (codes, rows): (Vec<_>, Vec<_>) =
            self.rows.iter().map(|(&code, &rows)| (code.into(), rows.into())).unzip();
        let list = |items: &[_], data_type| {
            ScalarValue::List(ScalarValue::new_list_nullable(items, &data_type))
        };
        Ok(vec![list(&codes, DataType::Int16), list(&rows, DataType::Int64)])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let [codes, rows] = datafusion::common::utils::take_function_args(self.of.name(), states)?;
        for (codes, rows) in
            as_list_array(codes)?.iter().flatten().zip(as_list_array(rows)?.iter().flatten())
        {
            for (&code, rows) in codes
                .as_primitive::<Int16Type>()
                .values()
                .iter()
                .zip(rows.as_primitive::<Int64Type>().values())
            {
                *self.rows.entry(code).or_default() += rows;
            }
        }
        Ok(())
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.rows.len() * 2 * size_of::<(i16, i64)>()
    }
}
