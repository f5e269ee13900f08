//! Expressions of PostgreSQL's that parse, and that DataFusion's planner does not know.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Array, BinaryOperator, DataType, Expr, Value, VisitorMut};

use crate::compute::array_items;
use crate::sql::catalog::{Regtype, TypeScope, identifier};
use crate::sql::workarounds::hidden_types::wrap;

/// `ANY('{a,b}')` as `ANY(['a', 'b'])`, and the same under a cast to a list of enums.
pub(super) struct ArrayTexts<'a> {
    pub(super) scope: &'a TypeScope,
    pub(super) has_changed: bool,
}

impl VisitorMut for ArrayTexts<'_> {
    type Break = ();

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        let text = match expr {
            Expr::AnyOp { right, .. } | Expr::AllOp { right, .. } => right,
            Expr::Cast { expr, data_type: list @ DataType::Array(_), .. }
                if self.scope.has_enum(list) =>
            {
                expr
            }
            _ => return ControlFlow::Continue(()),
        };
        if let Some(items) = string_of(text).and_then(array_items) {
            let item =
                |item: Option<_>| Expr::value(item.map_or(Value::Null, Value::SingleQuotedString));
            **text =
                Expr::Array(Array { elem: items.into_iter().map(item).collect(), named: true });
            self.has_changed = true;
        }
        ControlFlow::Continue(())
    }
}

fn string_of(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Nested(inner) => string_of(inner),
        Expr::Value(value) if let Value::SingleQuotedString(text) = &value.value => Some(text),
        _ => None,
    }
}

/// A `regtype` is a type's name, and its OID where it meets a number.
pub(super) struct Regtypes<'a>(pub(super) &'a TypeScope);

impl Regtypes<'_> {
    fn is_type(&self, data_type: &DataType, wanted: &str) -> bool {
        let DataType::Custom(name, _) = data_type else { return false };
        let last = name.0.last().and_then(|part| part.as_ident());
        last.is_some_and(|last| identifier(last) == wanted) && !self.0.has_enum(data_type)
    }
}

fn is_regtype(expr: &Expr) -> bool {
    match expr {
        Expr::Nested(inner) => is_regtype(inner),
        Expr::Function(call) => [Regtype::NAME, "pg_typeof"]
            .iter()
            .any(|name| call.name.to_string().eq_ignore_ascii_case(name)),
        _ => false,
    }
}

/// Whether it names one of the catalog's columns of OIDs, or is a number.
fn is_oid(expr: &Expr) -> bool {
    let column = match expr {
        Expr::Nested(inner) => return is_oid(inner),
        Expr::Value(value) => return matches!(value.value, Value::Number(..)),
        Expr::Subquery(_) => return true,
        Expr::Identifier(column) => Some(column),
        Expr::CompoundIdentifier(parts) => parts.last(),
        _ => None,
    };
    column.map(identifier).is_some_and(|name| name.ends_with("oid") || name.ends_with("typid"))
}

impl VisitorMut for Regtypes<'_> {
    type Break = ();

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        let as_oid = |side: &mut Expr| is_regtype(side).then(|| wrap(side, Regtype::OID));
        match expr {
            Expr::Cast { expr: value, data_type, .. } => {
                let is_integer = matches!(
                    data_type,
                    DataType::Int(_) | DataType::Integer(_) | DataType::BigInt(_)
                );
                if self.is_type(data_type, Regtype::NAME) {
                    wrap(value, Regtype::NAME);
                    *expr = *value.clone();
                } else if self.is_type(data_type, "oid") && as_oid(value).is_some() {
                    *expr = *value.clone();
                } else if is_integer {
                    as_oid(value);
                }
            }
            Expr::BinaryOp { left, op: BinaryOperator::Eq | BinaryOperator::NotEq, right } => {
                is_oid(left).then(|| as_oid(right));
                is_oid(right).then(|| as_oid(left));
            }
            Expr::InList { expr, list, .. } if is_oid(expr) => {
                for item in list {
                    as_oid(item);
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
