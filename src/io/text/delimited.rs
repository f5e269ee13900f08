//! Reading CSV and TSV.

use std::io::{Cursor, Read};
use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::datatypes::SchemaRef;

use super::charset::{self, Input, utf8};
use super::column::Column;
use super::form::Form;
use super::head::{Head, read_more};
use super::quotes::{Readings, Verdict};
use super::split::{Fault, Records, Skipped, Syntax, Width, field};
use super::{MAX_ROW_BYTES, check_flat};
use crate::error::{Error, Result};
use crate::io::adapter::assemble;
use crate::io::options::Options;
use crate::io::reader::{Batches, Reader};

/// Small enough that the bytes are still in the cache when their fields are copied.
const CHUNK_BYTES: usize = 64 << 10;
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
    let form = Form::detect(&mut head, Some(&declared), is_tsv, options)?;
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
    let only = form.places.iter().position(Option::is_some).filter(|_| form.width == 1);
    syntax.skipped = match (options.stated.skip_blank_lines, only) {
        (Some(false), _) => Skipped::Nothing,
        (_, None) => Skipped::Spaces,
        (skip, Some(index)) => {
            let column = column(index)?;
            let is_blank_a_value =
                skip.is_none() && (column.holds_empty() || declared.field(index).is_nullable());
            match (is_blank_a_value, column.holds_spaces()) {
                (true, true) => Skipped::Nothing,
                (true, false) => Skipped::OnlySpaces,
                (false, true) => Skipped::Empty,
                (false, false) => Skipped::Spaces,
            }
        }
    };
    let schema = options.project(Arc::clone(&declared))?;
    check_flat(&schema)?;
    let wanted = options.projection.clone().unwrap_or_else(|| (0..schema.fields().len()).collect());
    let columns = wanted
        .into_iter()
        .map(|index| form.places[index].map(|place| Ok((place, column(index)?))).transpose());
    let mut rows = Rows {
        input,
        is_at_end: false,
        bytes_left: len,
        syntax,
        width: form.record_width(&options.stated),
        open_readings: form.open_readings,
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
    open_readings: Option<Readings>,
    bytes: Vec<u8>,
    found: Records,
    /// How many of the records found are in a batch.
    taken: usize,
    /// Each that the file has, with its place in a record.
    columns: Vec<Option<(usize, Column)>>,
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
            for (place, column) in self.columns.iter_mut().flatten() {
                for record in fields.chunks_exact(width) {
                    column.push(field(&self.bytes, &record[*place]));
                }
            }
            bytes += (records[count - 1].end - records[0].start) as usize;
            (rows, self.taken) = (rows + count, self.taken + count);
        }
        let values =
            self.columns.iter_mut().zip(self.schema.fields()).map(|(column, field)| match column {
                Some((_, column)) => column.finish(),
                None => Ok(new_null_array(field.data_type(), rows)),
            });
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
        if self.bytes.len() > MAX_ROW_BYTES {
            return Err(Error::invalid_file(
                "a row is longer than 512 MiB; it may have a quote that is never closed",
            ));
        }
        // A long record doubles, so that it is not split over and over.
        let least = match self.bytes.len() {
            ..1024 => 1,
            len if len < MAX_ROW_BYTES / 4 => len,
            len => MAX_ROW_BYTES + 1 - len,
        };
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
        self.check_late_quotes()?;
        Ok(true)
    }

    /// Rows have been given with their quotes as text, so a field that is quoted ends the reading.
    fn check_late_quotes(&mut self) -> Result<()> {
        let Some(readings) = self.open_readings else { return Ok(()) };
        let Some(at) = readings.quoted.quote.and_then(|quote| memchr::memchr(quote, &self.bytes))
        else {
            return Ok(());
        };
        let record = self.found.records.partition_point(|record| record.end as usize <= at);
        let start = match self.found.records.get(record) {
            Some(record) => record.start as usize,
            None if self.found.fault.is_some() => self.found.len,
            None => return Ok(()),
        };
        let rest = std::mem::replace(&mut self.input, Box::new(std::io::empty()));
        let mut head = Head::new(Box::new(Cursor::new(self.bytes[start..].to_vec()).chain(rest)));
        let verdict = readings.judge(&mut head, 0, self.found.records.len() - record + 1)?;
        // What was looked at beyond `bytes` is read again.
        self.input = head.rest(0);
        std::io::copy(
            &mut self.input.by_ref().take((self.bytes.len() - start) as u64),
            &mut std::io::sink(),
        )?;
        match verdict {
            Verdict::Open => {}
            Verdict::Unquoted => self.open_readings = None,
            Verdict::Quoted | Verdict::Either => {
                self.found.records.truncate(record);
                self.found.fault = Some(Fault::LateQuote);
            }
        }
        Ok(())
    }

    fn explained(&self, fault: Fault) -> Error {
        let row = self.rows_before + 1;
        match fault {
            Fault::NotUtf8 => charset::invalid(&format!("row {row}")),
            Fault::UnclosedQuote => {
                Error::invalid_file(format!("a quote in row {row} is never closed"))
            }
            Fault::TextAfterQuote => Error::invalid_file(format!(
                "row {row} has text after a closing quote; set the option 'format.escape' '\\' if \
                 quotes are escaped by a backslash, or 'enum.quotes' 'false' if they are text"
            )),
            Fault::LateQuote => Verdict::error(&format!("row {row}")),
            Fault::Fields(found) => Error::invalid_file(format!(
                "row {row} has {found} fields separated by {:?}, where {} are expected",
                char::from(self.syntax.delimiter),
                self.width.fields
            )),
        }
    }
}
