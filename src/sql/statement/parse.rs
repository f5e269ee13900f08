//! One statement: ours, or DataFusion's.

use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, not_impl_err, plan_datafusion_err, plan_err};
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    self, AlterColumnOperation, AlterTableOperation, Expr, ObjectName, Query,
};
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::keywords::Keyword::{self, *};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Location, Token};

use super::tokens::{Tokens, is_keyword, solid};

pub(super) enum Parsed {
    CreateType(CreateType),
    DropValue(DropValue),
    Export(String),
    Import(String),
    Other(Box<Statement>),
}

pub(super) struct CreateType {
    pub(super) name: ObjectName,
    pub(super) or_replace: bool,
    pub(super) if_not_exists: bool,
    pub(super) members: Members,
}

/// `ALTER TYPE name DROP VALUE [IF EXISTS] 'label'`.
pub(super) struct DropValue {
    pub(super) name: ObjectName,
    pub(super) if_exists: bool,
    pub(super) label: String,
}

pub(super) enum Members {
    /// The labels, with a code for each or for none.
    Listed(Vec<String>, Vec<i128>),
    Query(Box<Query>),
}

pub(super) fn parse(
    tokens: Tokens,
    dialect: &dyn Dialect,
    options: &ConfigOptions,
) -> Result<Parsed> {
    let limit = options.sql_parser.recursion_limit.get();
    let (tokens, usings) = without_usings(tokens, dialect, limit)?;
    let mut ours =
        DFParserBuilder::new(tokens).with_dialect(dialect).with_recursion_limit(limit).build()?;
    let parser = &mut ours.parser;
    let moves = |parser: &mut Parser, verb: &str| {
        let is_verb = matches!(&parser.peek_token_ref().token, Token::Word(word) if word.value.eq_ignore_ascii_case(verb));
        let is_ours = is_verb && is_keyword(&parser.peek_nth_token_ref(1).token, DATABASE);
        is_ours.then(|| (parser.advance_token(), parser.advance_token())).is_some()
    };
    let parsed = if moves(parser, "EXPORT") {
        Parsed::Export(quoted(parser, "the folder")?)
    } else if moves(parser, "IMPORT") {
        Parsed::Import(quoted(parser, "the folder")?)
    } else if parser.parse_keywords(&[CREATE, TYPE]) {
        Parsed::CreateType(create_type(parser, false)?)
    } else if parser.parse_keywords(&[CREATE, OR, REPLACE, TYPE]) {
        Parsed::CreateType(create_type(parser, true)?)
    } else if let Some(name) = parser.maybe_parse(|parser| {
        parser.expect_keywords(&[ALTER, TYPE])?;
        let name = parser.parse_object_name(false)?;
        parser.expect_keywords(&[DROP, VALUE]).map(|()| name)
    })? {
        let if_exists = parser.parse_keywords(&[IF, EXISTS]);
        Parsed::DropValue(DropValue { name, if_exists, label: quoted(parser, "an enum label")? })
    } else {
        let mut statements = ours.parse_statements()?;
        if let Some(Statement::Statement(statement)) = statements.front_mut() {
            put_back(usings, statement)?;
        }
        if statements.len() > 1 {
            return not_impl_err!("The context currently only supports a single SQL statement");
        }
        let none = || plan_datafusion_err!("No SQL statements were provided in the query string");
        if let Some(Statement::CopyTo(copy)) = statements.front_mut() {
            // DataFusion's parser leaves the quotes in these names.
            for name in &mut copy.partitioned_by {
                if let Some(inner) = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'))
                {
                    *name = inner.replace("\"\"", "\"");
                }
            }
        }
        return statements.pop_front().map(Box::new).map(Parsed::Other).ok_or_else(none);
    };
    while parser.consume_token(&Token::SemiColon) {}
    parser.expect_token(&Token::EOF)?;
    Ok(parsed)
}

/// Takes each `USING <expression>` out of an `ALTER TABLE`, as only PostgreSQL's dialect knows the
/// clause. It notes where each was.
fn without_usings(
    mut tokens: Tokens,
    dialect: &dyn Dialect,
    limit: usize,
) -> Result<(Tokens, Vec<(Location, Expr)>)> {
    let mut usings = Vec::new();
    let mut words = solid(&tokens).into_iter().map(|at| &tokens[at].token);
    if ![ALTER, TABLE].iter().all(|&word| words.next().is_some_and(|own| is_keyword(own, word))) {
        return Ok((tokens, usings));
    }
    while let Some(at) = tokens.iter().position(|token| is_keyword(&token.token, USING)) {
        let mut parser = Parser::new(dialect)
            .with_recursion_limit(limit)
            .with_tokens_with_locations(tokens[at + 1..].to_vec());
        usings.push((tokens[at].span.start, parser.parse_expr()?));
        tokens.drain(at..tokens.len().min(at + 1 + parser.index()));
    }
    Ok((tokens, usings))
}

/// Gives each expression to the change of type that came last before it.
fn put_back(usings: Vec<(Location, Expr)>, statement: &mut ast::Statement) -> Result<()> {
    let ast::Statement::AlterTable(alter) = statement else { return Ok(()) };
    for (place, expr) in usings {
        let owner = alter.operations.iter_mut().rev().find_map(|operation| match operation {
            AlterTableOperation::AlterColumn { column_name, op }
                if column_name.span.start < place =>
            {
                Some(op)
            }
            _ => None,
        });
        match owner {
            Some(AlterColumnOperation::SetDataType { using: using @ None, .. }) => {
                *using = Some(expr)
            }
            _ => return plan_err!("USING goes after ALTER COLUMN ... TYPE"),
        }
    }
    Ok(())
}

pub(super) fn quoted(parser: &mut Parser, what: &str) -> Result<String> {
    match parser.next_token().token {
        Token::SingleQuotedString(text) => Ok(text),
        other => plan_err!("{what} goes in single quotes, found {other}"),
    }
}

fn create_type(parser: &mut Parser, or_replace: bool) -> Result<CreateType> {
    let if_not_exists = parser.parse_keywords(&[IF, NOT, EXISTS]);
    if or_replace && if_not_exists {
        return plan_err!("CREATE TYPE takes OR REPLACE or IF NOT EXISTS, and not both");
    }
    let name = parser.parse_object_name(false)?;
    if !parser.parse_keywords(&[AS, ENUM]) {
        return not_impl_err!("the only kind of type is CREATE TYPE {name} AS ENUM (...)");
    }
    parser.expect_token(&Token::LParen)?;
    let next = &parser.peek_token_ref().token;
    let begins_query = |keyword: Keyword| is_keyword(next, keyword);
    let members =
        if *next == Token::LParen || [SELECT, WITH, VALUES, FROM].into_iter().any(begins_query) {
            Members::Query(parser.parse_query()?)
        } else {
            let (mut labels, mut codes) = (Vec::new(), Vec::new());
            while parser.peek_token_ref().token != Token::RParen {
                labels.push(quoted(parser, "an enum label")?);
                if parser.consume_token(&Token::Eq) {
                    let sign = if parser.consume_token(&Token::Minus) { -1 } else { 1 };
                    codes.push(sign * i128::from(parser.parse_literal_uint()?));
                }
                if !parser.consume_token(&Token::Comma) {
                    break;
                }
            }
            if !codes.is_empty() && codes.len() != labels.len() {
                return plan_err!("give every member of {name} a code, or none");
            }
            Members::Listed(labels, codes)
        };
    parser.expect_token(&Token::RParen)?;
    Ok(CreateType { name, or_replace, if_not_exists, members })
}
