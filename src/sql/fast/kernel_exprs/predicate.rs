//! Comparisons and `IN` lists on codes and the numbers beside them, as SIMD kernels.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{and_kleene, not, or_kleene};
use arrow::datatypes::{DataType, Schema};
use arrow_enum_kernels::{
    Code, Comparison, Lane, Level, compare, compare_float_pairs, compare_floats,
    compare_number_pairs, compare_numbers, compare_pairs, in_range,
};
use datafusion::common::cast::{as_boolean_array, as_float64_array};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::analysis::{literal, narrowed};
use super::function;
use super::labels::Labels;
use super::{Expr, KernelExpr, Routine};
use crate::compute::{buffer_of, mask, with_codes, with_lanes};
use crate::error::Error;
use crate::sql::functions::{Codes, MemberOf, Tag};

const MAX_LISTED_NUMBERS: usize = 8;

#[derive(Debug)]
pub(super) enum Test {
    Code(Comparison, i16),
    Number(Comparison, i64),
    Float(Comparison, f64),
    /// Of codes or numbers.
    Range(RangeInclusive<i64>),
    /// A short list of wider integers, each of which costs one comparison.
    Numbers(Vec<i64>),
    Pair(Comparison),
    NumberPair(Comparison),
    /// `=` or `<>` with a string.
    Label(Comparison, Box<Labels>),
    In {
        codes: Codes,
        negated: bool,
    },
    /// Of two tests that cost less than leaving rows out of the second would.
    Both(Operator),
}

/// The test that `expr` makes, and its inputs.
pub(super) fn of(expr: &Expr, schema: &Schema) -> Option<(Test, Vec<Expr>)> {
    let codes = |expr: &Expr| {
        let expr = function::<Tag>(expr).map_or(expr, |(_, codes)| codes);
        matches!(expr.data_type(schema), Ok(DataType::Int8 | DataType::Int16))
            .then(|| Arc::clone(expr))
    };
    if let Some(list) = expr.downcast_ref::<InListExpr>() {
        let Some(input) = codes(list.expr()) else {
            let data_type = list.expr().data_type(schema).ok()?;
            let number =
                |item| number_of(literal(item).filter(|own| own.data_type() == data_type)?);
            (!list.negated() && list.len() <= MAX_LISTED_NUMBERS).then_some(())?;
            let numbers = list.list().iter().map(number).collect::<Option<_>>()?;
            return Some((Test::Numbers(numbers), vec![Arc::clone(list.expr())]));
        };
        let codes = Codes::new(list.list().iter().map(code_of).collect::<Option<_>>()?);
        return Some((Test::In { codes, negated: list.negated() }, vec![input]));
    }
    if let Some((MemberOf(members), input)) = function(expr) {
        return Some((
            Test::In { codes: Codes::new(members.sorted().into()), negated: false },
            vec![codes(input)?],
        ));
    }
    let binary = expr.downcast_ref::<BinaryExpr>()?;
    let (left, right) = (binary.left(), binary.right());
    let op = match binary.op() {
        Operator::Eq => Comparison::Eq,
        Operator::NotEq => Comparison::NotEq,
        Operator::Lt => Comparison::Lt,
        Operator::LtEq => Comparison::LtEq,
        Operator::Gt => Comparison::Gt,
        Operator::GtEq => Comparison::GtEq,
        op @ (Operator::And | Operator::Or) => return joined(left, *op, right),
        _ => return None,
    };
    if matches!(op, Comparison::Eq | Comparison::NotEq)
        && let Some((labels, inputs)) =
            Labels::of(left, right, schema).or_else(|| Labels::of(right, left, schema))
    {
        return Some((Test::Label(op, labels.into()), inputs));
    }
    let Some(value) = literal(right) else {
        let side = |side| codes(narrowed(side, schema)).filter(|_| literal(side).is_none());
        if let (Some(left), Some(right)) = (side(left), side(right)) {
            return Some((Test::Pair(op), vec![left, right]));
        }
        let data_type = left.data_type(schema).ok()?;
        let is_number = matches!(
            data_type,
            DataType::Int32
                | DataType::Int64
                | DataType::Float64
                | DataType::Date32
                | DataType::Timestamp(..)
        );
        return (is_number
            && right.data_type(schema).ok()? == data_type
            && literal(left).is_none())
        .then(|| (Test::NumberPair(op), vec![Arc::clone(left), Arc::clone(right)]));
    };
    (left.data_type(schema).ok()? == value.data_type()).then_some(())?;
    Some(match (code_of(right), value) {
        (Some(code), _) => (Test::Code(op, code), vec![codes(left)?]),
        (_, ScalarValue::Float64(float)) => (Test::Float(op, (*float)?), vec![Arc::clone(left)]),
        _ => (Test::Number(op, number_of(value)?), vec![Arc::clone(left)]),
    })
}

pub(super) fn as_test(expr: &Expr) -> Option<(&Test, &[Expr])> {
    let kernel = expr.downcast_ref::<KernelExpr>()?;
    match &*kernel.routine {
        Routine::Test(test) => Some((test, &kernel.inputs)),
        _ => None,
    }
}

/// DataFusion spells a short `IN` list as `OR`s, and a short `NOT IN` list as `AND`s.
fn joined(left: &Expr, op: Operator, right: &Expr) -> Option<(Test, Vec<Expr>)> {
    let (negated, (ours, inputs), (theirs, others)) =
        (op == Operator::And, as_test(left)?, as_test(right)?);
    let listed = |test: &Test| match test {
        Test::Code(Comparison::Eq, code) if !negated => Some(vec![*code]),
        Test::Code(Comparison::NotEq, code) if negated => Some(vec![*code]),
        Test::In { codes, negated: own } if *own == negated => Some(codes.sorted().to_vec()),
        _ => None,
    };
    if inputs == others && !is_volatile(left) {
        if let (Some(ours), Some(theirs)) = (listed(ours), listed(theirs)) {
            let codes = Codes::new([ours, theirs].concat());
            return Some((Test::In { codes, negated }, inputs.to_vec()));
        } else if let Some(range) = one_range(ours, op, theirs) {
            return Some((Test::Range(range), inputs.to_vec()));
        }
    }
    let reads_columns =
        matches!(theirs, Test::Both(_)) || others.iter().all(|input| input.is::<Column>());
    let is_plain = matches!(ours, Test::Both(_)) || inputs.iter().all(|input| input.is::<Column>());
    (reads_columns && is_plain).then(|| (Test::Both(op), vec![Arc::clone(left), Arc::clone(right)]))
}

/// The integers that pass both tests or either, if they leave no gap.
fn one_range(left: &Test, op: Operator, right: &Test) -> Option<RangeInclusive<i64>> {
    let ((a, b), (c, d)) = (left.range()?.into_inner(), right.range()?.into_inner());
    if op == Operator::And {
        return Some(a.max(c)..=b.min(d));
    }
    let touch = a <= b && c <= d && a.max(c).saturating_sub(1) <= b.min(d);
    touch.then(|| a.min(c)..=b.max(d))
}

pub(super) fn code_of(expr: &Expr) -> Option<i16> {
    match literal(expr)? {
        ScalarValue::Int8(code) => code.map(Into::into),
        ScalarValue::Int16(code) => *code,
        _ => None,
    }
}

fn number_of(value: &ScalarValue) -> Option<i64> {
    use ScalarValue::*;
    match value {
        Int32(number) | Date32(number) => number.map(Into::into),
        Int64(number) | TimestampSecond(number, _) | TimestampMillisecond(number, _) => *number,
        TimestampMicrosecond(number, _) | TimestampNanosecond(number, _) => *number,
        _ => None,
    }
}

impl Test {
    fn range(&self) -> Option<RangeInclusive<i64>> {
        let (op, number) = match self {
            Self::Code(op, code) => (op, i64::from(*code)),
            Self::Number(op, number) => (op, *number),
            Self::Range(range) => return Some(range.clone()),
            _ => return None,
        };
        Some(match op {
            Comparison::Eq => number..=number,
            Comparison::NotEq => return None,
            Comparison::Lt => i64::MIN..=number.checked_sub(1)?,
            Comparison::LtEq => i64::MIN..=number,
            Comparison::Gt => number.checked_add(1)?..=i64::MAX,
            Comparison::GtEq => number..=i64::MAX,
        })
    }

    #[recursive::recursive]
    pub(super) fn run(&self, input: &dyn Fn(usize) -> Result<ArrayRef>) -> Result<BooleanArray> {
        let (level, array) = (Level::new(), &input(0)?);
        let masked = |bitmap| mask(bitmap, array.len(), array.nulls());
        Ok(match self {
            Self::Code(op, code) => masked(
                with_codes!(array, codes => compare(level, codes, *op, Code::truncate(*code))),
            ),
            Self::Number(op, number) => masked(with_lanes!(
                array,
                values => compare_numbers(level, values, *op, Lane::from_low_bits(*number)),
                _ => return Err(Error::mismatch("integers", array.data_type()).into())
            )),
            Self::Range(range) => masked(with_lanes!(
                array,
                values => in_range(level, values, range.clone()),
                _ => return Err(Error::mismatch("integers", array.data_type()).into())
            )),
            Self::Float(op, float) => {
                let bits: &[i64] = as_float64_array(array)?.values().inner().typed_data();
                masked(compare_floats(level, bits, *op, float.to_bits().cast_signed()))
            }
            Self::Numbers(numbers) => {
                let mut found = BooleanBuffer::new_unset(array.len());
                for &number in numbers {
                    found = &found
                        | Self::Number(Comparison::Eq, number)
                            .run(&|_| Ok(Arc::clone(array)))?
                            .values();
                }
                BooleanArray::new(found, array.nulls().cloned())
            }
            Self::Pair(op) => {
                let other = input(1)?;
                let bitmap = with_codes!(array, left => {
                    with_codes!(other, right => compare_pairs(level, left, *op, right))
                });
                mask(bitmap, array.len(), NullBuffer::union(array.nulls(), other.nulls()).as_ref())
            }
            Self::NumberPair(op) => {
                let other = input(1)?;
                let unlike = || Error::mismatch(array.data_type(), other.data_type());
                let right = buffer_of(&other).filter(|_| {
                    other.data_type().primitive_width() == array.data_type().primitive_width()
                });
                let bitmap = with_lanes!(
                    array,
                    left => {
                        let is_float = array.data_type().is_floating();
                        let compare = if is_float { compare_float_pairs } else { compare_number_pairs };
                        compare(level, left, *op, right.ok_or_else(unlike)?.typed_data())
                    },
                    _ => return Err(unlike().into())
                );
                mask(bitmap, array.len(), NullBuffer::union(array.nulls(), other.nulls()).as_ref())
            }
            Self::Label(Comparison::Eq, labels) => labels.equal(array, &input(1)?)?,
            Self::Label(_, labels) => not(&labels.equal(array, &input(1)?)?)?,
            Self::In { codes, negated: false } => codes.test(array)?,
            Self::In { codes, negated: true } => {
                BooleanArray::new(!codes.test(array)?.values(), array.nulls().cloned())
            }
            Self::Both(op) => {
                let join = if *op == Operator::And { and_kleene } else { or_kleene };
                join(as_boolean_array(array)?, as_boolean_array(&input(1)?)?)?
            }
        })
    }

    pub(super) fn show(&self, inputs: &[Expr], f: &mut fmt::Formatter) -> fmt::Result {
        let first = &inputs[0];
        match self {
            Self::Code(op, code) => write!(f, "enum_compare({first} {op} {code})"),
            Self::Number(op, number) => write!(f, "enum_compare({first} {op} {number})"),
            Self::Float(op, float) => write!(f, "enum_compare({first} {op} {float})"),
            Self::Range(range) => write!(f, "enum_in({first}, {range:?})"),
            Self::Numbers(numbers) => write!(f, "enum_in({first}, {numbers:?})"),
            Self::Pair(op) | Self::NumberPair(op) | Self::Label(op, _) => {
                write!(f, "enum_compare({first} {op} {})", inputs[1])
            }
            Self::In { codes, negated } => {
                write!(f, "{}enum_in({first}, {codes:?})", if *negated { "NOT " } else { "" })
            }
            Self::Both(op) => write!(f, "({first} {op} {})", inputs[1]),
        }
    }
}
