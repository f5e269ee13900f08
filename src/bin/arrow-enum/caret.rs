//! Showing where in a statement a syntax error is.

use unicode_width::UnicodeWidthStr;

/// How many characters of a long line are shown on each side of the place.
const MARGIN: usize = 50;

pub(crate) struct Caret<'a> {
    /// Without the parser's words for the place.
    pub(crate) message: &'a str,
    /// How many lines of the statement come before the place.
    pub(crate) lines_before: u64,
    /// The line, and under it a caret.
    pub(crate) picture: String,
}

impl<'a> Caret<'a> {
    /// `None` for an error of another kind.
    pub(crate) fn new(message: &'a str, sql: &str) -> Option<Self> {
        message.starts_with("syntax error").then_some(())?;
        let sql = sql.trim_end();
        let stated = message.rsplit_once(" at Line: ").and_then(|(message, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            let [line, column] =
                [line, column].map(|number| number.parse::<usize>().ok()?.checked_sub(1));
            Some((message, line?, column?))
        });
        let at_end =
            || message.ends_with("EOF").then(|| (message, sql.matches('\n').count(), usize::MAX));
        let (message, line, column) = stated.or_else(at_end)?;
        let shown = |letter: char| if letter.is_control() { ' ' } else { letter };
        let letters: Vec<_> = sql.split('\n').nth(line)?.chars().map(shown).collect();
        let (before, after) = letters.split_at(column.min(letters.len()));
        let gap = |part: &[char]| if part.len() > MARGIN { "…" } else { "" };
        let left = gap(before).to_string()
            + &String::from_iter(&before[before.len().saturating_sub(MARGIN)..]);
        let right = String::from_iter(after.iter().take(MARGIN)) + gap(after);
        let picture = format!("  {left}{}\n  {}^", right.trim_end(), " ".repeat(left.width()));
        Some(Self { message, lines_before: line as u64, picture })
    }
}
