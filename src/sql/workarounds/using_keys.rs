//! The key of an outer join with `USING` or `NATURAL`.
//!
//! It is the value of whichever side has a row. The planner puts one side's column in its place,
//! which is NULL where that side has none. It makes that column anew, so unlike one that the user
//! qualified, it has no span in the SQL text. Where the plan cannot show which was meant,
//! [`SpelledKeys`] has the text say it.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinConstraint, JoinType, Result, plan_err};
use datafusion::logical_expr::when;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};
use datafusion::sql::sqlparser::ast::{
    self, Ident, ReplaceSelectElement, ReplaceSelectItem, Select, SelectItem,
    SelectItemQualifiedWildcardKind, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::hidden_types::wrap;
use crate::sql::catalog::identifier;
use crate::sql::logical_tools::{any_node, map_columns, map_exprs};
use crate::sql::syntax;

/// The value that each key column stands for, and the column that it was joined with.
type Keys = HashMap<Column, (Expr, Column)>;

/// `has_spans` says that the planner was told to collect them.
pub(in crate::sql) fn merged(plan: LogicalPlan, has_spans: bool) -> Result<LogicalPlan> {
    let is_affected = |node: &LogicalPlan| matches!(node, LogicalPlan::Join(join) if is_using(join) && join.join_type.is_outer());
    match any_node(&plan, is_affected) {
        false => Ok(plan),
        true if has_spans => rewrite(plan, &mut Keys::new()),
        true => plan_err!(
            "an outer join with USING beside enums needs datafusion.sql_parser.collect_spans; \
             turn it on again, or join with ON"
        ),
    }
}

fn is_using(join: &Join) -> bool {
    join.join_constraint == JoinConstraint::Using
}

/// Adds the keys among the plan's columns to `visible`.
#[recursive::recursive]
fn rewrite(plan: LogicalPlan, visible: &mut Keys) -> Result<LogicalPlan> {
    let mut keys = Keys::new();
    let plan = plan.map_children(|input| rewrite(input, &mut keys).map(Transformed::yes))?.data;
    let plan =
        plan.map_subqueries(|inner| rewrite(inner, &mut Keys::new()).map(Transformed::yes))?.data;
    let joined: Vec<_> = match &plan {
        LogicalPlan::Join(join) if is_using(join) => {
            let columns =
                join.on.iter().map(|(left, right)| left.try_as_col().zip(right.try_as_col()));
            columns.map(|pair| pair.map(|(left, right)| (left.clone(), right.clone()))).collect()
        }
        _ => Vec::new(),
    };
    let qualified = match &plan {
        LogicalPlan::Projection(projection) => from_qualified_wildcards(projection, &keys),
        _ => Vec::new(),
    };
    let value_of =
        |column: &Column| Some(keys.get(column).filter(|_| !is_written(column))?.0.clone());
    let mut plan = map_exprs(plan, |expr| match expr {
        Expr::Column(ref column) if qualified.contains(column) => Ok(Transformed::no(expr)),
        _ => map_columns(expr, value_of).map(Transformed::yes),
    })?
    .data;

    if let LogicalPlan::Join(join) = &mut plan {
        for (columns, (left, right)) in joined.into_iter().zip(&join.on) {
            let key = match join.join_type {
                JoinType::Inner | JoinType::Left => left.clone(),
                JoinType::Right => right.clone(),
                // DataFusion finds no type for a `coalesce` of the two widths.
                JoinType::Full => {
                    when(left.clone().is_not_null(), left.clone()).otherwise(right.clone())?
                }
                _ => continue,
            };
            let earlier = keys.values_mut().filter(|(value, _)| value == left || value == right);
            earlier.for_each(|(value, _)| *value = key.clone());
            if let Some((left, right)) = columns {
                keys.insert(left.clone(), (key.clone(), right.clone()));
                keys.insert(right, (key, left));
            }
        }
        join.join_constraint = JoinConstraint::On;
    }
    use LogicalPlan::{Filter, Limit, Sort, Window};
    if matches!(plan, LogicalPlan::Join(_) | Filter(_) | Window(_) | Sort(_) | Limit(_)) {
        visible.extend(keys);
    }
    Ok(plan)
}

fn is_written(column: &Column) -> bool {
    column.spans().first().is_some()
}

/// The keys that `t.*` gave. They have no span either, but come with all of their own table and,
/// unlike those of `*`, with all or nothing of the other.
fn from_qualified_wildcards(projection: &Projection, keys: &Keys) -> Vec<Column> {
    let expanded: Vec<_> = projection
        .expr
        .iter()
        .filter_map(Expr::try_as_col)
        .filter(|column| !is_written(column))
        .collect();
    let columns = projection.input.schema().columns();
    let count = |of: &Column| {
        let table = columns.iter().filter(|column| column.relation == of.relation);
        let others = table.filter(|column| !keys.contains_key(column));
        (others.clone().filter(|column| expanded.contains(column)).count(), others.count())
    };
    let is_qualified = |key: &Column, partner: &Column| {
        let ((own_shown, own), (other_shown, other)) = (count(key), count(partner));
        own_shown == own
            && (expanded.contains(&partner) || own > 0 && other > 0 && other_shown == 0)
    };
    let keys = keys.iter().filter(|(key, (_, partner))| is_qualified(key, partner));
    keys.map(|(key, _)| key.clone()).collect()
}

/// Spells out which key a wildcard gives, and keeps the planner from taking `count(e)` and
/// `count(l.e)` for one aggregate.
pub(in crate::sql) struct SpelledKeys {
    keys: Vec<Column>,
    pub(in crate::sql) has_changed: bool,
}

impl SpelledKeys {
    /// `None` if the plan has no outer join with `USING`.
    pub(in crate::sql) fn of(plan: &LogicalPlan) -> Option<Self> {
        let mut keys = Vec::new();
        any_node(plan, |node| {
            if let LogicalPlan::Join(join) = node
                && is_using(join)
                && join.join_type.is_outer()
            {
                let sides = join.on.iter().flat_map(|(left, right)| [left, right]);
                keys.extend(sides.filter_map(Expr::try_as_col).cloned());
            }
            false
        });
        (!keys.is_empty()).then_some(Self { keys, has_changed: false })
    }

    /// The names of the keys of one table, or of all.
    fn names(&self, table: Option<&Ident>) -> Vec<&str> {
        let is_its = |key: &&Column| {
            table.is_none_or(|table| {
                key.relation.as_ref().is_some_and(|own| own.table() == identifier(table))
            })
        };
        self.keys.iter().filter(is_its).map(|key| key.name()).collect()
    }

    /// `r.*` gets `REPLACE (r.e AS e)`, and `* EXCLUDE (x)` gets `REPLACE (e AS e)`.
    fn spell(&mut self, item: &mut SelectItem) {
        let (table, options) = match item {
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => (name.0.last().and_then(|part| part.as_ident()), options),
            SelectItem::Wildcard(options)
                if options.opt_exclude.is_some() || options.opt_except.is_some() =>
            {
                (None, options)
            }
            _ => return,
        };
        let items = self.names(table).into_iter().map(|name| {
            let column_name = Ident::with_quote('"', name);
            let expr = match table {
                Some(table) => {
                    let written = Ident {
                        span: Span::new((1, 1).into(), (1, 2).into()),
                        ..column_name.clone()
                    };
                    ast::Expr::CompoundIdentifier(vec![table.clone(), written])
                }
                None => ast::Expr::Identifier(column_name.clone()),
            };
            Box::new(ReplaceSelectElement { expr, column_name, as_keyword: true })
        });
        let items: Vec<_> = items.collect();
        if !items.is_empty() {
            options
                .opt_replace
                .get_or_insert(ReplaceSelectItem { items: Vec::new() })
                .items
                .extend(items);
            self.has_changed = true;
        }
    }
}

impl VisitorMut for SpelledKeys {
    type Break = ();

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        if select.from.iter().any(|from| !from.joins.is_empty()) {
            // Under an alias, the keys of two tables would have one name.
            let wildcards = select.projection.iter().filter(|item| {
                matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..))
            });
            if wildcards.count() == 1 {
                select.projection.iter_mut().for_each(|item| self.spell(item));
            }
            let mut calls = Calls { keys: self, on_merged: Vec::new(), depth: 0, wraps: false };
            syntax::rewrite(select, &mut calls);
            calls.wraps = true;
            syntax::rewrite(select, &mut calls);
        }
        ControlFlow::Continue(())
    }
}

/// Finds the merged keys that are in a call, and then wraps one side's key of that name in any call.
struct Calls<'a> {
    keys: &'a mut SpelledKeys,
    on_merged: Vec<String>,
    depth: usize,
    wraps: bool,
}

impl VisitorMut for Calls<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut ast::Expr) -> ControlFlow<()> {
        self.depth += usize::from(matches!(expr, ast::Expr::Function(_)));
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut ast::Expr) -> ControlFlow<()> {
        match expr {
            ast::Expr::Function(_) => self.depth -= 1,
            ast::Expr::Identifier(name) if self.depth > 0 => self.on_merged.push(identifier(name)),
            ast::Expr::CompoundIdentifier(parts) if self.depth > 0 && self.wraps => {
                if let [.., table, name] = &parts[..]
                    && self.on_merged.contains(&identifier(name))
                    && self.keys.names(Some(table)).contains(&&*identifier(name))
                {
                    wrap(expr, "coalesce");
                    self.keys.has_changed = true;
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
