//! Sums, differences and products of decimals whose values fit in 64 bits, as prices do.
//!
//! Those cannot overflow 128 bits, so no row needs arrow's checked multiplication. A batch with a
//! larger value is left to arrow.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, RecordBatch};
use arrow::buffer::NullBuffer;
use arrow::compute::kernels::numeric::{add, mul, sub};
use arrow::datatypes::{DECIMAL128_MAX_SCALE, DataType, Decimal128Type, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, Literal};

use super::Expr;

#[derive(Debug)]
pub(super) struct Arithmetic {
    pub(super) op: Operator,
    /// What each term is multiplied by to have the scale of their sum. A product has none.
    factors: Option<[i64; 2]>,
}

impl Arithmetic {
    /// The operation that `expr` is, and its two sides.
    pub(super) fn of(expr: &Expr, schema: &Schema) -> Option<(Self, Vec<Expr>)> {
        let binary =
            expr.downcast_ref::<BinaryExpr>().filter(|own| own.op().is_numerical_operators())?;
        let (left, op, right) = (binary.left(), *binary.op(), binary.right());
        let scale_of = |expr: &Expr| match expr.data_type(schema).ok()? {
            DataType::Decimal128(_, scale) => Some(i16::from(scale)),
            _ => None,
        };
        let (theirs, ours, scale) = (scale_of(right)?, scale_of(left)?, scale_of(expr)?);
        let factor = |own: i16| 10i64.checked_pow((scale - own).try_into().ok()?);
        let factors = match op {
            Operator::Plus => Some([factor(ours)?, factor(theirs)?]),
            Operator::Minus => Some([factor(ours)?, -factor(theirs)?]),
            Operator::Multiply if scale == ours + theirs => None,
            _ => return None,
        };
        Some((Self { op, factors }, vec![Arc::clone(left), Arc::clone(right)]))
    }

    pub(super) fn run(
        &self,
        sides: &[Expr],
        batch: &RecordBatch,
        data_type: &DataType,
    ) -> Result<ArrayRef> {
        let (left, right) = (sides[0].evaluate(batch)?, sides[1].evaluate(batch)?);
        let rows = batch.num_rows();
        let times = |ours: i64, theirs: i64| i128::from(ours) * i128::from(theirs);
        let values = Side::of(&left).zip(Side::of(&right)).and_then(|sides| match self.factors {
            Some([a, b]) => combined(sides, rows, |ours, theirs| times(ours, a) + times(theirs, b)),
            None => combined(sides, rows, times),
        });
        if let Some(values) = values {
            return Ok(Arc::new(values.with_data_type(data_type.clone())));
        }
        let checked = match self.op {
            Operator::Plus => add,
            Operator::Minus => sub,
            _ => mul,
        };
        Ok(checked(&left.into_array(rows)?, &right.into_array(rows)?)?)
    }
}

struct Side<'a> {
    /// One for each row, or one for all.
    values: &'a [i128],
    nulls: Option<&'a NullBuffer>,
}

impl<'a> Side<'a> {
    /// `None` for a constant NULL.
    fn of(side: &'a ColumnarValue) -> Option<Self> {
        match side {
            ColumnarValue::Array(array) => Some(Self {
                values: array.as_primitive_opt::<Decimal128Type>()?.values(),
                nulls: array.nulls(),
            }),
            ColumnarValue::Scalar(ScalarValue::Decimal128(Some(value), ..)) => {
                Some(Self { values: std::slice::from_ref(value), nulls: None })
            }
            ColumnarValue::Scalar(_) => None,
        }
    }

    fn get(&self, row: usize) -> i128 {
        self.values[row.min(self.values.len() - 1)]
    }
}

/// `None` if some value does not fit.
fn combined(
    (left, right): (Side, Side),
    rows: usize,
    combine: impl Fn(i64, i64) -> i128,
) -> Option<Decimal128Array> {
    let mut lost_bits = 0;
    let mut narrow = |value: i128| {
        lost_bits |= (value >> 64) as i64 ^ (value as i64 >> 63);
        value as i64
    };
    let values = (0..rows).map(|row| combine(narrow(left.get(row)), narrow(right.get(row))));
    let values = Vec::from_iter(values);
    (lost_bits == 0)
        .then(|| Decimal128Array::new(values.into(), NullBuffer::union(left.nulls, right.nulls)))
}

/// Whether this is an operation on decimals whose constants and precisions keep it within 128 bits.
pub(super) fn cannot_overflow(binary: &BinaryExpr, schema: &Schema) -> bool {
    result_bound(binary, schema).is_some_and(|(digits, _)| digits < 1e38)
}

/// A number that the digits of a result stay below, also before it is divided, and its scale.
#[recursive::recursive]
fn result_bound(binary: &BinaryExpr, schema: &Schema) -> Option<(f64, i32)> {
    let ten_to = |power: i32| 10f64.powi(power);
    let bound = |side: &Expr| {
        if let Some(binary) = side.downcast_ref() {
            return result_bound(binary, schema);
        }
        let DataType::Decimal128(precision, scale) = side.data_type(schema).ok()? else {
            return None;
        };
        let digits = match side.downcast_ref().map(Literal::value) {
            Some(ScalarValue::Decimal128(Some(value), ..)) => value.unsigned_abs() as f64 + 1.0,
            _ => ten_to(precision.into()),
        };
        Some((digits, i32::from(scale)))
    };
    let ((right, theirs), (left, ours)) = (bound(binary.right())?, bound(binary.left())?);
    match binary.op() {
        Operator::Plus | Operator::Minus => {
            let scale = ours.max(theirs);
            Some((left * ten_to(scale - ours) + right * ten_to(scale - theirs), scale))
        }
        Operator::Multiply => Some((left * right, ours + theirs)),
        // arrow gives a quotient four more digits.
        Operator::Divide if theirs >= 0 => {
            let scale = (ours + 4).min(DECIMAL128_MAX_SCALE.into());
            Some((left * ten_to(scale - ours + theirs), scale))
        }
        _ => None,
    }
}
