//! Cutting text into statements and commands as it arrives.

use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer, Whitespace};

use crate::commands::Command;

/// Something to run, with the line on which it begins.
pub(crate) struct Input {
    pub(crate) text: String,
    pub(crate) line: u64,
    pub(crate) command: Option<Command>,
}

/// Text that is not yet a whole statement.
#[derive(Default)]
pub(crate) struct Pending {
    text: String,
    /// The lines that came before the text.
    lines_before: u64,
}

impl Pending {
    /// Adds a line, and takes out what it completes.
    pub(crate) fn push(&mut self, line: &str, dialect: &dyn Dialect) -> Vec<Input> {
        // A word such as `help` may be a column's name. A backslash is no SQL, but in a quote.
        let is_apart = || match line.trim_start().starts_with('\\') {
            true => Tokenizer::new(dialect, &self.text).tokenize().is_ok(),
            false => self.is_blank(dialect),
        };
        if let Some(command) = Command::parse(line).filter(|_| is_apart()) {
            self.text.push('\n');
            let number = self.lines_before + line_breaks(&self.text);
            return vec![Input { text: line.trim().into(), line: number, command: Some(command) }];
        }
        self.text.push_str(line);
        if !line.contains(';') {
            return Vec::new();
        }
        let mut inputs = self.take_statements(dialect, false);
        if !inputs.is_empty() && self.text.trim_start().starts_with('\\') {
            let rest = std::mem::take(&mut self.text);
            inputs.extend(self.push(&rest, dialect));
        }
        inputs
    }

    /// What is left when the input ends.
    pub(crate) fn finish(mut self, dialect: &dyn Dialect) -> Vec<Input> {
        self.take_statements(dialect, true)
    }

    fn take_statements(&mut self, dialect: &dyn Dialect, is_last: bool) -> Vec<Input> {
        // An error here is most often a quote that a later line closes. The tokens before it count.
        let mut tokens = Vec::new();
        let error =
            Tokenizer::new(dialect, &self.text).tokenize_with_location_into_buf(&mut tokens).err();
        let mut offsets = Offsets { rest: &self.text, at: Location::new(1, 1), offset: 0 };
        let input = |text: &str, line| Input {
            text: text.into(),
            line: self.lines_before + line,
            command: Command::parse(text),
        };
        let (mut inputs, mut taken, mut begun) = (Vec::new(), 0, None);
        for token in &tokens {
            let at = token.span.start;
            match token.token {
                Token::SemiColon => {
                    let end = offsets.of(at);
                    inputs.extend(
                        begun.take().map(|(start, line)| input(&self.text[start..end], line)),
                    );
                    taken = end + 1;
                }
                Token::Whitespace(_) => {}
                _ => drop(begun.get_or_insert_with(|| (offsets.of(at), at.line))),
            }
        }
        if is_last {
            let unreadable =
                error.map(|_| tokens.last().map_or(Location::new(1, 1), |last| last.span.end));
            let begun = begun.or_else(|| unreadable.map(|at| (offsets.of(at), at.line)));
            inputs.extend(begun.map(|(start, line)| input(&self.text[start..], line)));
        }
        self.lines_before += line_breaks(&self.text[..taken]);
        self.text.drain(..taken);
        inputs
    }

    /// Whether a comment has swallowed the lines after it, as only LF ends one.
    pub(crate) fn has_runaway_comment(&self, dialect: &dyn Dialect) -> bool {
        let tokens = Tokenizer::new(dialect, &self.text).tokenize().unwrap_or_default();
        tokens.iter().any(|token| match token {
            Token::Whitespace(Whitespace::SingleLineComment { comment, .. }) => {
                comment.trim_end().contains('\r')
            }
            _ => false,
        })
    }

    /// Whether there is nothing but white space and comments.
    pub(crate) fn is_blank(&self, dialect: &dyn Dialect) -> bool {
        let tokens = Tokenizer::new(dialect, &self.text).tokenize();
        tokens.is_ok_and(|tokens| tokens.iter().all(|token| matches!(token, Token::Whitespace(_))))
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }
}

fn line_breaks(text: &str) -> u64 {
    text.matches('\n').count() as u64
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
