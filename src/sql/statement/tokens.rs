//! SQL as tokens, for the forms that the parser does not know.

use datafusion::common::config::ConfigOptions;
use datafusion::common::{ResolvedTableReference, Result, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::ast::{DataType, Ident, ObjectName};
use datafusion::sql::sqlparser::dialect::{Dialect, GenericDialect, dialect_from_str};
use datafusion::sql::sqlparser::keywords::{
    Keyword, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_IDENTIFIER, RESERVED_FOR_TABLE_ALIAS,
};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::sql::catalog::{NamedType, TypeScope};

pub(super) type Tokens = Vec<TokenWithSpan>;

pub(super) fn tokenized(sql: &str, dialect: &dyn Dialect) -> Result<Tokens> {
    Ok(Tokenizer::new(dialect, sql).tokenize_with_location().map_err(ParserError::from)?)
}

pub(super) fn dialect_of(options: &ConfigOptions) -> Result<Box<dyn Dialect>> {
    let name = options.sql_parser.dialect;
    dialect_from_str(name).ok_or_else(|| plan_datafusion_err!("there is no SQL dialect {name}"))
}

/// The places of the tokens that are not white space.
pub(super) fn solid(tokens: &[TokenWithSpan]) -> Vec<usize> {
    (0..tokens.len()).filter(|&at| !matches!(tokens[at].token, Token::Whitespace(_))).collect()
}

pub(super) fn is_keyword(token: &Token, keyword: Keyword) -> bool {
    matches!(token, Token::Word(word) if word.keyword == keyword)
}

pub(super) fn string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub(super) fn in_double_quotes(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// A name, in quotes if it would not read as itself without.
pub(super) fn name(text: &str) -> String {
    let is_plain = text.starts_with(|first: char| first.is_ascii_lowercase())
        && text
            .chars()
            .all(|each| each.is_ascii_lowercase() || each.is_ascii_digit() || each == '_');
    let begins_a_clause = |word| {
        use Keyword::*;
        [RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS, RESERVED_FOR_IDENTIFIER]
            .iter()
            .any(|list| list.contains(&word))
            || matches!(
                word,
                CONSTRAINT
                    | PRIMARY
                    | UNIQUE
                    | FOREIGN
                    | CHECK
                    | KEY
                    | INDEX
                    | FULLTEXT
                    | SPATIAL
                    | LIKE
                    | IF
                    | ALL
                    | DISTINCT
            )
            || matches!(
                word,
                NULL | TRUE
                    | FALSE
                    | NOT
                    | CASE
                    | USER
                    | CURRENT_USER
                    | CURRENT_DATE
                    | CURRENT_TIME
                    | CURRENT_TIMESTAMP
            )
    };
    match Token::make_word(text, None) {
        Token::Word(word) if is_plain && !begins_a_clause(word.keyword) => text.into(),
        _ => in_double_quotes(text),
    }
}

/// The name of a table, with no more of its path than it needs.
pub(super) fn path(
    ResolvedTableReference { catalog, schema, table }: &ResolvedTableReference,
    options: &ConfigOptions,
) -> String {
    match (**catalog == options.catalog.default_catalog, **schema == options.catalog.default_schema)
    {
        (true, true) => name(table),
        (true, false) => format!("{}.{}", name(schema), name(table)),
        (false, _) => format!("{}.{}.{}", name(catalog), name(schema), name(table)),
    }
}

pub(super) fn type_path(named: &NamedType, options: &ConfigOptions) -> String {
    let mut parts: Vec<_> = named
        .schema
        .split('.')
        .filter(|_| named.schema != options.catalog.default_schema)
        .collect();
    parts.push(&named.name);
    let quoted = |part: &str| {
        if check_usable(&name(part)).is_ok() { name(part) } else { in_double_quotes(part) }
    };
    parts.into_iter().map(quoted).collect::<Vec<_>>().join(".")
}

/// A column could never be given a type whose name SQL has taken.
pub(in crate::sql) fn check_usable(name: &str) -> Result<()> {
    match Parser::new(&GenericDialect)
        .try_with_sql(name)
        .and_then(|mut parser| parser.parse_data_type())
    {
        Ok(DataType::Custom(..)) => Ok(()),
        _ => plan_err!(
            "{name} is the name of a built-in type; choose another, or put it in double quotes"
        ),
    }
}

/// A token as the generic dialect reads it. The parser's own text does not escape every quote.
pub(super) fn text_of(token: &Token) -> String {
    match token {
        Token::SingleQuotedString(text) => string(text),
        Token::Word(word) if word.quote_style.is_some() => in_double_quotes(&word.value),
        Token::DollarQuotedString(text) => string(&text.value),
        Token::EscapedStringLiteral(text) | Token::UnicodeStringLiteral(text) => string(text),
        other => other.to_string(),
    }
}

/// ClickHouse's `CAST(x, 'Type')` as `CAST(x AS "Type")`.
pub(super) fn with_standard_casts(mut tokens: Tokens) -> Tokens {
    let (places, mut open) = (solid(&tokens), Vec::new());
    let at = |tokens: &Tokens, index: Option<usize>| {
        index.map_or(Token::EOF, |index| tokens[places[index]].token.clone())
    };
    for index in 0..places.len() {
        match tokens[places[index]].token {
            Token::LParen => {
                let before = at(&tokens, index.checked_sub(1));
                open.push(
                    is_keyword(&before, Keyword::CAST) || is_keyword(&before, Keyword::TRY_CAST),
                );
            }
            Token::RParen
                if open.pop() == Some(true)
                    && at(&tokens, index.checked_sub(2)) == Token::Comma =>
            {
                if let Token::SingleQuotedString(type_name) = at(&tokens, Some(index - 1)) {
                    tokens[places[index - 2]].token = Token::make_keyword("AS");
                    tokens[places[index - 1]].token = Token::make_word(&type_name, Some('"'));
                }
            }
            _ => {}
        }
    }
    tokens
}

/// ClickHouse's type `Array(T)` as `ARRAY<T>`, for a statement that does not parse with it.
pub(super) fn with_standard_arrays(mut tokens: Tokens, scope: &TypeScope) -> Tokens {
    let places = solid(&tokens);
    // From the back, so that an inner one has been rewritten when the parser meets it.
    for pair in places.windows(2).rev() {
        if is_keyword(&tokens[pair[0]].token, Keyword::ARRAY)
            && tokens[pair[1]].token == Token::LParen
        {
            let mut parser = Parser::new(&GenericDialect)
                .with_tokens_with_locations(tokens[pair[1] + 1..].to_vec());
            let is_type = parser
                .parse_data_type()
                .is_ok_and(|item| !matches!(item, DataType::Custom(..)) || scope.has_enum(&item));
            if is_type && parser.consume_token(&Token::RParen) {
                tokens[pair[1]].token = Token::Lt;
                tokens[pair[1] + parser.index()].token = Token::Gt;
            }
        }
    }
    tokens
}

/// PostgreSQL's `mood 'ok'` as `CAST('ok' AS mood)`, if a string follows the name of a type.
pub(super) fn with_typed_strings(tokens: &Tokens, scope: &TypeScope) -> Option<Tokens> {
    let (places, mut rewritten, mut done) = (solid(tokens), Vec::new(), 0);
    let token = |index: usize| &tokens[places[index]];
    let ident = |index: usize| match &token(index).token {
        Token::Word(word) => Some(Ident {
            value: word.value.clone(),
            quote_style: word.quote_style,
            span: token(index).span,
        }),
        _ => None,
    };
    for label in (1..places.len())
        .filter(|&index| matches!(token(index).token, Token::SingleQuotedString(_)))
    {
        let mut first = label - 1;
        while first >= 2 && token(first - 1).token == Token::Period {
            first -= 2;
        }
        let name =
            (first..label).step_by(2).map(ident).collect::<Option<Vec<_>>>().map(ObjectName::from);
        if name.is_some_and(|name| scope.named(&name).is_ok_and(|found| found.is_some()))
            && done <= places[first]
        {
            let made = |made: Token| TokenWithSpan::new(made, token(label).span);
            rewritten.extend_from_slice(&tokens[done..places[first]]);
            rewritten.extend([
                made(Token::make_keyword("CAST")),
                made(Token::LParen),
                token(label).clone(),
                made(Token::make_keyword("AS")),
            ]);
            rewritten.extend((first..label).map(token).cloned().chain([made(Token::RParen)]));
            done = places[label] + 1;
        }
    }
    (done > 0).then(|| [&rewritten, &tokens[done..]].concat())
}

/// The statement as text that gives the same tokens.
pub(super) fn text(tokens: &[TokenWithSpan]) -> String {
    let mut text = String::new();
    for pair in
        tokens.iter().map(|token| &token.token).chain([&Token::EOF]).collect::<Vec<_>>().windows(2)
    {
        text += &match pair[0] {
            Token::Whitespace(_) | Token::SemiColon if text.is_empty() || text.ends_with(' ') => {
                continue;
            }
            Token::Whitespace(_) | Token::SemiColon => " ".into(),
            token => text_of(token),
        };
        // Tokens that were put in have no space around them.
        if pair.iter().all(|token| {
            matches!(token, Token::Word(_) | Token::SingleQuotedString(_) | Token::Number(..))
        }) || pair == [&Token::Gt, &Token::Gt]
        {
            text.push(' ');
        }
    }
    text.trim_end().into()
}
