//! A table with borders, printed while its rows are still coming.

use std::io::{Result, Write};

use unicode_width::UnicodeWidthStr;

/// Rows that are held back to find the widths of the columns.
const ROWS_MEASURED: usize = 1000;

pub(crate) struct Table<W> {
    output: W,
    /// The column names, until they are printed.
    header: Option<Vec<String>>,
    widths: Vec<usize>,
    rows: Vec<Vec<String>>,
    has_begun: bool,
}

impl<W: Write> Table<W> {
    pub(crate) fn new(output: W, names: Vec<String>, with_header: bool) -> Self {
        Self {
            output,
            widths: vec![0; names.len()],
            header: with_header.then_some(names),
            rows: Vec::new(),
            has_begun: false,
        }
    }

    pub(crate) fn push(&mut self, row: Vec<String>) -> Result<()> {
        self.rows.push(row);
        if self.rows.len() < ROWS_MEASURED { Ok(()) } else { self.print_rows() }
    }

    pub(crate) fn finish(mut self) -> Result<W> {
        self.print_rows()?;
        if self.has_begun {
            self.print_border()?;
        }
        Ok(self.output)
    }

    /// Columns widen if later rows need it, but never narrow.
    fn print_rows(&mut self) -> Result<()> {
        let (header, rows) = (self.header.take(), std::mem::take(&mut self.rows));
        for row in header.iter().chain(&rows) {
            for (width, cell) in self.widths.iter_mut().zip(row) {
                *width = cell.split('\n').map(str::width).fold(*width, usize::max);
            }
        }
        if !self.has_begun && (header.is_some() || !rows.is_empty()) {
            self.print_border()?;
            self.has_begun = true;
        }
        if let Some(header) = header {
            self.print_row(&header)?;
            if !rows.is_empty() {
                self.print_border()?;
            }
        }
        rows.iter().try_for_each(|row| self.print_row(row))
    }

    fn print_border(&mut self) -> Result<()> {
        let dashes: String = self.widths.iter().map(|&width| "-".repeat(width + 2) + "+").collect();
        writeln!(self.output, "+{dashes}")
    }

    fn print_row(&mut self, row: &[String]) -> Result<()> {
        let mut cells: Vec<_> = row.iter().map(|cell| cell.split('\n').peekable()).collect();
        while cells.iter_mut().any(|lines| lines.peek().is_some()) {
            for (lines, width) in cells.iter_mut().zip(&self.widths) {
                let line = lines.next().unwrap_or_default();
                write!(self.output, "| {line}{} ", " ".repeat(width - line.width()))?;
            }
            writeln!(self.output, "|")?;
        }
        Ok(())
    }
}
