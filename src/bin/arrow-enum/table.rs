//! A table with borders, and every row in it.

use std::io::{Result, Write};

use unicode_width::UnicodeWidthStr;

/// How much is held back to find the widths of the columns.
const BYTES_MEASURED: usize = 64 << 20;

pub(crate) type Row = Vec<String>;

pub(crate) struct Table<W> {
    output: W,
    header: Option<Row>,
    /// Those of the table that is being printed.
    widths: Option<Vec<usize>>,
    rows: Vec<Row>,
    bytes: usize,
}

impl<W: Write> Table<W> {
    pub(crate) fn new(output: W, header: Option<Row>) -> Self {
        Self { output, header, widths: None, rows: Vec::new(), bytes: 0 }
    }

    pub(crate) fn push(&mut self, row: Row) -> Result<()> {
        self.bytes += row.iter().map(|cell| cell.len() + size_of::<String>()).sum::<usize>();
        self.rows.push(row);
        if self.bytes < BYTES_MEASURED { Ok(()) } else { self.print_rows() }
    }

    pub(crate) fn finish(mut self) -> Result<W> {
        self.print_rows()?;
        if let Some(widths) = &self.widths {
            print_border(&mut self.output, widths)?;
        }
        Ok(self.output)
    }

    /// Rows that do not fit the borders printed so far begin another table.
    fn print_rows(&mut self) -> Result<()> {
        let (output, rows) = (&mut self.output, std::mem::take(&mut self.rows));
        self.bytes = 0;
        let widths =
            widened(self.widths.clone().unwrap_or_default(), self.header.iter().chain(&rows));
        if !widths.is_empty() && self.widths.as_ref() != Some(&widths) {
            if let Some(earlier) = self.widths.replace(widths.clone()) {
                print_border(output, &earlier)?;
            }
            print_border(output, &widths)?;
            if let Some(header) = &self.header {
                print_row(output, &widths, header)?;
                if !rows.is_empty() {
                    print_border(output, &widths)?;
                }
            }
        }
        rows.iter().try_for_each(|row| print_row(output, &widths, row))
    }
}

/// The widths, grown to hold the rows.
pub(crate) fn widened<'a>(
    mut widths: Vec<usize>,
    rows: impl Iterator<Item = &'a Row>,
) -> Vec<usize> {
    for row in rows {
        widths.resize(row.len(), 0);
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.split('\n').map(str::width).fold(*width, usize::max);
        }
    }
    widths
}

fn print_border(output: &mut impl Write, widths: &[usize]) -> Result<()> {
    let dashes: String = widths.iter().map(|&width| "-".repeat(width + 2) + "+").collect();
    writeln!(output, "+{dashes}")
}

fn print_row(output: &mut impl Write, widths: &[usize], row: &[String]) -> Result<()> {
    let mut cells: Vec<_> = row.iter().map(|cell| cell.split('\n').peekable()).collect();
    while cells.iter_mut().any(|lines| lines.peek().is_some()) {
        for (lines, width) in cells.iter_mut().zip(widths) {
            let line = lines.next().unwrap_or_default();
            write!(output, "| {line}{} ", " ".repeat(width - line.width()))?;
        }
        writeln!(output, "|")?;
    }
    Ok(())
}
