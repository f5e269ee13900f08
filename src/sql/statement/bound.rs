//! Making the record of a statement, editing its text, and planning it again.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{Expr, LogicalPlan, WindowFunctionDefinition};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, DataType, Spanned, Value};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::parse::{Parsed, parse};
use super::planned::{plan, with_only};
use super::tokens::{self, Tokens, dialect_of, string, tokenized, type_path};
use crate::sql::catalog::{Bound, BoundTable, Registry, TypeScope, inner_types};
use crate::sql::files::FileTable;
use crate::sql::functions::{Provisional, WrittenCast};
use crate::sql::logical_tools::{any_expr, any_node};
use crate::sql::planning::under_own_settings;
use crate::sql::syntax;
use crate::types::AnyEnum;

/// A stretch of the text, and what takes its place.
pub(super) type Edit = (Span, String);

impl Bound {
    /// `plan` is what `state` has made of the statement's query or write.
    pub(super) async fn of(
        text: String,
        plan: LogicalPlan,
        state: &SessionState,
        registry: &Registry,
    ) -> Result<Self> {
        let (options, types) = (Arc::clone(state.config_options()), registry.named_types());
        let mut bound = Self { text, options, tables: Vec::new(), types, plan };
        let body = match bound.statement()? {
            ast::Statement::CreateView(view) => ast::Statement::Query(view.query),
            other => other,
        };
        let defaults = &state.config_options().catalog;
        for written in state.resolve_table_references(&Statement::Statement(body.into()))? {
            let name = written.clone().resolve(&defaults.default_catalog, &defaults.default_schema);
            let (mut table, mut is_path) = (None, true);
            match state.schema_for_ref(written.clone()) {
                Ok(schema) if schema.table_exist(&name.table) => {
                    (table, is_path) = (schema.table(&name.table).await?, false)
                }
                _ => {
                    _ = any_node(&bound.plan, |node| {
                        if let LogicalPlan::TableScan(scan) = node
                            && scan.table_name == written
                        {
                            table = source_as_provider(&scan.source)
                                .ok()
                                .filter(|own| FileTable::of(own).is_some());
                        }
                        table.is_some()
                    })
                }
            }
            bound.tables.extend(table.map(|table| BoundTable { name, table, is_path }));
        }
        Ok(bound)
    }

    pub(super) fn statement(&self) -> Result<ast::Statement> {
        let tokens = tokenized(&self.text, &GenericDialect)?;
        if let Parsed::Other(parsed) =
            parse(tokens, dialect_of(&self.options)?.as_ref(), &self.options)?
            && let Statement::Statement(statement) = *parsed
        {
            return Ok(*statement);
        }
        plan_err!("expected a view or a prepared statement")
    }

    /// A session in which the names mean what they meant: its tables, functions and settings.
    pub(super) fn session(&self, like: &SessionState, registry: &Registry) -> Result<SessionState> {
        let tables = self.tables.iter().map(|one| (one.name.clone(), Arc::clone(&one.table)));
        let mut state = with_only(tables.collect(), like.clone())?;
        let options = state.config_mut().options_mut();
        options.clone_from(&self.options);
        options.catalog.information_schema = false;
        add_functions(&self.plan, &mut state);
        Ok(under_own_settings(state, registry))
    }

    /// The plan of the whole statement.
    pub(super) async fn planned(
        &self,
        session: &SessionState,
        registry: &Registry,
    ) -> Result<LogicalPlan> {
        let registry = registry.with_options(&self.options);
        plan(session, &registry, Statement::Statement(self.statement()?.into())).await
    }

    pub(super) fn edited(&self, edits: Vec<Edit>) -> Result<Tokens> {
        let mut tokens = tokenized(&self.text, &GenericDialect)?;
        for (span, text) in edits {
            let start = tokens.iter().position(|token| token.span.start == span.start);
            let end = tokens.iter().position(|token| token.span.end == span.end);
            let Some((start, end)) = start.zip(end) else {
                return plan_err!("found no place for {text}");
            };
            let made = tokenized(&text, &GenericDialect)?.into_iter();
            tokens.splice(start..=end, made.map(|made| TokenWithSpan::wrap(made.token)));
        }
        Ok(tokens)
    }

    /// The strings that are no values. The parser does not say where a path was written.
    pub(super) fn quoted_names(&self) -> Result<Vec<TokenWithSpan>> {
        let (values, mut tokens) = (strings(&self.statement()?), self.edited(Vec::new())?);
        tokens.retain(|token| {
            matches!(token.token, Token::SingleQuotedString(_))
                && values.iter().all(|value| value.span != token.span)
        });
        Ok(tokens)
    }

    pub(super) fn with_edits(&self, edits: Vec<Edit>) -> Result<Self> {
        let text =
            if edits.is_empty() { self.text.clone() } else { tokens::text(&self.edited(edits)?) };
        Ok(Self { text, ..self.clone() })
    }

    /// Gives each named type a name that finds it in `now`, if its own no longer does.
    pub(super) fn type_edits(&self, now: &TypeScope) -> Result<Vec<Edit>> {
        let then = TypeScope { types: Arc::clone(&self.types), options: Arc::clone(&self.options) };
        let (statement, mut written, mut edits) = (self.statement()?, Vec::new(), Vec::new());
        if let ast::Statement::Prepare { data_types, .. } = &statement {
            written.clone_from(data_types);
        }
        syntax::any_expr(&statement, |expr| {
            if let ast::Expr::Cast { data_type, .. } = expr {
                written.push(data_type.clone());
            }
            false
        });
        while let Some(data_type) = written.pop() {
            written.extend(inner_types(&data_type).into_iter().cloned());
            let DataType::Custom(name, _) = &data_type else { continue };
            let Some(meant) = then.named(name)?.and_then(|old| now.types.current(&old)) else {
                continue;
            };
            if now.named(name).ok().flatten() != Some(AnyEnum::from(meant.clone())) {
                let named = now.types.iter().find(|(_, named)| named.enum_type == meant);
                edits.extend(named.map(|(_, named)| (name.span(), type_path(named, &now.options))));
            }
        }
        Ok(edits)
    }

    /// Makes the text say what the plan's constants have become, which `changes` has in their order.
    ///
    /// Where one string has become two, a plan with a number in each shows which is which.
    pub(super) async fn label_edits(
        &self,
        changes: &[(ScalarValue, ScalarValue)],
        session: &SessionState,
        registry: &Registry,
    ) -> Result<Vec<Edit>> {
        let mut outcomes: HashMap<&str, Vec<&str>> = HashMap::new();
        for (old, new) in changes.iter().filter_map(|(old, new)| text_of(old).zip(text_of(new))) {
            let known = outcomes.entry(old).or_default();
            if !known.contains(&new) {
                known.push(new);
            }
        }
        let (mut edits, mut unclear) = (Vec::new(), Vec::new());
        for constant in strings(&self.statement()?) {
            match outcomes.get(&*constant.text).map(Vec::as_slice) {
                Some([new]) if *new != constant.text => edits.push((constant.span, string(new))),
                Some([_, _, ..]) => unclear.push(constant),
                _ => {}
            }
        }
        // The planner needs some expressions to be equal, such as a key and its `GROUP BY`.
        for are_equals_one in [false, true].into_iter().filter(|_| !unclear.is_empty()) {
            let number = |place: usize| {
                let equal =
                    unclear.iter().position(|other| other.setting == unclear[place].setting);
                format!("\u{1}{}", equal.filter(|_| are_equals_one).unwrap_or(place))
            };
            let numbers =
                (0..unclear.len()).map(|place| (unclear[place].span, string(&number(place))));
            let numbered = self.with_edits(numbers.collect())?.planned(session, registry).await;
            let found = numbered.iter().flat_map(LogicalPlan::inputs).flat_map(constants);
            let found: Vec<_> = found.collect();
            if found.len() == changes.len() {
                for (place, constant) in unclear.iter().enumerate() {
                    let at = found.iter().position(|own| text_of(own) == Some(&number(place)));
                    let new = at.and_then(|at| text_of(&changes[at].1));
                    edits.extend(new.map(|new| (constant.span, string(new))));
                }
                break;
            }
        }
        Ok(edits)
    }
}

fn text_of(value: &ScalarValue) -> Option<&str> {
    value.try_as_str()?
}

/// The constants of a plan, in order.
pub(super) fn constants(plan: &LogicalPlan) -> Vec<ScalarValue> {
    let mut found = Vec::new();
    for_each_expr(plan, |expr| found.extend(expr.as_literal().cloned()));
    found
}

fn for_each_expr(plan: &LogicalPlan, mut visit: impl FnMut(&Expr)) {
    any_node(plan, |node| {
        any_expr(node, |expr| {
            visit(expr);
            false
        })
    });
}

/// A string in the text.
struct Constant {
    span: Span,
    text: String,
    /// Itself, and the text of the innermost expression that it is in.
    setting: (String, String),
}

fn strings(statement: &ast::Statement) -> Vec<Constant> {
    let (mut found, mut skipped) = (Vec::<Constant>::new(), None);
    let string_in = |expr: &ast::Expr| match expr {
        ast::Expr::Value(value) if let Value::SingleQuotedString(text) = &value.value => {
            Some((value.span, text.clone()))
        }
        _ => None,
    };
    // An expression comes before those inside it, so the innermost has the last word.
    let mut settings = HashMap::new();
    syntax::any_expr(statement, |expr| {
        if let Some((span, text)) = string_in(expr) {
            let setting =
                (text.clone(), settings.remove(&span).as_deref().cloned().unwrap_or_default());
            found.extend((skipped != Some(span)).then_some(Constant { span, text, setting }));
        } else if let ast::Expr::Interval(interval) = expr {
            skipped = Some(interval.value.span());
        } else {
            let text = std::cell::LazyCell::new(|| Arc::new(expr.to_string().to_lowercase()));
            syntax::any_expr(expr, |part| {
                settings.extend(string_in(part).map(|(span, _)| (span, Arc::clone(&text))));
                false
            });
        }
        false
    });
    found
}

/// Gives the state the functions that the plan calls, which its maker may have had to itself.
pub(super) fn add_functions(plan: &LogicalPlan, state: &mut SessionState) {
    for_each_expr(plan, |expr| match expr {
        Expr::ScalarFunction(call) => {
            let function = call.func.inner();
            if !function.is::<Provisional>() && !function.is::<WrittenCast>() {
                state.register_udf(Arc::clone(&call.func)).ok();
            }
        }
        Expr::AggregateFunction(call) => _ = state.register_udaf(Arc::clone(&call.func)),
        Expr::WindowFunction(call) => match call.fun.clone() {
            WindowFunctionDefinition::AggregateUDF(function) => _ = state.register_udaf(function),
            WindowFunctionDefinition::WindowUDF(function) => _ = state.register_udwf(function),
        },
        _ => {}
    });
}
