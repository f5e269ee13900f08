//! Expressions that differ and have one name.
//!
//! DataFusion names a column as its expression prints, also for the keys of a join and of
//! `DISTINCT ON`. A cast prints as its operand, and two conditions on labels can be the same on codes.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::sql::sqlparser::ast::{self, Ident, Select, SelectItem, VisitorMut};

use super::hidden_types::wrap;
use crate::error::shortened;
use crate::sql::catalog::TypeScope;
use crate::sql::functions::{Tag, call};
use crate::sql::logical_tools::any_part;

fn wrapped(key: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(call(Tag::opaque(key.get_type(schema)?), [key]))
}

/// The same values, under names that differ.
pub(in crate::sql) fn distinct(keys: Vec<Expr>, schema: &DFSchema) -> Result<Vec<Expr>> {
    let mut names = HashSet::new();
    let renamed = keys.into_iter().map(|mut key| {
        while !names.insert(key.schema_name().to_string()) {
            key = wrapped(key, schema)?;
        }
        Ok(key)
    });
    renamed.collect()
}

/// One side's keys of a join, of which DataFusion makes columns. A cast is named with no fingerprint
/// of the functions inside.
pub(in crate::sql) fn join_keys<'a>(
    keys: impl Iterator<Item = &'a mut Expr>,
    schema: &DFSchema,
) -> Result<()> {
    let mut named: HashMap<String, Expr> = HashMap::new();
    for key in keys.filter(|key| any_part(key, |part| matches!(part, Expr::ScalarFunction(_)))) {
        if matches!(key, Expr::Cast(_) | Expr::TryCast(_)) {
            *key = wrapped(key.clone(), schema)?;
        }
        while named.entry(key.schema_name().to_string()).or_insert_with(|| key.clone()) != key {
            *key = wrapped(key.clone(), schema)?;
        }
    }
    Ok(())
}

/// Tells `max(CAST(e AS VARCHAR))` from `max(e)`, by a function that changes no value.
pub(in crate::sql) struct NamedArguments;

impl VisitorMut for NamedArguments {
    type Break = ();

    fn post_visit_expr(&mut self, expr: &mut ast::Expr) -> ControlFlow<()> {
        if let ast::Expr::Function(ast::Function {
            args: ast::FunctionArguments::List(list), ..
        }) = expr
            && let [
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(
                    cast @ ast::Expr::Cast { .. },
                )),
            ] = &mut list.args[..]
        {
            wrap(cast, "coalesce");
        }
        ControlFlow::Continue(())
    }
}

/// Titles each column that is a cast, or has one to an enum, with its own text, as `enum_first(NULL::a)` and
/// `enum_first(NULL::b)` need.
pub(in crate::sql) struct TitledCasts<'a>(pub(in crate::sql) &'a TypeScope);

impl VisitorMut for TitledCasts<'_> {
    type Break = ();

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        for item in &mut select.projection {
            if let SelectItem::UnnamedExpr(expr) = item
                && (matches!(expr, ast::Expr::Cast { .. }) || self.0.names_enum(expr))
            {
                let alias = Ident::with_quote('"', shortened(expr.to_string(), 200));
                *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias };
            }
        }
        ControlFlow::Continue(())
    }
}
