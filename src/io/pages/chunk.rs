//! The pages of one column of a row group, of which only those with a wanted row are decompressed.

use std::ops::ControlFlow;

use arrow::array::{ArrayRef, new_null_array};
use arrow::buffer::{BooleanBuffer, Buffer};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};

use super::dictionary::Dictionary;
use super::page::{Layout, Rows};
use super::{contained, parquet_error, too_few};
use crate::compute::{Conversion, Selection};
use crate::error::Result;

/// A page is decoded whole. Arrow's reader takes a larger one in pieces.
const MAX_PAGE_ROWS: usize = 1 << 24;
/// With fewer than one wanted row in this many, picking them costs less than decoding all.
const ROWS_A_PICKED_ROW: usize = 24;

pub(super) struct Chunk {
    pub(super) pages: Box<dyn PageReader>,
    pub(super) layout: Layout,
    pub(super) conversion: Conversion,
    pub(super) dictionary: Option<Dictionary>,
    /// The rows that are wanted, or `None` for all.
    pub(super) kept: Option<BooleanBuffer>,
    pub(super) rows: usize,
    /// The first row of the next page.
    pub(super) position: usize,
}

impl Chunk {
    /// The next page that has a wanted row, and which of its rows are wanted. If they are few, only
    /// those are decoded.
    ///
    /// It breaks off at the end, and before a page that is left to arrow's reader.
    pub(super) fn next_page(&mut self) -> Result<ControlFlow<(), (Rows, Selection)>> {
        while self.position < self.rows {
            if self.skips_page()? {
                continue;
            }
            let most = MAX_PAGE_ROWS.min(self.rows - self.position);
            match self.pages.get_next_page().map_err(parquet_error)?.ok_or_else(too_few)? {
                Page::DictionaryPage {
                    buf,
                    num_values,
                    encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY,
                    ..
                } if self.dictionary.is_none() => {
                    let values = self.layout.plain(&Buffer::from(buf), num_values as usize)?;
                    self.dictionary = Some(Dictionary::new(values, &self.conversion));
                }
                page if page.is_data_page() && page.num_values() as usize <= most => {
                    let rows = page.num_values() as usize;
                    let kept = self.kept.as_ref().map(|kept| kept.slice(self.position, rows));
                    let kept = kept.map_or_else(|| Selection::all(rows), Selection::new);
                    let picked = Some(&kept).filter(|kept| kept.count() < rows / ROWS_A_PICKED_ROW);
                    let bound = self.dictionary.as_ref().map_or(0, Dictionary::len);
                    let Some(decoded) = self.layout.rows(&page, bound, picked)? else { break };
                    self.position += rows;
                    return Ok(ControlFlow::Continue((decoded, kept)));
                }
                _ => break,
            }
        }
        Ok(ControlFlow::Break(()))
    }

    /// Passes over the next page if it has no wanted row.
    fn skips_page(&mut self) -> Result<bool> {
        let Some(kept) = &self.kept else { return Ok(false) };
        let next = contained(|| self.pages.peek_next_page())?.map_err(parquet_error)?;
        let rows = next.and_then(|next| next.num_levels).filter(|&rows| {
            rows <= self.rows - self.position
                && kept.slice(self.position, rows).set_indices().next().is_none()
        });
        let Some(rows) = rows else { return Ok(false) };
        self.pages.skip_next_page().map_err(parquet_error)?;
        self.position += rows;
        Ok(true)
    }

    /// The converted values of the rows that `chosen` picks.
    pub(super) fn values(
        &self,
        rows: Rows,
        chosen: impl Fn(ArrayRef) -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        let conversion = &self.conversion;
        match (rows, &self.dictionary) {
            (Rows::Values(values), _) => conversion.apply(&chosen(values)?),
            (Rows::Keys(keys), Some(dictionary)) => {
                dictionary.values_of(&chosen(keys)?, conversion)
            }
            // With no dictionary, no key was in bounds.
            (Rows::Keys(nulls), None) => {
                conversion.apply(&new_null_array(&self.layout.data_type, chosen(nulls)?.len()))
            }
            (Rows::Text { keys, values }, _) => {
                Dictionary::new(values, conversion).values_of(&chosen(keys)?, conversion)
            }
        }
    }

    /// The wanted values of the next page. `None` leaves the rest, if any, to arrow's reader.
    pub(super) fn next_values(&mut self) -> Result<Option<ArrayRef>> {
        let ControlFlow::Continue((rows, kept)) = self.next_page()? else { return Ok(None) };
        self.values(rows, |decoded| kept.of(&decoded)).map(Some)
    }
}
