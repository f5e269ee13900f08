//! Cutting SQL text into statements as it arrives.

use std::io::BufRead;

use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer, Whitespace};

use crate::shell::Shell;

/// Runs each statement as soon as its semicolon has been read, and at the end what is left.
pub(crate) fn run(shell: &mut Shell, mut input: impl BufRead, name: &str) {
    let mut pending = Pending::default();
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let text = match input.read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(_) => str::from_utf8(&line).ok().filter(|text| {
                number > 1
                    || !text.starts_with('\0')
                        && !text.get(1..).is_some_and(|rest| rest.starts_with('\0'))
            }),
            Err(error) => return shell.fail(format_args!("cannot read {name}: {error}")),
        };
        let Some(text) = text else {
            return shell.fail(format_args!(
                "line {number} of {name} is not UTF-8; it may be UTF-16 or in a legacy code page"
            ));
        };
        let text = if number == 1 { text.trim_start_matches('\u{feff}') } else { text };
        for statement in pending.push(text, shell.dialect().as_ref()) {
            shell.run(&statement);
            if shell.has_ended() {
                return;
            }
        }
    }
    if pending.has_runaway_comment(shell.dialect().as_ref()) {
        shell.fail(format_args!("{name} ends its lines with CR alone; save it with LF or CRLF"));
    } else if !pending.is_blank(shell.dialect().as_ref()) {
        shell.run(&pending.0);
    }
}

/// Text that is not yet a whole statement.
#[derive(Default)]
pub(crate) struct Pending(String);

impl Pending {
    /// Adds a line, and takes out the statements that it completes.
    pub(crate) fn push(&mut self, line: &str, dialect: &dyn Dialect) -> Vec<String> {
        self.0.push_str(line);
        if !line.contains(';') {
            return Vec::new();
        }
        // An error here is most often a quote that a later line closes. The tokens before it count.
        let mut tokens = Vec::new();
        Tokenizer::new(dialect, &self.0).tokenize_with_location_into_buf(&mut tokens).ok();
        let mut offsets = Offsets { rest: &self.0, at: Location::new(1, 1), offset: 0 };
        let (mut statements, mut start, mut is_blank) = (Vec::new(), 0, true);
        for token in tokens {
            match token.token {
                Token::SemiColon => {
                    let end = offsets.of(token.span.start);
                    statements.extend((!is_blank).then(|| self.0[start..end].to_string()));
                    (start, is_blank) = (end + 1, true);
                }
                Token::Whitespace(_) => {}
                _ => is_blank = false,
            }
        }
        self.0.drain(..start);
        statements
    }

    /// Whether a comment has swallowed the lines after it, as only LF ends one.
    fn has_runaway_comment(&self, dialect: &dyn Dialect) -> bool {
        let tokens = Tokenizer::new(dialect, &self.0).tokenize().unwrap_or_default();
        tokens.iter().any(|token| match token {
            Token::Whitespace(Whitespace::SingleLineComment { comment, .. }) => {
                comment.trim_end().contains('\r')
            }
            _ => false,
        })
    }

    /// Whether there is nothing but white space and comments.
    pub(crate) fn is_blank(&self, dialect: &dyn Dialect) -> bool {
        let tokens = Tokenizer::new(dialect, &self.0).tokenize();
        tokens.is_ok_and(|tokens| tokens.iter().all(|token| matches!(token, Token::Whitespace(_))))
    }
}

/// Turns the tokenizer's lines and columns, asked for in order, into byte offsets.
struct Offsets<'a> {
    rest: &'a str,
    at: Location,
    offset: usize,
}

impl Offsets<'_> {
    fn of(&mut self, location: Location) -> usize {
        while let Some(character) = self.rest.chars().next().filter(|_| self.at < location) {
            self.at = if character == '\n' {
                Location::new(self.at.line + 1, 1)
            } else {
                Location::new(self.at.line, self.at.column + 1)
            };
            self.rest = &self.rest[character.len_utf8()..];
            self.offset += character.len_utf8();
        }
        self.offset
    }
}
