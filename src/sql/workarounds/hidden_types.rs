//! Hiding types from the SQL planner where it has no hook. Lowering finds the true ones.
//!
//! It would refuse an enum beside a NULL or a string, and in a write it gives every `VALUES` the
//! types of the target's columns, however deep in the query that is.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList, FunctionArguments, Ident,
    ObjectName, Query, SelectItem, SetExpr, Value, Values, VisitorMut,
};

use crate::sql::catalog::TypeScope;
use crate::sql::functions::Provisional;
use crate::sql::syntax::any_expr;

/// Hides every cell in a column of `VALUES` that names an enum.
pub(in crate::sql) struct EnumCells<'a>(pub(in crate::sql) &'a TypeScope);

impl VisitorMut for EnumCells<'_> {
    type Break = ();

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        for Values { rows, .. } in values_of(query) {
            for column in 0..rows.first().map_or(0, |row| row.content.len()) {
                let mut cells = rows.iter().filter_map(|row| row.content.get(column));
                if cells.any(|cell| self.0.names_enum(cell)) {
                    rows.iter_mut().filter_map(|row| row.content.get_mut(column)).for_each(hide);
                }
            }
        }
        ControlFlow::Continue(())
    }
}

/// Hides every cell of the `VALUES` in the subqueries of a write.
#[derive(Default)]
pub(in crate::sql) struct InnerValues {
    depth: usize,
    pub(in crate::sql) has_changed: bool,
}

impl VisitorMut for InnerValues {
    type Break = ();

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        for Values { rows, .. } in values_of(query).into_iter().filter(|_| self.depth > 0) {
            rows.iter_mut().flat_map(|row| &mut row.content).for_each(hide);
            self.has_changed = true;
        }
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

/// Hides what may be a label beside an enum, in `= ANY (list)` and in a recursive CTE's step.
pub(in crate::sql) struct Labels;

impl VisitorMut for Labels {
    type Break = ();

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let Expr::AnyOp { left, right, .. } | Expr::AllOp { left, right, .. } = expr
            && !matches!(**right, Expr::Subquery(_))
        {
            hide(left);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        let recursive = query.with.iter_mut().filter(|with| with.recursive);
        for cte in recursive.flat_map(|with| &mut with.cte_tables) {
            let SetExpr::SetOperation { right, .. } = cte.query.body.as_mut() else { continue };
            let SetExpr::Select(step) = right.as_mut() else { continue };
            for item in &mut step.projection {
                if let SelectItem::UnnamedExpr(column)
                | SelectItem::ExprWithAlias { expr: column, .. } = item
                    && has_string(column)
                {
                    hide(column);
                }
            }
        }
        ControlFlow::Continue(())
    }
}

fn has_string(expr: &Expr) -> bool {
    any_expr(
        expr,
        |part| matches!(part, Expr::Value(value) if matches!(value.value, Value::SingleQuotedString(_))),
    )
}

/// The `VALUES` of a query's own body.
fn values_of(query: &mut Query) -> Vec<&mut Values> {
    let (mut bodies, mut found) = (vec![query.body.as_mut()], Vec::new());
    while let Some(body) = bodies.pop() {
        match body {
            SetExpr::SetOperation { left, right, .. } => {
                bodies.extend([left.as_mut(), right.as_mut()])
            }
            SetExpr::Values(values) => found.push(values),
            _ => {}
        }
    }
    found
}

fn hide(cell: &mut Expr) {
    wrap(cell, Provisional::NAME);
}

/// Makes the expression the argument of a function, unless it is a call of that one.
pub(in crate::sql) fn wrap(expr: &mut Expr, function: &str) {
    let name = ObjectName::from(vec![Ident::new(function)]);
    if matches!(expr, Expr::Function(function) if function.name == name) {
        return;
    }
    let argument = std::mem::replace(expr, Expr::value(Value::Null));
    *expr = Expr::Function(Function {
        name,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args: vec![FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))],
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
