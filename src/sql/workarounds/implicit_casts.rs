//! Casts that the SQL planner adds in `VALUES`, writes and recursive CTEs.
//!
//! They go by storage, so they would turn the label `'7'` into code 7, and a code into a number.
//! Nothing in a plan tells them from the casts that the user wrote.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, Subquery};
use datafusion::sql::sqlparser::ast::{DataType as SqlType, ExactNumberInfo};

use crate::sql::logical_tools::projection;

/// The target for a numeric `CAST` that the user wrote.
///
/// It equals the one that the planner would make, so plans without enums stay as they are. Only
/// its address differs.
pub(in crate::sql) fn written_number(data_type: &DataType) -> Option<&'static FieldRef> {
    use DataType::*;
    static FIELDS: LazyLock<[FieldRef; 10]> = LazyLock::new(|| {
        [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float32, Float64]
            .map(|number| Arc::new(Field::new("", number, true)))
    });
    FIELDS.iter().find(|field| field.data_type() == data_type)
}

/// The same types as DataFusion gives these names.
pub(in crate::sql) fn number_type(sql_type: &SqlType) -> Option<DataType> {
    use SqlType::*;
    Some(match sql_type {
        TinyInt(_) => DataType::Int8,
        SmallInt(_) | Int2(_) => DataType::Int16,
        Int(_) | Integer(_) | Int4(_) => DataType::Int32,
        BigInt(_) | Int8(_) => DataType::Int64,
        TinyIntUnsigned(_) | UTinyInt => DataType::UInt8,
        SmallIntUnsigned(_) | Int2Unsigned(_) | USmallInt => DataType::UInt16,
        IntUnsigned(_) | IntegerUnsigned(_) | Int4Unsigned(_) => DataType::UInt32,
        BigIntUnsigned(_) | Int8Unsigned(_) | UBigInt => DataType::UInt64,
        Float(_) | Real | Float4 => DataType::Float32,
        Double(ExactNumberInfo::None) | DoublePrecision | Float8 => DataType::Float64,
        _ => return None,
    })
}

pub(in crate::sql) fn may_be_implicit(cast: &Cast, target: &DataType) -> bool {
    cast.field.data_type() == target
        && cast.field.metadata().is_empty()
        && !written_number(target).is_some_and(|written| Arc::ptr_eq(written, &cast.field))
}

/// Takes off the casts that the planner may have added to reach `target`.
pub(in crate::sql) fn without_implicit_casts(expr: Expr, target: &DataType) -> Result<Expr> {
    Ok(match expr {
        // Binding parameters casts the cells of `VALUES` once more, perhaps to a wider number.
        Expr::Cast(cast) if may_be_implicit(&cast, target) => match *cast.expr {
            Expr::Cast(inner)
                if target.is_integer()
                    && matches!(inner.field.data_type(), DataType::Int8 | DataType::Int16) =>
            {
                let storage = inner.field.data_type().clone();
                without_implicit_casts(Expr::Cast(inner), &storage)?
            }
            inner => inner,
        },
        // The planner casts a subquery on the inside.
        Expr::ScalarSubquery(subquery) => match &*subquery.subquery {
            LogicalPlan::Projection(inner) if let [value] = &inner.expr[..] => {
                let bare = without_implicit_casts(value.clone(), target)?;
                let plan = Arc::new(projection(vec![bare], Arc::clone(&inner.input))?);
                Expr::ScalarSubquery(Subquery { subquery: plan, ..subquery })
            }
            _ => Expr::ScalarSubquery(subquery),
        },
        other => other,
    })
}
