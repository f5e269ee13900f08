//! Forms of PostgreSQL's and DuckDB's that parse, and that DataFusion's planner does not know.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Array, BinaryOperator, DataType, Expr, Select, SelectFlavor, SelectItem, Value, VisitorMut,
};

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

/// `FROM t` as `SELECT * FROM t`.
pub(super) struct FromAlone;

impl VisitorMut for FromAlone {
    type Break = ();

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        if select.flavor == SelectFlavor::FromFirstNoSelect {
            select.flavor = SelectFlavor::Standard;
            select.projection = vec![SelectItem::Wildcard(Default::default())];
        }
        ControlFlow::Continue(())
    }
}

/// A `regtype` is a type's name. `EnumExprPlanner` makes it an OID where it is compared with a number.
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
            // The planner has a hook for `=`, and none for `IN`.
            Expr::InList { expr: value, list, negated } if list.iter().any(is_regtype) => {
                let (test, joint) = match negated {
                    true => (BinaryOperator::NotEq, BinaryOperator::And),
                    false => (BinaryOperator::Eq, BinaryOperator::Or),
                };
                let binary = |left, op: &BinaryOperator, right| Expr::BinaryOp {
                    left: Box::new(left),
                    op: op.clone(),
                    right: Box::new(right),
                };
                let tests = list.drain(..).map(|item| binary(*value.clone(), &test, item));
                if let Some(all) = tests.reduce(|left, right| binary(left, &joint, right)) {
                    *expr = all;
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
