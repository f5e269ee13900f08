//! What can be known of a physical expression before it runs.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr,
    Literal, NegativeExpr, NotExpr, TryCastExpr,
};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::decimal::cannot_overflow;
use super::{Expr, function};
use crate::sql::functions::{EnumCast, MemberOf, Tag};
use crate::types::nested::is_enum;

pub(super) fn literal(expr: &Expr) -> Option<&ScalarValue> {
    expr.downcast_ref::<Literal>().map(Literal::value)
}

/// `expr` with what `column` gives for the number of each column. It is the one way in which an
/// expression is moved past a projection or a join.
///
/// `None` if a node of either is of an unknown kind, such as a lambda, whose variables are numbered
/// too. `None` also if it would grow by much, as it can triple with each projection.
pub(in crate::sql::fast) fn with_columns(
    expr: &Expr,
    column: impl Fn(usize) -> Expr,
) -> Option<Expr> {
    let mut added = 0;
    let replaced = all_parts(expr, is_known).then(|| Arc::clone(expr))?.transform_up(|part| {
        let Some(old) = part.downcast_ref::<Column>() else { return Ok(Transformed::no(part)) };
        let new = column(old.index());
        new.apply(|part| {
            let is_movable = is_known(part) && !part.is_volatile_node();
            added += if is_movable { part.children().len() } else { MAX_GROWTH + 1 };
            Ok(if added > MAX_GROWTH {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        })?;
        Ok(Transformed::yes(new))
    });
    Some(replaced.ok()?.data).filter(|_| added <= MAX_GROWTH)
}

/// The nodes that inlining one projection may add to an expression.
const MAX_GROWTH: usize = 128;

/// An expression over the columns of a projection, as one over its input.
pub(in crate::sql::fast) fn inlined(expr: &Expr, projection: &ProjectionExprs) -> Option<Expr> {
    with_columns(expr, |index| Arc::clone(&projection.as_ref()[index].expr))
}

/// Whether the node reads the batch only through its children, or is a column.
pub(super) fn is_known(part: &Expr) -> bool {
    is_pure(part)
        || part.is::<Column>()
        || part.is::<ScalarFunctionExpr>()
        || part.is::<ScalarSubqueryExpr>()
}

/// The enums that alone decide the value of `expr`, or `None` if anything else does too.
pub(in crate::sql::fast) fn enum_inputs(expr: &Expr, schema: &Schema) -> Option<Vec<Expr>> {
    let mut inputs = Vec::new();
    gather(expr, schema, &mut inputs).then_some(inputs)
}

#[recursive::recursive]
fn gather(expr: &Expr, schema: &Schema, inputs: &mut Vec<Expr>) -> bool {
    let is_input = match expr.downcast_ref::<Column>() {
        Some(column) => schema.fields().get(column.index()).is_some_and(|field| is_enum(field)),
        None => function::<EnumCast>(expr).is_some_and(|(cast, value)| {
            let is_stored = value.is::<Column>() && !is_enum(&cast.from);
            is_enum(&cast.to) && is_stored
        }),
    };
    if is_input && !inputs.contains(expr) {
        inputs.push(Arc::clone(expr));
    }
    is_input
        || is_pure(expr) && expr.children().into_iter().all(|child| gather(child, schema, inputs))
}

/// Other nodes, such as a dynamic filter or a subquery, have inputs that are not their children.
fn is_pure(expr: &Expr) -> bool {
    is_logic(expr)
        || expr.is::<BinaryExpr>()
        || expr.is::<CastExpr>()
        || expr.is::<TryCastExpr>()
        || expr.is::<LikeExpr>()
        || expr.is::<NegativeExpr>()
        || expr.is::<ScalarFunctionExpr>()
            && !expr.is_volatile_node()
            && !expr.children().is_empty()
}

/// Whether `expr` is a function of its columns alone.
pub(in crate::sql::fast) fn is_plain(expr: &Expr) -> bool {
    all_parts(expr, |part| is_pure(part) || part.is::<Column>())
}

fn all_parts(expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(!test(part))).is_ok_and(|found| !found)
}

fn is_logic(expr: &Expr) -> bool {
    expr.is::<Literal>()
        || expr.is::<CaseExpr>()
        || expr.is::<InListExpr>()
        || expr.is::<NotExpr>()
        || expr.is::<IsNullExpr>()
        || expr.is::<IsNotNullExpr>()
}

/// `expr` over a batch whose columns are the values of `inputs`.
pub(in crate::sql::fast) fn over_columns(expr: &Expr, inputs: &[Expr]) -> Result<Expr> {
    let replaced = Arc::clone(expr).transform_down(|part| {
        Ok(match inputs.iter().position(|input| input.eq(&part)) {
            Some(index) => {
                let column = Arc::new(Column::new("member", index));
                Transformed::new(column as Expr, true, TreeNodeRecursion::Jump)
            }
            None => Transformed::no(part),
        })
    });
    Ok(replaced?.data)
}

/// The operand, if `expr` only casts a number to a wider type, and else `expr`.
pub(in crate::sql::fast) fn narrowed<'a>(expr: &'a Expr, schema: &Schema) -> &'a Expr {
    use DataType::*;
    let Some(cast) = expr.downcast_ref::<CastExpr>() else { return expr };
    match (cast.expr().data_type(schema), cast.cast_type()) {
        (Ok(Int8), Int16) | (Ok(Int8 | Int16), Int32) | (Ok(Int8 | Int16 | Int32), Int64) => {
            cast.expr()
        }
        (Ok(Int8 | Int16 | Int32 | Int64 | Float32), Float64) => cast.expr(),
        _ => expr,
    }
}

/// The place of the column that `expr` is or widens.
pub(in crate::sql::fast) fn widened_column(expr: &Expr, schema: &Schema) -> Option<usize> {
    narrowed(expr, schema).downcast_ref().map(Column::index)
}

/// Whether `expr` is cheap and cannot fail, so that it may run on rows that nobody asked about.
pub(in crate::sql::fast) fn is_total(expr: &Expr, schema: &Schema) -> bool {
    !is_volatile(expr) && all_parts(expr, |part| is_total_node(part, schema))
}

/// As [`is_total`], but it may also do costly things to text.
pub(in crate::sql::fast) fn cannot_fail(expr: &Expr, schema: &Schema) -> bool {
    !is_volatile(expr)
        && all_parts(expr, |part| is_total_node(part, schema) || is_text_function(part, schema))
}

/// Whether a function of an enum may run for members that no row has.
pub(super) fn suits_any_member(expr: &Expr, schema: &Schema) -> bool {
    all_parts(expr, |part| {
        is_total_node(part, schema)
            || is_text_function(part, schema)
            || function::<EnumCast>(part).is_some()
    })
}

fn is_text_function(part: &Expr, schema: &Schema) -> bool {
    let is_text = |part: &Expr| part.data_type(schema).is_ok_and(|known| known.is_string());
    if let Some(call) = part.downcast_ref::<ScalarFunctionExpr>() {
        TEXT_FUNCTIONS.contains(&call.name())
    } else if let Some(like) = part.downcast_ref::<LikeExpr>() {
        like.pattern().is::<Literal>()
    } else if let Some(binary) = part.downcast_ref::<BinaryExpr>() {
        *binary.op() == Operator::StringConcat && is_text(part)
    } else {
        part.downcast_ref::<CastExpr>().is_some_and(|cast| is_text(cast.expr()) && is_text(part))
    }
}

/// These have a value for all their arguments.
const TEXT_FUNCTIONS: [&str; 19] = [
    "btrim",
    "character_length",
    "concat",
    "concat_ws",
    "contains",
    "ends_with",
    "initcap",
    "left",
    "lower",
    "ltrim",
    "md5",
    "octet_length",
    "replace",
    "reverse",
    "right",
    "rtrim",
    "starts_with",
    "strpos",
    "upper",
];

fn is_total_node(part: &Expr, schema: &Schema) -> bool {
    // A scan casts a column whose field differs from the table's only in its metadata.
    let keeps_type = |cast: &CastExpr| {
        cast.expr().data_type(schema).is_ok_and(|own| own.is_integer() && own == *cast.cast_type())
    };
    let is_to_decimal = |cast: &CastExpr| match (cast.expr().data_type(schema), cast.cast_type()) {
        (Ok(DataType::Int32), DataType::Decimal128(precision, 0)) => *precision >= 10,
        (Ok(own), DataType::Decimal128(precision, 0)) => own.is_integer() && *precision >= 20,
        _ => false,
    };
    is_logic(part)
        || part.is::<Column>()
        || !Arc::ptr_eq(narrowed(part, schema), part)
        || part.downcast_ref().is_some_and(|cast| keeps_type(cast) || is_to_decimal(cast))
        || function::<MemberOf>(part).is_some()
        || function::<Tag>(part).is_some_and(|(tag, _)| tag.field.data_type().is_integer())
        || part.downcast_ref().is_some_and(|binary| is_total_operator(binary, schema))
}

fn is_total_operator(binary: &BinaryExpr, schema: &Schema) -> bool {
    use Operator::*;
    let (left, op, right) = (binary.left(), *binary.op(), binary.right());
    let has_type =
        |test: fn(&DataType) -> bool| left.data_type(schema).is_ok_and(|known| test(&known));
    // Unless it was built to fail on overflow.
    let wraps = || *binary == BinaryExpr::new(Arc::clone(left), op, Arc::clone(right));
    let is_positive = |value: &ScalarValue| {
        ScalarValue::new_zero(&value.data_type()).is_ok_and(|zero| *value > zero)
    };
    match op {
        Eq | NotEq | Lt | LtEq | Gt | GtEq | And | Or | IsDistinctFrom | IsNotDistinctFrom => true,
        Plus | Minus | Multiply | Divide | Modulo if has_type(DataType::is_floating) => true,
        Plus | Minus | Multiply if cannot_overflow(binary, schema) => true,
        Divide if cannot_overflow(binary, schema) => literal(right).is_some_and(is_positive),
        Plus | Minus | Multiply => {
            has_type(DataType::is_integer)
                && right.data_type(schema).is_ok_and(|known| known.is_integer())
                && wraps()
        }
        Divide | Modulo => {
            has_type(DataType::is_integer) && literal(right).is_some_and(is_positive)
        }
        _ => false,
    }
}
