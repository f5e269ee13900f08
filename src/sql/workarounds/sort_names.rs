//! `SELECT CAST(max(e) AS VARCHAR) ... ORDER BY max(e)`, which DataFusion sorts by the cast.
//!
//! A cast has the name of its operand, and the sort finds its key by name. `ORDER BY 1` has the
//! same plan, so the two can be told apart only in the SQL text.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::{Column, Result};
use datafusion::logical_expr::{
    Cast, Expr, LogicalPlan, Projection, Sort, SortExpr, TryCast, ident,
};
use datafusion::sql::sqlparser::ast::{self, OrderByKind, Query, SelectItem, SetExpr, VisitorMut};

use super::hidden_types::wrap;
use crate::sql::functions::{Provisional, as_call};
use crate::sql::logical_tools::{columns_of, map_columns, projection, unused_name};

/// Marks such casts, and the sort keys that are more than a position or a name.
#[derive(Default)]
pub(in crate::sql) struct MarkSortedCasts {
    pub(in crate::sql) has_changed: bool,
}

impl VisitorMut for MarkSortedCasts {
    type Break = ();

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        use ast::Expr::{Cast, CompoundIdentifier, Identifier, Nested, Value};
        let is_name =
            |expr: &ast::Expr| matches!(expr, Identifier(_) | CompoundIdentifier(_) | Value(_));
        fn is_cast(expr: &ast::Expr, is_name: &dyn Fn(&ast::Expr) -> bool) -> bool {
            match expr {
                Nested(inner) => is_cast(inner, is_name),
                Cast { expr, .. } => !is_name(expr),
                _ => false,
            }
        }
        let (SetExpr::Select(select), Some(order)) = (&mut *query.body, &mut query.order_by) else {
            return ControlFlow::Continue(());
        };
        let mut has_cast = false;
        for item in select.projection.iter_mut().filter(|_| select.distinct.is_none()) {
            if let SelectItem::UnnamedExpr(cast) = item
                && is_cast(cast, &is_name)
            {
                wrap(cast, Provisional::AS_WRITTEN);
                has_cast = true;
            }
        }
        if let (true, OrderByKind::Expressions(keys)) = (has_cast, &mut order.kind) {
            let computed =
                keys.iter_mut().filter(|key| !is_name(&key.expr) && !is_cast(&key.expr, &is_name));
            computed.for_each(|key| wrap(&mut key.expr, Provisional::AS_WRITTEN));
        }
        self.has_changed |= has_cast;
        ControlFlow::Continue(())
    }
}

/// A column of a projection's input that a cast of it hides.
pub(in crate::sql) struct Hidden<'a> {
    pub(in crate::sql) column: &'a Column,
    pub(in crate::sql) cast: &'a Expr,
    pub(in crate::sql) below: &'a Arc<LogicalPlan>,
    pub(in crate::sql) is_marked: bool,
}

/// The hidden columns whose names the keys of the sort have.
pub(in crate::sql) fn hidden_keys(sort: &Sort) -> Vec<Hidden<'_>> {
    let LogicalPlan::Projection(Projection { expr, input, .. }) = &*sort.input else {
        return Vec::new();
    };
    let hidden = expr.iter().filter_map(|output| {
        let marked = as_call::<Provisional>(output).filter(|(marker, _)| marker.field.is_none());
        let cast = marked.map_or(output, |(_, cast)| cast);
        let mut operand = cast;
        while let Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. }) = operand {
            operand = expr;
        }
        let column =
            operand.try_as_col().filter(|column| column.relation.is_none() && operand != cast)?;
        let is_key = sort.expr.iter().any(|key| key.expr.column_refs().contains(column));
        is_key.then_some(Hidden { column, cast, below: input, is_marked: marked.is_some() })
    });
    hidden.collect()
}

/// The sort with its marked keys on the hidden columns. `None` if it has none.
pub(in crate::sql) fn on_hidden_columns(sort: &Sort) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Projection(top) = &*sort.input else { return Ok(None) };
    let hidden: Vec<_> = hidden_keys(sort).into_iter().filter(|hidden| hidden.is_marked).collect();
    let name = |index: usize| unused_name(format!("__order_{index}"), &top.schema);
    let keys = sort.expr.iter().map(|key| match &key.expr {
        Expr::Column(_) => Ok(key.clone()),
        computed => {
            let revealed = |column: &Column| {
                hidden.iter().position(|hidden| hidden.column == column).map(name).map(ident)
            };
            Ok(key.with_expr(map_columns(computed.clone(), revealed)?))
        }
    });
    let keys: Vec<SortExpr> = keys.collect::<Result<_>>()?;
    if keys == sort.expr {
        return Ok(None);
    }
    let revealed = hidden.iter().enumerate();
    let revealed =
        revealed.map(|(index, hidden)| Expr::Column(hidden.column.clone()).alias(name(index)));
    let input =
        projection(top.expr.iter().cloned().chain(revealed).collect(), Arc::clone(&top.input))?;
    let sorted = LogicalPlan::Sort(Sort { expr: keys, input: Arc::new(input), fetch: sort.fetch });
    projection(columns_of(&top.schema), sorted).map(Some)
}
