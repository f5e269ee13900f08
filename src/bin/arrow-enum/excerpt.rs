//! A result as a terminal shows it: its first and last rows, in the width that there is.

use std::collections::VecDeque;
use std::io::Write;

use arrow::array::RecordBatch;
use arrow_enum::Result;
use indicatif::HumanCount;
use unicode_width::UnicodeWidthStr;

use crate::cells::rows_of;
use crate::table::{Row, Table, widened};

const GAP: &str = "…";
/// Columns are left out rather than made narrower than this.
const NARROWEST: usize = 10;
/// So few rows, such as a plan's, are wrapped and not cut.
const ROWS_WRAPPED: usize = 3;

pub(crate) struct Excerpt {
    header: Option<Row>,
    max_rows: usize,
    width: usize,
    first: Vec<Row>,
    /// Batches that hold at least the rows to be shown last.
    last: VecDeque<RecordBatch>,
    last_rows: usize,
    count: usize,
}

impl Excerpt {
    pub(crate) fn new(header: Option<Row>, max_rows: usize, width: usize) -> Self {
        Self {
            header,
            max_rows,
            width,
            first: Vec::new(),
            last: VecDeque::new(),
            last_rows: 0,
            count: 0,
        }
    }

    pub(crate) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let (rows, wanted) = (batch.num_rows(), self.max_rows / 2);
        let early = rows.min(self.max_rows.div_ceil(2) - self.first.len());
        self.first.extend(rows_of(&batch.slice(0, early))?);
        self.last.push_back(batch.slice(early, rows - early));
        self.count += rows;
        self.last_rows += rows - early;
        while let Some(oldest) = self.last.pop_front_if(|_| self.last_rows > wanted) {
            let dropped = oldest.num_rows().min(self.last_rows - wanted);
            self.last_rows -= dropped;
            if dropped < oldest.num_rows() {
                self.last.push_front(oldest.slice(dropped, oldest.num_rows() - dropped));
            }
        }
        Ok(())
    }

    pub(crate) fn print(self, output: impl Write) -> Result<()> {
        let (shown, is_wrapped) = (self.first.len() + self.last_rows, self.count <= ROWS_WRAPPED);
        let mut rows = self.first;
        if let Some(row) = rows.last().filter(|_| shown < self.count) {
            rows.push(vec![GAP.into(); row.len()]);
        }
        for batch in &self.last {
            rows.extend(rows_of(batch)?);
        }
        let visible = |row: Row| row.iter().map(|cell| visible(cell, is_wrapped)).collect::<Row>();
        let (header, rows) =
            (self.header.map(visible), rows.into_iter().map(visible).collect::<Vec<_>>());
        let natural = widened(Vec::new(), header.iter().chain(&rows));
        let layout = layout(&natural, self.width);
        let fit = |row: &Row| -> Row {
            let cell = |&(column, width): &(Option<usize>, usize)| match column {
                Some(column) if is_wrapped => wrapped(&row[column], width),
                Some(column) => cut(&row[column], width),
                None => GAP.into(),
            };
            layout.iter().map(cell).collect()
        };
        let mut table = Table::new(output, header.as_ref().map(fit));
        rows.iter().try_for_each(|row| table.push(fit(row)))?;
        let mut output = table.finish()?;
        let columns = layout.iter().filter(|(column, _)| column.is_some()).count();
        for (what, all, shown) in [("rows", self.count, shown), ("columns", natural.len(), columns)]
        {
            if shown < all {
                writeln!(output, "{} {what} ({shown} shown)", HumanCount(all as u64))?;
            }
        }
        Ok(output.flush()?)
    }
}

/// The columns to show with their widths, and `None` in the place of those left out.
fn layout(natural: &[usize], room: usize) -> Vec<(Option<usize>, usize)> {
    let capped = |shown: usize, cap: usize| -> Vec<_> {
        let (left, right) = (0..shown.div_ceil(2), natural.len() - shown / 2..natural.len());
        let gap = (shown < natural.len()).then_some((None, 1));
        let column = |index: usize| (Some(index), natural[index].min(cap));
        left.map(column).chain(gap).chain(right.map(column)).collect()
    };
    let fits =
        |shown, cap| capped(shown, cap).iter().map(|(_, width)| width + 3).sum::<usize>() < room;
    let most = natural.len().min(room);
    let shown = (1..=most).rev().find(|&shown| fits(shown, NARROWEST)).unwrap_or(most.min(1));
    capped(shown, (2..=room).rev().find(|&cap| fits(shown, cap)).unwrap_or(2))
}

/// Data must not steer the terminal.
fn visible(cell: &str, keeps_lines: bool) -> String {
    let mut text = String::new();
    for character in cell.chars() {
        match character.is_control() && !(keeps_lines && character == '\n') {
            true => text.extend(character.escape_default()),
            false => text.push(character),
        }
    }
    text
}

/// The longest start of the text that fits, and the rest. It takes one character at least.
fn split(text: &str, width: usize) -> (&str, &str) {
    let ends = text.char_indices().map(|(at, character)| at + character.len_utf8());
    let fitting =
        ends.enumerate().take_while(|&(index, end)| index == 0 || text[..end].width() <= width);
    text.split_at(fitting.last().map_or(0, |(_, end)| end))
}

fn cut(cell: &str, width: usize) -> String {
    if cell.width() <= width { cell.into() } else { format!("{}{GAP}", split(cell, width - 1).0) }
}

fn wrapped(cell: &str, width: usize) -> String {
    let mut lines = Vec::new();
    for mut rest in cell.split('\n') {
        loop {
            let line;
            (line, rest) = split(rest, width);
            lines.push(line);
            if rest.is_empty() {
                break;
            }
        }
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, StringArray};

    use super::*;

    fn shown(columns: &[Vec<String>], batch_rows: usize, width: usize) -> String {
        let names: Row = (0..columns.len()).map(|index| format!("c{index}")).collect();
        let arrays =
            columns.iter().map(|column| Arc::new(StringArray::from(column.clone())) as ArrayRef);
        let batch = RecordBatch::try_from_iter(names.iter().zip(arrays)).unwrap();
        let (mut excerpt, mut output) = (Excerpt::new(Some(names), 4, width), Vec::new());
        for start in (0..batch.num_rows()).step_by(batch_rows) {
            excerpt.push(&batch.slice(start, batch_rows.min(batch.num_rows() - start))).unwrap();
        }
        excerpt.print(&mut output).unwrap();
        String::from_utf8(output).unwrap()
    }

    #[test]
    fn a_long_result_shows_its_ends_and_its_count() {
        let numbers = |count: u32| [(0..count).map(|number| number.to_string()).collect()];
        for batch_rows in [1, 3, 999, 1000] {
            let expected = "+-----+\n| c0  |\n+-----+\n| 0   |\n| 1   |\n| …   |\n| 998 |\n| 999 |\n+-----+\n1,000 rows (4 shown)\n";
            assert_eq!(shown(&numbers(1000), batch_rows, 80), expected);
            assert!(
                shown(&numbers(4), batch_rows, 80).ends_with("| 1  |\n| 2  |\n| 3  |\n+----+\n")
            );
        }
    }

    #[test]
    fn no_line_is_wider_than_the_terminal() {
        for (columns, rows, width) in [(1, 1, 20), (3, 9, 41), (30, 2, 80), (30, 9, 33)] {
            let text = shown(&vec![vec!["日本\u{1b}[0m\n".repeat(9); rows]; columns], 2, width);
            assert!(
                text.lines().all(|line| line.width() <= width) && !text.contains('\u{1b}'),
                "{text}"
            );
            assert_eq!(text.contains("30 columns"), columns == 30);
        }
    }
}
