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
use crate::sql::functions::{Codes, MemberOf, Tag};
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

#[derive(Debug, PartialEq, Eq, Hash)]
struct CodePredicate {
    /// The enum column, and a second for [`Test::Column`]. As children, since `CASE` renumbers them.
    columns: Vec<Expr>,
    test: Arc<Test>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Test {
    Constant(Comparison, i16),
    Column(Comparison),
    In { codes: Codes, negated: bool },
}

impl CodePredicate {
    fn new(columns: &[&Column], test: Test) -> Self {
        let columns = columns.iter().map(|&column| Arc::new(column.clone()) as _).collect();
        Self { columns, test: Arc::new(test) }
    }

    fn of(expr: &Expr, schema: &Schema) -> Option<Self> {
        if let Some(list) = expr.downcast_ref::<InListExpr>() {
            let column = enum_column(list.expr(), schema)?;
            let codes = Codes::new(list.list().iter().map(code_of).collect::<Option<_>>()?);
            return Some(Self::new(&[column], Test::In { codes, negated: list.negated() }));
        }
        if let Some(call) = expr.downcast_ref::<ScalarFunctionExpr>() {
            let codes =
                Codes::new(call.fun().inner().downcast_ref::<MemberOf>()?.0.sorted().into());
            let column = enum_column(call.args().first()?, schema)?;
            return Some(Self::new(&[column], Test::In { codes, negated: false }));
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
            let tag = expr.downcast_ref::<ScalarFunctionExpr>();
            let tag = tag.filter(|call| call.fun().inner().is::<Tag>());
            let expr = tag.and_then(|call| call.args().first()).unwrap_or(expr);
            let cast =
                expr.downcast_ref::<CastExpr>().filter(|cast| *cast.cast_type() == DataType::Int16);
            enum_column(cast.map_or(expr, CastExpr::expr), schema).cloned()
        };
        Some(match (enum_column(left, schema), code_of(right)) {
            (Some(column), Some(code)) => Self::new(&[column], Test::Constant(op, code)),
            _ => Self::new(&[&widened(left)?, &widened(right)?], Test::Column(op)),
        })
    }

    /// DataFusion spells a short `IN` list as `OR`s, and a short `NOT IN` list as `AND`s.
    fn joined(left: &Self, op: Operator, right: &Self) -> Option<Self> {
        let listed = |predicate: &Self, wanted: bool| match &*predicate.test {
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
        let test = Arc::new(Test::In { codes, negated });
        (left.columns == right.columns).then(|| Self { columns: left.columns.clone(), test })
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
        let rows = batch.num_rows();
        let column = |index: usize| self.columns[index].evaluate(batch)?.into_array(rows);
        let array = &column(0)?;
        let result = match &*self.test {
            Test::Constant(op, code) => mask(
                with_codes!(array, codes => compare(Level::new(), codes, *op, Code::truncate(*code))),
                rows,
                array.nulls(),
            ),
            Test::Column(op) => {
                let other = column(1)?;
                let bitmap = with_codes!(array, left => {
                    with_codes!(other, right => compare_pairs(Level::new(), left, *op, right))
                });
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
        self.columns.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, columns: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(Self { columns, test: Arc::clone(&self.test) }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for CodePredicate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let column = &self.columns[0];
        match &*self.test {
            Test::Constant(op, code) => write!(f, "enum_compare({column} {op} {code})"),
            Test::Column(op) => write!(f, "enum_compare({column} {op} {})", self.columns[1]),
            Test::In { codes, negated } => {
                write!(f, "{}enum_in({column}, {codes:?})", if *negated { "NOT " } else { "" })
            }
        }
    }
}
