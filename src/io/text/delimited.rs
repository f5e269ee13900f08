//! Reading CSV and TSV.

use std::io::Read;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::charset::{self, Input, utf8};
use super::check_flat;
use super::column::Column;
use super::form::Form;
use super::head::{Head, read_more};
use super::split::{Fault, Records, Skipped, Syntax, Width, field};
use crate::error::{Error, Result};
use crate::io::adapter::assemble;
use crate::io::options::Options;
use crate::io::reader::{Batches, Reader};

/// Small enough that the bytes are still in the cache when their fields are copied.
const CHUNK_BYTES: usize = 64 << 10;
const MAX_RECORD_BYTES: usize = 512 << 20;
const MAX_BATCH_BYTES: usize = 256 << 20;

impl<'a> Reader<'a> {
    /// Reads CSV with the columns of `schema`, which a header finds by name.
    ///
    /// An empty field or `\N` is NULL, unless it is a label of the column's enum.
    pub fn csv(input: impl Read + Send + 'a, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::open(options, || read(input, schema, false, options))
    }

    /// Reads tab-separated text with backslash escapes and `\N` for NULL, as ClickHouse writes it.
    pub fn tsv(input: impl Read + Send + 'a, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::open(options, || read(input, schema, true, options))
    }
}

pub(super) fn read<'a>(
    input: impl Read + Send + 'a,
    declared: SchemaRef,
    is_tsv: bool,
    options: &Options,
) -> Result<(SchemaRef, Batches<'a>)> {
    let mut head = Head::new(utf8(input, &options.stated)?.text);
    let form = Form::detect(&mut head, Some(&declared), is_tsv, &options.stated)?;
    rows(head.rest(form.data_start), u64::MAX, &form, declared, options)
}

/// The records that begin in the first `len` bytes of `input`, which starts with one.
pub(super) fn rows<'a>(
    input: Input<'a>,
    len: u64,
    form: &Form,
    declared: SchemaRef,
    options: &Options,
) -> Result<(SchemaRef, Batches<'a>)> {
    if form.width == 0 {
        return Err(Error::invalid_file("a text file needs at least one column"));
    }
    let column = |index| Column::new(declared.field(index), form.spelling, &options.stated);
    let mut syntax = form.spelling.syntax;
    if form.width == 1 && !declared.fields().is_empty() {
        let only = column(0)?;
        if only.empty_is_value && (form.spelling.is_tsv && syntax.quote.is_none()) {
            syntax.skipped = Skipped::None;
        } else if only.holds_spaces() {
            syntax.skipped = Skipped::Empty;
        }
    }
    let schema = options.project(Arc::clone(&declared))?;
    check_flat(&schema)?;
    let wanted = options.projection.clone().unwrap_or_else(|| (0..schema.fields().len()).collect());
    let columns = wanted.into_iter().map(|index| Ok((form.places[index], column(index)?)));
    let mut rows = Rows {
        input,
        is_at_end: false,
        bytes_left: len,
        syntax,
        width: Width { fields: form.width, pads_short_rows: options.stated.short_rows },
        bytes: Vec::new(),
        found: Records::default(),
        taken: 0,
        columns: columns.collect::<Result<_>>()?,
        schema: Arc::clone(&schema),
        batch_size: options.batch_size,
        rows_before: 0,
    };
    Ok((schema, Box::new(std::iter::from_fn(move || rows.next_batch().transpose()))))
}

struct Rows<'a> {
    input: Input<'a>,
    is_at_end: bool,
    /// From the start of `bytes` to where no more records may begin.
    bytes_left: u64,
    syntax: Syntax,
    width: Width,
    bytes: Vec<u8>,
    found: Records,
    /// How many of the records found are in a batch.
    taken: usize,
    /// Each with its place in a record.
    columns: Vec<(usize, Column)>,
    schema: SchemaRef,
    batch_size: usize,
    rows_before: usize,
}

impl Rows<'_> {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let (mut rows, mut bytes) = (0, 0);
        while rows < self.batch_size && bytes < MAX_BATCH_BYTES {
            let count = (self.found.records.len() - self.taken).min(self.batch_size - rows);
            if count == 0 {
                if self.found.fault.is_some() || !self.split_more()? {
                    break;
                }
                continue;
            }
            let (width, records) = (self.width.fields, &self.found.records[self.taken..][..count]);
            let fields = &self.found.fields[self.taken * width..][..count * width];
            for (place, column) in &mut self.columns {
                for record in fields.chunks_exact(width) {
                    column.push(field(&self.bytes, &record[*place]));
                }
            }
            bytes += (records[count - 1].end - records[0].start) as usize;
            (rows, self.taken) = (rows + count, self.taken + count);
        }
        let values = self.columns.iter_mut().map(|(_, column)| column.finish());
        let batch = assemble(&self.schema, values, rows, &mut self.rows_before)?;
        match self.found.fault.filter(|_| self.taken == self.found.records.len()) {
            Some(fault) => Err(self.explained(fault)),
            None => Ok((rows > 0).then_some(batch)),
        }
    }

    /// False once there are no more records.
    fn split_more(&mut self) -> Result<bool> {
        self.bytes.drain(..self.found.len);
        self.bytes_left = self.bytes_left.saturating_sub(self.found.len as u64);
        self.found.len = 0;
        if self.is_at_end || self.bytes_left == 0 {
            return Ok(false);
        }
        if self.bytes.len() >= MAX_RECORD_BYTES {
            return Err(Error::invalid_file(
                "a row is longer than 512 MiB; it may have a quote that is never closed",
            ));
        }
        // A long record doubles, so that it is not split over and over.
        let least = if self.bytes.len() < 1 << 10 { 1 } else { self.bytes.len() };
        self.is_at_end = !read_more(&mut self.input, &mut self.bytes, least, CHUNK_BYTES)?;
        let found = &mut self.found;
        self.syntax.split(&self.bytes, self.is_at_end, Some(self.width), found);
        self.taken = 0;
        if let Err(error) = str::from_utf8(&self.bytes[..found.len]) {
            let valid =
                found.records.partition_point(|one| one.end as usize <= error.valid_up_to());
            // In a comment it does no harm.
            if found.records.get(valid).is_some_and(|one| one.start as usize <= error.valid_up_to())
            {
                found.len = found.records[valid].start as usize;
                found.records.truncate(valid);
                found.fault = Some(Fault::NotUtf8);
            }
        }
        if found.len as u64 >= self.bytes_left {
            let ours = found.records.partition_point(|one| u64::from(one.start) < self.bytes_left);
            found.records.truncate(ours);
            found.fault = None;
        }
        Ok(true)
    }

    fn explained(&self, fault: Fault) -> Error {
        let row = self.rows_before + 1;
        match fault {
            Fault::NotUtf8 => charset::invalid(&format!("row {row}")),
            Fault::UnclosedQuote => {
                Error::invalid_file(format!("a quote in row {row} is never closed"))
            }
            Fault::Fields(found) => Error::invalid_file(format!(
                "row {row} has {found} fields separated by {:?}, where {} are expected",
                char::from(self.syntax.delimiter),
                self.width.fields
            )),
        }
    }
}
