//! Bare little-endian codes, as in ClickHouse's RowBinary and Native columns.

use std::io::{Read, Write};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int8Array, Int16Array, RecordBatch, RecordBatchIterator};
use arrow::datatypes::{DataType, Int8Type, Int16Type, Schema, SchemaRef};

use super::adapter::Adapter;
use super::options::Options;
use super::reader::{Reader, adapted};
use crate::error::{Error, Result};
use crate::types::AnyEnum;

impl<'a> Reader<'a> {
    /// Reads one or two little-endian bytes a row. `schema` has one column, an enum.
    pub fn raw(
        mut input: impl Read + Send + 'a,
        schema: SchemaRef,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || {
            let width = usize::from(only_enum(&schema)?.bits() / 8);
            let (source, batch_bytes) =
                (Arc::clone(&schema), options.batch_size.saturating_mul(width));
            let mut next_batch = move || {
                let mut bytes = Vec::new();
                input.by_ref().take(batch_bytes as u64).read_to_end(&mut bytes)?;
                let codes: ArrayRef = match (width, bytes.as_chunks()) {
                    _ if bytes.is_empty() => return Ok(None),
                    (1, _) => Arc::new(Int8Array::from_iter_values(
                        bytes.iter().map(|byte| byte.cast_signed()),
                    )),
                    (_, (pairs, [])) => Arc::new(Int16Array::from_iter_values(
                        pairs.iter().map(|&pair| i16::from_le_bytes(pair)),
                    )),
                    _ => {
                        return Err(Error::invalid_file(
                            "the file ends in the middle of a two-byte code",
                        )
                        .into());
                    }
                };
                RecordBatch::try_new(Arc::clone(&source), vec![codes]).map(Some)
            };
            let batches = std::iter::from_fn(move || next_batch().transpose());
            let adapter = Adapter::by_position(&schema, Arc::clone(&schema))?;
            Ok(adapted(RecordBatchIterator::new(batches, schema), adapter))
        })
    }
}

pub(super) fn only_enum(schema: &Schema) -> Result<AnyEnum> {
    match &schema.fields()[..] {
        [field] => {
            AnyEnum::from_field(field)?.ok_or_else(|| Error::mismatch("an enum", field.data_type()))
        }
        fields => Err(Error::mismatch("one column", fields.len())),
    }
}

/// The batch has one column of codes, and no NULLs.
pub(super) fn write(output: &mut impl Write, batch: &RecordBatch) -> Result<()> {
    let codes = batch.column(0);
    let bytes: Vec<_> = match codes.data_type() {
        DataType::Int8 => codes.as_primitive::<Int8Type>().values().inner().to_vec(),
        _ => codes
            .as_primitive::<Int16Type>()
            .values()
            .iter()
            .flat_map(|code| code.to_le_bytes())
            .collect(),
    };
    Ok(output.write_all(&bytes)?)
}
