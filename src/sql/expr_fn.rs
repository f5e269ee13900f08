//! [`Expr`] builders for the DataFrame API.
//!
//! ```
//! use arrow_enum::AnyEnum;
//! use arrow_enum::sql::expr_fn::{cast_to_enum, to_string};
//! use datafusion::prelude::{col, lit};
//!
//! let size: AnyEnum = "Enum('small', 'large')".parse()?;
//! let is_large = cast_to_enum(col("text"), &size).gt(lit("small"));
//! let is_huge = to_string(col("size")).eq(lit("huge"));
//! # Ok::<(), arrow_enum::Error>(())
//! ```

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::logical_expr::{AggregateUDF, Cast, Expr, TryCast, lit};

use super::functions::{Bound, Convert, EnumBound, EnumRange, Ordered, Position, TypeName, call};
use crate::types::AnyEnum;

/// `CAST(expr AS enum_type)`: strings and enums by label, numbers by code.
pub fn cast_to_enum(expr: Expr, enum_type: &AnyEnum) -> Expr {
    Expr::Cast(Cast::new_from_field(Box::new(expr), Arc::new(enum_type.field("", true))))
}

/// `TRY_CAST(expr AS enum_type)`: as [`cast_to_enum`], with NULL for a non-member.
pub fn try_cast_to_enum(expr: Expr, enum_type: &AnyEnum) -> Expr {
    Expr::TryCast(TryCast { expr: Box::new(expr), field: Arc::new(enum_type.field("", true)) })
}

/// `toString(expr)`: an enum's label, or any other value as text.
pub fn to_string(expr: Expr) -> Expr {
    call(Convert::new(DataType::Utf8View), [expr])
}

macro_rules! to_number {
    ($($function:ident: $data_type:ident),*) => {$(
        #[doc = concat!("`to", stringify!($data_type), "(expr)`: an enum's code, or any other value as this number type.")]
        pub fn $function(expr: Expr) -> Expr {
            call(Convert::new(DataType::$data_type), [expr])
        }
    )*};
}

to_number! {
    to_int8: Int8, to_int16: Int16, to_int32: Int32, to_int64: Int64,
    to_uint8: UInt8, to_uint16: UInt16, to_uint32: UInt32, to_uint64: UInt64,
    to_float32: Float32, to_float64: Float64
}

/// `toTypeName(expr)`: an enum's definition, a named type's name, or the Arrow type.
pub fn to_type_name(expr: Expr) -> Expr {
    call(TypeName::new(), [expr])
}

/// `enum_first(expr)`: the first member of the expression's type.
pub fn enum_first(expr: Expr) -> Expr {
    call(EnumBound(Bound::First), [expr])
}

/// `enum_last(expr)`: the last member of the expression's type.
pub fn enum_last(expr: Expr) -> Expr {
    call(EnumBound(Bound::Last), [expr])
}

/// `enum_range(expr)`: all members of the expression's type, as a list.
pub fn enum_range(expr: Expr) -> Expr {
    call(EnumRange(None), [expr])
}

/// `enum_range(from, to)`: the members from one to the other. A NULL leaves that end open.
pub fn enum_range_between(from: Expr, to: Expr) -> Expr {
    call(EnumRange(None), [from, to])
}

/// `enum_code(expr)`: a member's position in its type, from 0.
pub fn enum_code(expr: Expr) -> Expr {
    call(Position, [expr])
}

/// `mode(expr)`: the most frequent member. A tie goes to the first in the enum's order.
pub fn mode(expr: Expr) -> Expr {
    AggregateUDF::from(Ordered::Mode).call(vec![expr])
}

/// `percentile_disc(expr, fraction)`: the first member whose cumulative share of the rows is at
/// least `fraction`.
pub fn percentile_disc(expr: Expr, fraction: f64) -> Expr {
    AggregateUDF::from(Ordered::Percentile).call(vec![expr, lit(fraction)])
}
