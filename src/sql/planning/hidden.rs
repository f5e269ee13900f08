//! Hiding types from the SQL planner, where it would refuse an enum beside a NULL or a string.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, Ident, ObjectName, Query, SelectItem, SetExpr, Value, Visit, VisitorMut,
    visit_expressions,
};

use super::types::type_name;
use crate::sql::catalog::NamedTypes;
use crate::sql::functions::Provisional;

/// Hides the type of every cell in a column that names an enum. Lowering finds the column's type.
pub(in crate::sql) struct EnumCells<'a>(pub(in crate::sql) &'a NamedTypes);

impl VisitorMut for EnumCells<'_> {
    type Break = Infallible;

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        let mut bodies = vec![query.body.as_mut()];
        while let Some(body) = bodies.pop() {
            match body {
                SetExpr::SetOperation { left, right, .. } => {
                    bodies.extend([left.as_mut(), right.as_mut()])
                }
                SetExpr::Values(values) => {
                    for column in 0..values.rows.first().map_or(0, |row| row.content.len()) {
                        let mut cells =
                            values.rows.iter().filter_map(|row| row.content.get(column));
                        if cells.any(|cell| self.names_enum(cell)) {
                            values
                                .rows
                                .iter_mut()
                                .filter_map(|row| row.content.get_mut(column))
                                .for_each(hide);
                        }
                    }
                }
                _ => {}
            }
        }
        ControlFlow::Continue(())
    }
}

/// Hides the type of each column that has a string in it, in the step of a recursive CTE.
pub(in crate::sql) struct RecursiveLabels;

impl VisitorMut for RecursiveLabels {
    type Break = Infallible;

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        let recursive = query.with.iter_mut().filter(|with| with.recursive);
        for cte in recursive.flat_map(|with| &mut with.cte_tables) {
            let SetExpr::SetOperation { right, .. } = cte.query.body.as_mut() else { continue };
            let SetExpr::Select(step) = right.as_mut() else { continue };
            for item in &mut step.projection {
                let (SelectItem::UnnamedExpr(column)
                | SelectItem::ExprWithAlias { expr: column, .. }) = item
                else {
                    continue;
                };
                let string = visit_expressions(column, |expr| match expr {
                    Expr::Value(value) if matches!(value.value, Value::SingleQuotedString(_)) => {
                        ControlFlow::Break(())
                    }
                    _ => ControlFlow::Continue(()),
                });
                if string.is_break() {
                    hide(column);
                }
            }
        }
        ControlFlow::Continue(())
    }
}

impl EnumCells<'_> {
    pub(super) fn names_enum(&self, node: &impl Visit) -> bool {
        let found = visit_expressions(node, |expr| match expr {
            Expr::Cast { data_type, .. } if self.has_enum(data_type) => ControlFlow::Break(()),
            Expr::TypedString(typed) if self.has_enum(&typed.data_type) => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        });
        found.is_break()
    }

    fn has_enum(&self, sql_type: &DataType) -> bool {
        use datafusion::sql::sqlparser::ast::ArrayElemTypeDef::{AngleBracket, SquareBracket};
        match sql_type {
            DataType::Enum(..) => true,
            DataType::Custom(name, _) => self.0.get(&type_name(name)).is_ok(),
            DataType::Nullable(inner)
            | DataType::Array(AngleBracket(inner) | SquareBracket(inner, _)) => {
                self.has_enum(inner)
            }
            DataType::Struct(fields, _) => {
                fields.iter().any(|field| self.has_enum(&field.field_type))
            }
            _ => false,
        }
    }
}

fn hide(cell: &mut Expr) {
    let name = ObjectName::from(vec![Ident::new(Provisional::NAME)]);
    if matches!(cell, Expr::Function(function) if function.name == name) {
        return;
    }
    let argument = FunctionArg::Unnamed(FunctionArgExpr::Expr(std::mem::replace(
        cell,
        Expr::value(Value::Null),
    )));
    *cell = Expr::Function(Function {
        name,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args: vec![argument],
            clauses: Vec::new(),
        }),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        within_group: Vec::new(),
        filter: None,
        null_treatment: None,
        over: None,
    });
}
