//! Reading JSON: one object a row, in lines or in one array.

use std::collections::BTreeSet;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::is_null;
use arrow::compute::kernels::zip::zip;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::json::ReaderBuilder;
use arrow::json::reader::Decoder;
use regex::bytes::Regex;

use super::charset::{self, Input, utf8};
use crate::error::{Error, Result, shortened};
use crate::io::adapter::Adapter;
use crate::io::options::{Options, Stated};
use crate::io::reader::{Batches, Reader};
use crate::types::nested::enums_as;

impl<'a> Reader<'a> {
    /// Reads JSON objects with the columns of `schema`, one after another or in one array.
    ///
    /// A label is a JSON string. A number in its place is an error, unless the options ask for
    /// codes.
    pub fn json(
        input: impl Read + Send + 'a,
        schema: SchemaRef,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || rows(objects(input, &options.stated)?, schema, options))
    }
}

/// The objects of a file, with only white space between them.
pub(super) fn objects<'a>(input: impl Read + Send + 'a, stated: &Stated) -> Result<Input<'a>> {
    Ok(match begins_array(utf8(input, stated)?.text)? {
        (true, input) => {
            Box::new(Items { input, depth: 0, is_in_string: false, is_escaped: false })
        }
        (false, input) => input,
    })
}

/// Also gives the input back.
pub(super) fn begins_array(input: Input) -> io::Result<(bool, Input)> {
    let mut input = BufReader::new(input);
    while input.fill_buf()?.first().is_some_and(u8::is_ascii_whitespace) {
        input.consume(1);
    }
    Ok((input.buffer().starts_with(b"["), Box::new(input)))
}

/// Blanks out the brackets and commas of an outer array.
struct Items<'a> {
    input: Input<'a>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Read for Items<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        if read == 0 && self.depth > 0 && !buffer.is_empty() {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the JSON array is never closed",
            ));
        }
        for byte in &mut buffer[..read] {
            match *byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'"' => self.is_in_string ^= true,
                other if self.is_in_string => self.is_escaped = other == b'\\',
                b'[' if self.depth == 0 => (self.depth, *byte) = (1, b'\n'),
                b']' if self.depth == 1 => (self.depth, *byte) = (0, b'\n'),
                b',' if self.depth == 1 => *byte = b'\n',
                b'[' | b'{' => self.depth += 1,
                b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(read)
    }
}

pub(super) fn rows<'a>(
    input: Input<'a>,
    declared: SchemaRef,
    options: &Options,
) -> Result<(SchemaRef, Batches<'a>)> {
    let schema = options.project(Arc::clone(&declared))?;
    // Floats, since arrow would cut 1.5 to 1. Nullable, so that a NULL is met with its row.
    let written_as = if options.stated.has_codes() { DataType::Float64 } else { DataType::Utf8 };
    let as_written =
        |field: &FieldRef| Ok(Field::clone(&*enums_as(field, &written_as)?).with_nullable(true));
    let source = Schema::new(schema.fields().iter().map(as_written).collect::<Result<Vec<_>>>()?);
    let mut adapter = Adapter::by_name(&source, Arc::clone(&schema), &options.stated)?;
    let mut rows = Rows {
        input: BufReader::with_capacity(64 << 10, input),
        decoder: decoder(source.clone(), options.batch_size)?,
        keys: vec![OnceLock::new(); source.fields().len()],
        source,
        declared,
        bytes: Vec::new(),
        rows_before: 0,
    };
    let batches = std::iter::from_fn(move || rows.next_batch().transpose());
    Ok((schema, Box::new(batches.map(move |batch| adapter.apply(&batch?)))))
}

fn decoder(schema: Schema, rows: usize) -> Result<Decoder> {
    Ok(ReaderBuilder::new(Arc::new(schema)).with_batch_size(rows).build_decoder()?)
}

struct Rows<'a> {
    input: BufReader<Input<'a>>,
    decoder: Decoder,
    source: Schema,
    declared: SchemaRef,
    /// For each column, a pattern for its key in any letter case.
    keys: Vec<OnceLock<Option<Regex>>>,
    /// The text of the batch.
    bytes: Vec<u8>,
    rows_before: usize,
}

impl Rows<'_> {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        self.bytes.clear();
        let decoded = loop {
            let bytes = self.input.fill_buf()?;
            let (decoded, available) = (self.decoder.decode(bytes), bytes.len());
            let used = *decoded.as_ref().unwrap_or(&available);
            self.bytes.extend_from_slice(&bytes[..used]);
            self.input.consume(used);
            if decoded.is_err() || used < available || available == 0 {
                break decoded.and_then(|_| self.decoder.flush());
            }
        };
        let Some(batch) = decoded.map_err(|error| self.located(error))? else { return Ok(None) };
        let (schema, mut columns, rows) = batch.into_parts();
        for (index, column) in columns.iter_mut().enumerate() {
            self.fill_from_other_cases(index, column)?;
        }
        self.rows_before += rows;
        let options = arrow::array::RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(Some(RecordBatch::try_new_with_options(schema, columns, &options)?))
    }

    /// Where a column is NULL, takes the value of its key in another letter case.
    fn fill_from_other_cases(&self, index: usize, column: &mut ArrayRef) -> Result<()> {
        let field = self.source.field(index);
        let pattern = || Regex::new(&format!(r#""(?i:{})"\s*:"#, regex::escape(field.name()))).ok();
        let pattern =
            (column.null_count() > 0).then(|| self.keys[index].get_or_init(pattern).as_ref());
        let keys = pattern.flatten().into_iter().flat_map(|pattern| pattern.find_iter(&self.bytes));
        let keys = keys
            .filter_map(|key| Some(str::from_utf8(&key.as_bytes()[1..]).ok()?.rsplit_once('"')?.0));
        let others: BTreeSet<_> = keys.filter(|key| *key != field.name()).collect();
        for key in others.into_iter().filter(|key| self.declared.fields().find(key).is_none()) {
            let mut decoder =
                decoder(Schema::new(vec![field.clone().with_name(key)]), column.len())?;
            decoder.decode(&self.bytes)?;
            if let Some(other) = decoder.flush()? {
                *column = zip(&is_null(column)?, other.column(0), column)?;
            }
        }
        Ok(())
    }

    /// arrow does not tell the row, so the batch is read again one row at a time.
    fn located(&self, error: ArrowError) -> Error {
        let Ok(mut decoder) = decoder(self.source.clone(), 1) else { return error.into() };
        let (mut rest, mut row) = (&self.bytes[..], self.rows_before + 1);
        let (error, text) = loop {
            let used = decoder.decode(rest);
            let text = &rest[..*used.as_ref().unwrap_or(&0)];
            match used.and_then(|_| decoder.flush()) {
                Ok(Some(_)) => (rest, row) = (&rest[text.len()..], row + 1),
                Ok(None) => break (error, text),
                Err(error) => break (error, text),
            }
        };
        match (str::from_utf8(text), error) {
            (Err(_), _) => charset::invalid(&format!("row {row}")),
            (_, ArrowError::JsonError(reason)) => {
                let may_be_code = reason.contains("expected string got");
                let advice = "; for numbers that are codes, set the option 'enum.encoding' 'codes'";
                let (reason, advice) =
                    (shortened(reason, 400), if may_be_code { advice } else { "" });
                Error::invalid_file(format!("row {row}: {reason}{advice}"))
            }
            (_, other) => Error::invalid_file(format!("row {row}: {other}")),
        }
    }
}
