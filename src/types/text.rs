//! Type names in ClickHouse's spelling: `Enum8('a' = 1, 'b' = 2)`.

use std::fmt::{self, Write};

use super::definition::Definition;
use super::metadata;
use crate::error::{Error, Quoted, Result};
use crate::escape::{read_escape, write_quoted};

/// Writes the whole type name, or the name of a named type.
pub(super) fn write(output: &mut impl Write, definition: &Definition, bits: u8) -> fmt::Result {
    if let Some(name) = definition.name() {
        return output.write_str(name);
    }
    write!(output, "Enum{bits}(")?;
    for (position, (label, code)) in definition.members().enumerate() {
        output.write_str(if position == 0 { "" } else { ", " })?;
        write_quoted(output, label)?;
        write!(output, " = {code}")?;
    }
    output.write_char(')')
}

/// The type name for a message or a plan: about a line at the most.
pub(super) fn shortened(definition: &Definition, bits: u8) -> String {
    if let Some(name) = definition.name() {
        return format!("enum {}", &name[..name.floor_char_boundary(100)]);
    }
    let mut members = Vec::new();
    let mut room = 100usize;
    for (label, code) in definition.members() {
        if room == 0 {
            members.push(format!("... {} more", definition.member_count() - members.len()));
            break;
        }
        let member = format!("{} = {code}", Quoted(label));
        room = room.saturating_sub(member.len());
        members.push(member);
    }
    format!("Enum{bits}({})", members.join(", "))
}

/// Gives each member without a code the previous code plus one, starting at 1.
pub(super) fn numbered<L>(
    members: impl IntoIterator<Item = (L, Option<i128>)>,
) -> impl Iterator<Item = (L, i128)> {
    members.into_iter().scan(0i128, |previous, (label, code)| {
        *previous = code.unwrap_or(previous.saturating_add(1));
        Some((label, *previous))
    })
}

/// A type name as written, before its members are checked.
pub(super) struct Spelling {
    /// Absent for `Enum(...)`.
    pub(super) bits: Option<u8>,
    pub(super) members: Vec<(String, Option<i128>)>,
}

pub(super) fn parse(text: &str) -> Result<Spelling> {
    let mut parser = Parser { text, rest: text };
    let bits = match parser.take_while(|c| c.is_ascii_alphanumeric()) {
        word if word.eq_ignore_ascii_case("Enum8") => Some(8),
        word if word.eq_ignore_ascii_case("Enum16") => Some(16),
        word if word.eq_ignore_ascii_case("Enum") => None,
        _ => return Err(Error::Syntax { expected: "Enum8, Enum16 or Enum", position: 0 }),
    };
    parser.expect('(', "(")?;
    if parser.eat(')') {
        return Err(Error::NoMembers);
    }
    let mut members = Vec::new();
    loop {
        let label = parser.label()?;
        let code = parser.eat('=').then(|| parser.code()).transpose()?;
        members.push((label, code));
        if members.len() > metadata::MAX_MEMBERS {
            return Err(parser.expected("at most 65536 members"));
        }
        if !parser.eat(',') {
            break;
        }
    }
    parser.expect(')', "a comma or )")?;
    if !parser.rest.trim().is_empty() {
        return Err(parser.expected("the end"));
    }
    Ok(Spelling { bits, members })
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn expected(&self, expected: &'static str) -> Error {
        Error::Syntax { expected, position: self.text.len() - self.rest.len() }
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest.trim_start();
        let taken;
        (taken, self.rest) = rest.split_at(rest.find(|c| !keep(c)).unwrap_or(rest.len()));
        taken
    }

    fn eat(&mut self, token: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: char, expected: &'static str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(expected)) }
    }

    fn next(&mut self) -> Result<char> {
        let character = self.rest.chars().next().ok_or_else(|| self.expected("a closing quote"))?;
        self.rest = &self.rest[character.len_utf8()..];
        Ok(character)
    }

    fn code(&mut self) -> Result<i128> {
        let negative = self.eat('-');
        if !negative {
            self.eat('+');
        }
        let error = self.expected("an integer code");
        let code: i128 = self.take_while(|c| c.is_ascii_digit()).parse().map_err(|_| error)?;
        Ok(if negative { -code } else { code })
    }

    fn label(&mut self) -> Result<String> {
        self.expect('\'', "a label in single quotes")?;
        let mut label = Vec::new();
        loop {
            match self.next()? {
                '\'' if !self.rest.starts_with('\'') => break,
                '\'' => label.push(self.next()? as u8),
                '\\' => read_escape(&mut self.rest, &mut label)
                    .ok_or_else(|| self.expected("a whole escape"))?,
                other => label.extend(other.encode_utf8(&mut [0; 4]).bytes()),
            }
        }
        String::from_utf8(label).map_err(|_| self.expected("a label that is valid UTF-8"))
    }
}
