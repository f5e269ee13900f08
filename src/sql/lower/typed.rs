//! A lowered expression with what is known of its enums.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, DataFusionError, Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, Volatility, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::builtin::struct_step;
use crate::sql::functions::{Tag, as_call, call};
use crate::sql::logical_tools::keeping_name;
use crate::types::AnyEnum;
use crate::types::nested::{children, enums_as_codes, has_enum, is_enum, short_type_name};

#[derive(Clone, Debug)]
pub(super) struct Typed {
    /// Gives codes wherever the value has enums.
    pub(super) expr: Expr,
    /// The true type, if it is an enum or has one inside.
    pub(super) enums: Option<FieldRef>,
    /// Whether the data type of `expr` has the marks of the enums inside it.
    pub(super) marked: bool,
    /// Whether it is a call of `toInt16` or its kin, which asks for the number to be a code.
    pub(super) is_code: bool,
}

impl Typed {
    pub(super) fn plain(expr: Expr) -> Self {
        Self { expr, enums: None, marked: true, is_code: false }
    }

    /// An expression that has the data type of `field`, also in DataFusion's eyes.
    pub(super) fn marked(expr: Expr, field: &FieldRef) -> Self {
        Self { enums: has_enum(field).then(|| Arc::clone(field)), ..Self::plain(expr) }
    }

    /// An expression that gives the codes for the type `field`.
    pub(super) fn codes(expr: Expr, field: &FieldRef) -> Self {
        Self { marked: !has_enum(field), ..Self::marked(expr, field) }
    }

    pub(super) fn member(code: Option<i16>, enum_type: &AnyEnum) -> Self {
        Self::codes(code_literal(code, enum_type), &Arc::new(enum_type.field("", true)))
    }

    /// The type, if the value itself is an enum.
    pub(super) fn enum_type(&self) -> Result<Option<AnyEnum>> {
        Ok(self.enums.as_deref().map(AnyEnum::from_field).transpose()?.flatten())
    }

    pub(super) fn field(&self, schema: &DFSchema) -> Result<FieldRef> {
        match &self.enums {
            Some(field) => Ok(Arc::clone(field)),
            None => Ok(self.expr.to_field(schema)?.1),
        }
    }

    /// What `lower` makes of a node's column, under the column's name.
    ///
    /// The node's schema will say that it is an enum, but marks inside a type are in its data.
    pub(super) fn column(expr: Expr, lower: impl FnOnce(Expr) -> Result<Self>) -> Result<Self> {
        let mut enums = None;
        let expr = keeping_name(expr, |expr| {
            let value = lower(expr)?;
            enums.clone_from(&value.enums);
            Ok(value.into_column())
        })?;
        Ok(Self { enums, ..Self::plain(expr) })
    }

    pub(super) fn into_column(self) -> Expr {
        match &self.enums {
            Some(field) if !is_enum(field) => self.into_marked(),
            _ => self.expr,
        }
    }

    /// The expression for a function that reads its argument's field.
    pub(super) fn into_marked(self) -> Expr {
        match self.enums {
            Some(field) if is_enum(&field) || !self.marked => call(Tag::new(&field), [self.expr]),
            _ => self.expr,
        }
    }

    /// The expression for an operator that is to see only integers.
    ///
    /// A column keeps its mark, which operators ignore, so that pruning still finds the column.
    /// Marks inside a nested type are part of its data type, and have to go.
    pub(super) fn into_codes(self) -> Result<Expr> {
        match self.enums {
            Some(field) if self.marked && !is_enum(&field) => {
                Ok(call(Tag::new(&*enums_as_codes(&field)?), [self.expr]))
            }
            _ => Ok(self.expr),
        }
    }

    /// The expression of a value that must have no enums. `context` says what wants it.
    pub(super) fn into_plain(self, context: impl std::fmt::Display) -> Result<Expr> {
        match &self.enums {
            Some(field) => Err(refusal(context, field)),
            None => Ok(self.expr),
        }
    }

    /// Whether this is a bare NULL, to which the planner may have given any type.
    pub(super) fn is_null(&self) -> bool {
        self.enums.is_none() && matches!(&self.expr, Expr::Literal(value, _) if value.is_null())
    }

    /// The value, if it is the same for every row and every run.
    pub(super) fn constant(&self) -> Option<ScalarValue> {
        if let Expr::Literal(value, _) = &self.expr {
            return Some(value.clone());
        }
        let varies = |expr: &Expr| match expr {
            // The planner turns `e < ANY(list)` into `e < array_max(list)`, which would pick the
            // label by the alphabet.
            Expr::ScalarFunction(call) => {
                call.func.signature().volatility != Volatility::Immutable
                    || matches!(call.func.name(), "array_min" | "array_max")
            }
            Expr::Column(_) | Expr::OuterReferenceColumn(..) | Expr::Placeholder(_) => true,
            Expr::AggregateFunction(_) | Expr::WindowFunction(_) => true,
            Expr::ScalarSubquery(_)
            | Expr::Exists(_)
            | Expr::InSubquery(_)
            | Expr::SetComparison(_) => true,
            _ => false,
        };
        if self.expr.exists(|expr| Ok(varies(expr))).ok()? {
            return None;
        }
        let simplifier = ExprSimplifier::new(SimplifyContext::builder().build());
        let coerced = simplifier.coerce(self.expr.clone(), &DFSchema::empty()).ok()?;
        match simplifier.simplify(coerced).ok()? {
            Expr::Literal(value, _) => Some(value),
            _ => None,
        }
    }

    /// Whether the value is one constant, or a parameter that will be.
    pub(super) fn is_constant(&self) -> bool {
        matches!(self.expr, Expr::Literal(..) | Expr::Placeholder(_)) || self.constant().is_some()
    }

    /// The fields of a struct that is made on the spot, such as a tuple.
    pub(super) fn parts(&self, schema: &DFSchema) -> Result<Vec<(FieldRef, Self)>> {
        let Expr::ScalarFunction(call) = &self.expr else { return Ok(Vec::new()) };
        let Some(step) = struct_step(&call.func) else { return Ok(Vec::new()) };
        let (field, values) = (self.field(schema)?, call.args.iter().skip(step - 1).step_by(step));
        let parts = children(field.data_type()).into_iter().zip(values);
        Ok(parts
            .map(|(part, value)| (Arc::clone(part), Self::codes(value.clone(), part)))
            .collect())
    }

    pub(super) fn map(self, map: impl FnOnce(Expr) -> Expr) -> Self {
        Self { expr: map(self.expr), ..self }
    }
}

pub(super) fn code_literal(code: Option<i16>, enum_type: &AnyEnum) -> Expr {
    lit(match enum_type {
        AnyEnum::Enum8(_) => ScalarValue::Int8(code.map(|code| code as i8)),
        AnyEnum::Enum16(_) => ScalarValue::Int16(code),
    })
}

/// Drops the `enum_storage` of `toInt8(e)` from an operand, so that pruning finds the column.
pub(super) fn untagged(expr: Expr) -> Expr {
    match as_call::<Tag>(&expr) {
        Some((tag, codes)) if tag.field.data_type().is_integer() => codes.clone(),
        _ => expr,
    }
}

pub(super) fn plain_field(data_type: DataType) -> FieldRef {
    Arc::new(Field::new("", data_type, true))
}

/// The error for an operation that is not known to be right for enums.
pub(super) fn refusal(operation: impl std::fmt::Display, field: &Field) -> DataFusionError {
    let code = if field.data_type() == &DataType::Int8 { "toInt8" } else { "toInt16" };
    let advice = match is_enum(field) {
        true => format!("use toString for its label or {code} for its code"),
        false => "apply toString or toInt16 to the enums inside it".into(),
    };
    plan_datafusion_err!(
        "{operation} does not take an enum, found {}; {advice}",
        short_type_name(field)
    )
}
