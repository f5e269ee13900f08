//! ClickHouse's backslash escapes, as in type names and TSV.

use std::fmt::{self, Write};

/// Writes a label in single quotes.
pub(crate) fn write_quoted(output: &mut impl Write, label: &str) -> fmt::Result {
    output.write_char('\'')?;
    write_escaped(output, label, &['\'', '\\', '\0', '\x08', '\x0c', '\n', '\r', '\t'])?;
    output.write_char('\'')
}

/// Writes text with a backslash escape for each of the `special` characters.
pub(crate) fn write_escaped(
    output: &mut impl Write,
    mut text: &str,
    special: &[char],
) -> fmt::Result {
    while let Some(at) = text.find(special) {
        let letter = match text.as_bytes()[at] {
            0 => '0',
            0x08 => 'b',
            0x0c => 'f',
            b'\n' => 'n',
            b'\r' => 'r',
            b'\t' => 't',
            itself => char::from(itself),
        };
        write!(output, "{}\\{letter}", &text[..at])?;
        text = &text[at + 1..];
    }
    output.write_str(text)
}

/// Reads the escape that `rest` begins with, after its backslash. `None` if it is cut short.
///
/// The output is bytes, since several `\xHH` may spell one character.
pub(crate) fn read_escape(rest: &mut &str, output: &mut Vec<u8>) -> Option<()> {
    let mut characters = rest.chars();
    match characters.next()? {
        '0' => output.push(0),
        'a' => output.push(0x07),
        'b' => output.push(0x08),
        'e' => output.push(0x1b),
        'f' => output.push(0x0c),
        'n' => output.push(b'\n'),
        'r' => output.push(b'\r'),
        't' => output.push(b'\t'),
        'v' => output.push(0x0b),
        'N' => {}
        'x' => {
            let mut digit = || characters.next()?.to_digit(16);
            output.push((digit()? * 16 + digit()?) as u8);
        }
        itself @ ('\\' | '\'' | '"' | '`' | '/' | '=' | '\0'..='\x1f') => output.push(itself as u8),
        // ClickHouse keeps the backslash of an escape it does not know.
        other => output.extend(format!("\\{other}").bytes()),
    }
    *rest = characters.as_str();
    Some(())
}

/// Undoes every escape. `None` if one is cut short or the result is not UTF-8.
pub(crate) fn unescape(mut text: &str) -> Option<String> {
    let mut output = Vec::with_capacity(text.len());
    while let Some((plain, rest)) = text.split_once('\\') {
        output.extend(plain.bytes());
        // ClickHouse drops it, but no writer means that: it is a path such as `D:\Notes`.
        if rest.starts_with('N') {
            return None;
        }
        text = rest;
        read_escape(&mut text, &mut output)?;
    }
    output.extend(text.bytes());
    String::from_utf8(output).ok()
}
