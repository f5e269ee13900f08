//! The text of a view, after the labels, types and columns in it were renamed.
//!
//! The view's plan has followed each change. A text is the right one if it plans to the same
//! constants and casts, and the few that could be are tried in turn.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, TableReference, plan_datafusion_err, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, TryCast};
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{self, Spanned, TableFactor};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use crate::sql::catalog::{Registry, Reshaped};
use crate::sql::functions::{WrittenCast, as_call};
use crate::sql::lower::lower;
use crate::sql::rewrite::{any_expr, any_node};
use crate::sql::statement::planned::plan;
use crate::sql::statement::tokens::{self, Tokens, is_keyword, name, solid, tokenized};
use crate::sql::statement::view::{Renames, View};
use crate::sql::syntax::for_each_table;
use crate::types::nested::has_enum;

const MAX_TRIED: usize = 4096;

/// `None` for a view that was not made by SQL.
pub(super) async fn current(
    table: &Arc<dyn TableProvider>,
    path: &str,
    state: &SessionState,
    registry: &Arc<Registry>,
) -> Result<Option<String>> {
    let ours = table.downcast_ref::<View>();
    if let Some(cause) = ours.and_then(|view| view.broken.clone()) {
        return Err(DataFusionError::Shared(cause));
    }
    let (Some(text), Some(stock)) = (table.get_table_definition(), table.get_logical_plan()) else {
        return Ok(None);
    };
    let (followed, renames) =
        ours.map_or((&*stock, Renames::default()), |view| (&view.written, view.renames.clone()));
    let (has_columns, query) = query_of(text, followed)?;
    let (choices, wanted) = (choices(&query, &renames), marks(followed));
    let names = |plan: &LogicalPlan| {
        plan.schema().fields().iter().map(|field| name(field.name())).collect::<Vec<_>>()
    };

    let mut first_error = None;
    for picks in combinations(&choices).take(MAX_TRIED) {
        let mut query = query.clone();
        choices
            .iter()
            .zip(picks)
            .for_each(|((at, tokens), pick)| query[*at].token = tokens[pick].clone());
        let query = tokens::text(&query);
        match replanned(&query, state, registry).await {
            Ok(again) if choices.is_empty() || marks(&again) == wanted => {
                let is_named = has_columns || names(&again) != names(followed);
                let columns = if is_named {
                    format!(" ({})", names(followed).join(", "))
                } else {
                    String::new()
                };
                if again.schema().fields().len() == followed.schema().fields().len() {
                    return Ok(Some(format!("CREATE VIEW {path}{columns} AS {query}")));
                }
            }
            Ok(_) => {}
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| {
        plan_datafusion_err!("its text no longer says what it gives; create it again")
    }))
}

async fn replanned(
    query: &str,
    state: &SessionState,
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    let statement = DFParser::parse_sql(query)?
        .pop_front()
        .ok_or_else(|| plan_datafusion_err!("expected a query"))?;
    let planned = plan(state, registry, statement).await?;
    lower(planned.clone(), registry).map(|_| planned)
}

/// Whether the view names its columns, and its query, in which each table has the columns it had.
fn query_of(text: &str, followed: &LogicalPlan) -> Result<(bool, Tokens)> {
    let Some(Statement::Statement(parsed)) = DFParser::parse_sql(text)?.pop_front() else {
        return plan_err!("expected a view");
    };
    let ast::Statement::CreateView(view) = *parsed else { return plan_err!("expected a view") };
    let mut tokens = tokenized(text, &GenericDialect)?;
    let mut tables = Tables { shapes: old_shapes(followed)?, wrapped: Vec::new() };
    for_each_table(&view.query, |table| tables.note(table));
    for (span, subquery) in tables.wrapped {
        let start = tokens.iter().position(|token| token.span.start == span.start);
        let end = tokens.iter().position(|token| token.span.end == span.end);
        if let Some((start, end)) = start.zip(end) {
            let made = tokenized(&subquery, &GenericDialect)?
                .into_iter()
                .map(|made| TokenWithSpan::wrap(made.token));
            tokens.splice(start..=end, made);
        }
    }
    let start = tokens.iter().position(|token| is_keyword(&token.token, Keyword::AS));
    Ok((!view.columns.is_empty(), tokens.split_off(start.map_or(0, |start| start + 1))))
}

/// For each table whose columns have changed, the select list that gives the old ones.
fn old_shapes(plan: &LogicalPlan) -> Result<HashMap<TableReference, String>> {
    let mut shapes = HashMap::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Ok(table) = source_as_provider(&scan.source)
            && let Some(reshaped) = table.downcast_ref::<Reshaped>()
        {
            let (old, new) = (table.schema(), reshaped.table.schema());
            let columns = old.fields().iter().zip(&reshaped.places).filter_map(|(old, place)| {
                let [old, new] = [old.name(), new.field((*place)?).name()].map(|each| name(each));
                Some(if old == new { old } else { format!("{new} AS {old}") })
            });
            shapes.insert(scan.table_name.clone(), columns.collect::<Vec<_>>().join(", "));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(shapes)
}

/// Finds the names of such tables, and makes a subquery for each.
struct Tables {
    shapes: HashMap<TableReference, String>,
    wrapped: Vec<(Span, String)>,
}

impl Tables {
    fn note(&mut self, table: &TableFactor) {
        if let TableFactor::Table { name: written, alias, args: None, .. } = table
            && let Ok(reference) = object_name_to_table_reference(written.clone(), true)
            && let Some(columns) = self.shapes.get(&reference)
        {
            let alias = if alias.is_none() {
                format!(" AS {}", name(reference.table()))
            } else {
                String::new()
            };
            self.wrapped.push((
                written.span(),
                format!("(SELECT {columns} FROM {}){alias}", reference.to_quoted_string()),
            ));
        }
    }
}

/// The place of each token that a rename may have touched, and what it may be now, latest first.
fn choices(query: &Tokens, renames: &Renames) -> Vec<(usize, Vec<Token>)> {
    let since = |text: String, renames: &[(String, String)]| {
        renames.iter().fold(vec![text], |mut texts, (old, new)| {
            if texts.contains(old) && !texts.contains(new) {
                texts.insert(0, new.clone());
            }
            texts
        })
    };
    let places = solid(query);
    let choices = places.iter().zip(places.iter().skip(1)).map(|(&before, &at)| {
        let before = &query[before].token;
        let may_be_type = is_keyword(before, Keyword::AS)
            || matches!(before, Token::DoubleColon | Token::Lt | Token::Period);
        let tokens: Vec<_> = match &query[at].token {
            Token::SingleQuotedString(text) => since(text.clone(), &renames.labels)
                .into_iter()
                .map(Token::SingleQuotedString)
                .collect(),
            Token::Word(word) if may_be_type => {
                let text = if word.quote_style.is_some() {
                    word.value.clone()
                } else {
                    word.value.to_lowercase()
                };
                since(text, &renames.types)
                    .iter()
                    .map(|text| Token::make_word(text, (name(text) != *text).then_some('"')))
                    .collect()
            }
            _ => Vec::new(),
        };
        (at, tokens)
    });
    choices.filter(|(_, tokens)| tokens.len() > 1).collect()
}

/// A pick for each choice. Most often all followed the renames, or none did.
fn combinations(choices: &[(usize, Vec<Token>)]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let sizes: Vec<_> = choices.iter().map(|(_, tokens)| tokens.len()).collect();
    let (oldest, count) = (
        sizes.iter().map(|size| size - 1).collect(),
        sizes.iter().fold(1usize, |count, &size| count.saturating_mul(size)),
    );
    let mut all = (0..count).map(move |mut number| {
        let digit = |size: &usize| {
            let pick = number % size;
            number /= size;
            pick
        };
        sizes.iter().map(digit).collect()
    });
    all.next().into_iter().chain([oldest]).chain(all)
}

#[derive(PartialEq)]
enum Mark {
    Text(String),
    Cast(FieldRef),
}

/// The strings and the enum casts of a plan, in order.
fn marks(plan: &LogicalPlan) -> Vec<Mark> {
    let mut marks = Vec::new();
    let mut note = |expr: &Expr| {
        marks.extend(match expr {
            Expr::Literal(value, _) => {
                value.try_as_str().flatten().map(|text| Mark::Text(text.into()))
            }
            Expr::Cast(Cast { field, .. }) | Expr::TryCast(TryCast { field, .. }) => {
                has_enum(field).then(|| Mark::Cast(Arc::clone(field)))
            }
            _ => as_call::<WrittenCast>(expr).map(|(cast, _)| Mark::Cast(Arc::clone(&cast.to))),
        });
        false
    };
    any_node(plan, |node| any_expr(node, &mut note));
    marks
}
