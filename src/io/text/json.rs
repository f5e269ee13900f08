//! Reading JSON: one object a row, in lines or in one array.

use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, RecordBatch, StructArray};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::json::ReaderBuilder;
use arrow::json::reader::Decoder;

use super::charset::{self, Input};
use super::json_keys::{Spellings, merged};
use super::json_rows::{Nesting, objects};
use crate::error::{Error, Result, shortened};
use crate::io::adapter::Adapter;
use crate::io::options::Options;
use crate::io::reader::{Batches, Reader};
use crate::types::nested::enums_as;

/// A batch ends with the row that passes this size.
const MAX_BATCH_BYTES: usize = 32 << 20;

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
        decoder: decoder(source.fields(), options.batch_size)?,
        decoded: source.fields().clone(),
        spellings: (options.stated.by_name != Some(false)).then(|| Spellings::new(&source)),
        batch_size: options.batch_size,
        source: source.fields,
        declared,
        bytes: Vec::new(),
        rows_before: 0,
    };
    let batches = std::iter::from_fn(move || rows.next_batch().transpose());
    Ok((schema, Box::new(batches.map(move |batch| adapter.apply(&batch?)))))
}

fn decoder(fields: &Fields, rows: usize) -> Result<Decoder> {
    let schema = Arc::new(Schema::new(fields.clone()));
    Ok(ReaderBuilder::new(schema).with_batch_size(rows).build_decoder()?)
}

fn has_nulls(data: &ArrayData) -> bool {
    data.null_count() > 0 || data.child_data().iter().any(has_nulls)
}

struct Rows<'a> {
    input: BufReader<Input<'a>>,
    decoder: Decoder,
    /// The decoder's columns: `source`, and the other spellings of its keys.
    decoded: Fields,
    /// Absent where keys have to match exactly.
    spellings: Option<Spellings>,
    batch_size: usize,
    source: Fields,
    declared: SchemaRef,
    /// The text of the batch.
    bytes: Vec<u8>,
    rows_before: usize,
}

impl Rows<'_> {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let Some(mut batch) = self.decode()? else { return Ok(None) };
        // Only a NULL can come from a key that was missed.
        if let Some(spellings) = &mut self.spellings
            && batch.columns().iter().any(|column| has_nulls(&column.to_data()))
        {
            spellings.search(&self.bytes);
            let wanted = spellings.added_to(&self.source, self.declared.fields());
            if wanted != self.decoded {
                (self.decoder, self.decoded) = (decoder(&wanted, self.batch_size)?, wanted);
                let again = self.decoder.decode(&self.bytes).and_then(|_| self.decoder.flush());
                batch = again.map_err(|error| self.located(error))?.unwrap_or(batch);
            }
        }
        self.rows_before += batch.num_rows();
        let rows: ArrayRef = Arc::new(StructArray::from(batch));
        Ok(Some(merged(&rows, &DataType::Struct(self.source.clone()))?.as_struct().into()))
    }

    fn decode(&mut self) -> Result<Option<RecordBatch>> {
        self.bytes.clear();
        let decoded = loop {
            let bytes = self.input.fill_buf()?;
            let (decoded, available) = (self.decoder.decode(bytes), bytes.len());
            let used = *decoded.as_ref().unwrap_or(&available);
            self.bytes.extend_from_slice(&bytes[..used]);
            self.input.consume(used);
            if decoded.is_err() || used < available || available == 0 {
                break decoded;
            }
            if self.bytes.len() > MAX_BATCH_BYTES && self.decoder.has_partial_record() {
                let given = self.bytes.len();
                Nesting::complete_row(&mut self.input, &mut self.bytes)?;
                break self.decoder.decode(&self.bytes[given..]);
            }
        };
        decoded.and_then(|_| self.decoder.flush()).map_err(|error| self.located(error))
    }

    /// arrow does not tell the row, so the batch is read again one row at a time.
    fn located(&self, error: ArrowError) -> Error {
        let Ok(mut decoder) = decoder(&self.decoded, 1) else { return error.into() };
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
