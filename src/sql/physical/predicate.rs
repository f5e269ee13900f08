//! Comparisons and `IN` lists on enum columns, as SIMD kernels.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray, RecordBatch};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Int8Type, Int16Type, Schema};
use arrow_enum_kernels::{Code, Comparison, Level, compare, compare_pairs};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, InListExpr, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};

use crate::compute::mask;
use crate::error::Error;
use crate::sql::functions::{Codes, MemberOf};
use crate::types::nested::is_enum;

type Expr = Arc<dyn PhysicalExpr>;

/// Evaluates `$body` with the codes of an array as a slice of their width.
macro_rules! with_codes {
    ($array:expr, $codes:ident => $body:expr) => {
        match $array.data_type() {
            DataType::Int8 => {
                let $codes: &[i8] = $array.as_primitive::<Int8Type>().values();
                $body
            }
            DataType::Int16 => {
                let $codes: &[i16] = $array.as_primitive::<Int16Type>().values();
                $body
            }
            other => return Err(Error::mismatch("enum codes", other).into()),
        }
    };
}
pub(super) use with_codes;

/// The column, if `expr` is one that holds an enum.
pub(super) fn enum_column<'a>(expr: &'a Expr, schema: &Schema) -> Option<&'a Column> {
    let column = expr.downcast_ref::<Column>()?;
    schema.fields().get(column.index()).is_some_and(|field| is_enum(field)).then_some(column)
}

/// Replaces each part of a predicate that a kernel can run.
pub(super) fn on_kernels(predicate: Expr, schema: &Schema) -> Result<Transformed<Expr>> {
    predicate.transform_up(|expr| {
        Ok(match CodePredicate::of(&expr, schema) {
            Some(kernel) => Transformed::yes(Arc::new(kernel)),
            None => Transformed::no(expr),
        })
    })
}

/// A leaf, since it lives only inside the operator that runs it.
#[derive(Debug, PartialEq, Eq, Hash)]
struct CodePredicate {
    column: Column,
    test: Test,
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Test {
    Constant(Comparison, i16),
    Column(Comparison, Column),
    In { codes: Codes, negated: bool },
}

impl CodePredicate {
    fn of(expr: &Expr, schema: &Schema) -> Option<Self> {
        if let Some(list) = expr.downcast_ref::<InListExpr>() {
            let column = enum_column(list.expr(), schema)?.clone();
            let codes = Codes::new(list.list().iter().map(code_of).collect::<Option<_>>()?);
            return Some(Self { column, test: Test::In { codes, negated: list.negated() } });
        }
        if let Some(call) = expr.downcast_ref::<ScalarFunctionExpr>() {
            let codes =
                Codes::new(call.fun().inner().downcast_ref::<MemberOf>()?.0.sorted().into());
            let column = enum_column(call.args().first()?, schema)?.clone();
            return Some(Self { column, test: Test::In { codes, negated: false } });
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
            op => return Self::joined(left.downcast_ref()?, *op, right.downcast_ref()?),
        };
        let widened = |expr: &Expr| {
            let cast =
                expr.downcast_ref::<CastExpr>().filter(|cast| *cast.cast_type() == DataType::Int16);
            enum_column(cast.map_or(expr, CastExpr::expr), schema).cloned()
        };
        let (column, test) = match (enum_column(left, schema), code_of(right)) {
            (Some(column), Some(code)) => (column.clone(), Test::Constant(op, code)),
            _ => (widened(left)?, Test::Column(op, widened(right)?)),
        };
        Some(Self { column, test })
    }

    /// DataFusion spells a short `IN` list as `OR`s, and a short `NOT IN` list as `AND`s.
    fn joined(left: &Self, op: Operator, right: &Self) -> Option<Self> {
        let listed = |predicate: &Self, wanted: bool| match &predicate.test {
            Test::Constant(Comparison::Eq, code) if !wanted => Some(vec![*code]),
            Test::Constant(Comparison::NotEq, code) if wanted => Some(vec![*code]),
            Test::In { codes, negated } if *negated == wanted => Some(codes.sorted().to_vec()),
            _ => None,
        };
        let negated = match op {
            Operator::Or => false,
            Operator::And => true,
            _ => return None,
        };
        let codes = Codes::new([listed(left, negated)?, listed(right, negated)?].concat());
        (left.column == right.column)
            .then(|| Self { column: left.column.clone(), test: Test::In { codes, negated } })
    }
}

fn code_of(expr: &Expr) -> Option<i16> {
    match expr.downcast_ref::<Literal>()?.value() {
        ScalarValue::Int8(code) => code.map(Into::into),
        ScalarValue::Int16(code) => *code,
        _ => None,
    }
}

impl PhysicalExpr for CodePredicate {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(true)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let (array, rows) = (batch.column(self.column.index()), batch.num_rows());
        let result = match &self.test {
            Test::Constant(op, code) => mask(
                with_codes!(array, codes => compare(Level::new(), codes, *op, Code::truncate(*code))),
                rows,
                array.nulls(),
            ),
            Test::Column(op, other) => {
                let other = batch.column(other.index());
                let bitmap = with_codes!(array, left => with_codes!(other, right => compare_pairs(Level::new(), left, *op, right)));
                mask(bitmap, rows, NullBuffer::union(array.nulls(), other.nulls()).as_ref())
            }
            Test::In { codes, negated: false } => codes.test(array)?,
            Test::In { codes, negated: true } => {
                BooleanArray::new(!codes.test(array)?.values(), array.nulls().cloned())
            }
        };
        Ok(ColumnarValue::Array(Arc::new(result)))
    }

    fn children(&self) -> Vec<&Expr> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Expr>) -> Result<Expr> {
        Ok(self)
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for CodePredicate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let column = &self.column;
        match &self.test {
            Test::Constant(op, code) => write!(f, "enum_compare({column} {op} {code})"),
            Test::Column(op, other) => write!(f, "enum_compare({column} {op} {other})"),
            Test::In { codes, negated } => {
                write!(f, "{}enum_in({column}, {codes:?})", if *negated { "NOT " } else { "" })
            }
        }
    }
}
