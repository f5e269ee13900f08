//! One page of a flat Parquet column, as arrays.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int32Array, LargeBinaryBuilder};
use arrow::buffer::{BooleanBuffer, Buffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{ArrowNativeType, DataType};
use arrow_enum_kernels::{Lane, Level, expand, positions, unpack, unpack_at, unpack_bits};
use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::schema::types::ColumnDescriptor;

use crate::array::set_bits;
use crate::compute::{Selection, count_of, from_lanes, with_lanes};
use crate::error::{Error, Result};

/// How the values of a column lie in its pages.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    /// What [`plain`](Self::plain) gives.
    pub(super) data_type: DataType,
    /// The bytes of a value, or `None` for text.
    width: Option<usize>,
    is_optional: bool,
}

/// A value or a key for each row of a page, or for each that was picked.
pub(super) enum Rows {
    Values(ArrayRef),
    /// Into the chunk's dictionary, as signed integers that stand for unsigned ones.
    Keys(ArrayRef),
    /// Into the page's own values.
    Text {
        keys: ArrayRef,
        values: ArrayRef,
    },
}

fn malformed(what: &str) -> Error {
    Error::invalid_file(format!("a Parquet page has malformed {what}"))
}

impl Layout {
    /// `None` unless the column is flat, and holds numbers or is to become an enum.
    pub(super) fn of(column: &ColumnDescriptor, stored: &DataType, is_enum: bool) -> Option<Self> {
        use DataType::*;
        let holds_labels = |values: &DataType| values.is_string() || values.is_binary();
        let (data_type, width) = match (column.physical_type(), stored) {
            (Type::INT32, Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32 | Date32)
            | (Type::INT32, Decimal128(..))
            | (Type::FLOAT, Float32) => (stored.clone(), Some(4)),
            (Type::INT64, Int64 | UInt64 | Timestamp(..) | Decimal128(..))
            | (Type::DOUBLE, Float64) => (stored.clone(), Some(8)),
            (Type::BYTE_ARRAY, Dictionary(_, values)) if is_enum && holds_labels(values) => {
                (LargeBinary, None)
            }
            (Type::BYTE_ARRAY, _) if is_enum && holds_labels(stored) => (LargeBinary, None),
            _ => return None,
        };
        let is_flat = column.max_rep_level() == 0 && column.path().parts().len() == 1;
        (is_flat && cfg!(target_endian = "little")).then(|| Self {
            data_type,
            width,
            is_optional: column.max_def_level() > 0,
        })
    }

    /// The first `count` values in the PLAIN encoding.
    pub(super) fn plain(&self, bytes: &Buffer, count: usize) -> Result<ArrayRef> {
        self.widened(self.stored(bytes, count)?)
    }

    /// As [`plain`](Self::plain), but with a decimal still an integer, which the kernels can move.
    fn stored(&self, bytes: &Buffer, count: usize) -> Result<ArrayRef> {
        let Some(width) = self.width else {
            let (mut rest, mut values) = (bytes.as_slice(), LargeBinaryBuilder::new());
            for _ in 0..count {
                let value;
                (value, rest) = prefixed(rest).ok_or_else(|| malformed("text"))?;
                values.append_value(value);
            }
            return Ok(Arc::new(values.finish()));
        };
        let size = count.checked_mul(width).filter(|&size| size <= bytes.len());
        let mut values = bytes.slice_with_length(0, size.ok_or_else(|| malformed("values"))?);
        if !values.as_ptr().addr().is_multiple_of(width) {
            values = Buffer::from(values.as_slice());
        }
        if self.data_type.primitive_width() == Some(width) {
            return from_lanes(&self.data_type, values, None);
        } else if self.data_type.is_decimal() {
            let integers = if width == 4 { DataType::Int32 } else { DataType::Int64 };
            return from_lanes(&integers, values, None);
        }
        // Arrow's reader keeps the low bits, and so would turn a bad code into a member.
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        Ok(cast_with_options(&Int32Array::new(values.into(), None), &self.data_type, &strict)?)
    }

    fn widened(&self, stored: ArrayRef) -> Result<ArrayRef> {
        if !self.data_type.is_decimal() {
            return Ok(stored);
        }
        let wide = with_lanes!(
            &stored,
            values => values.iter().map(|value| i128::from(value.to_wide())).collect(),
            _ => return Err(Error::mismatch("integers", stored.data_type()))
        );
        from_lanes(&self.data_type, Buffer::from_vec(wide), stored.nulls().cloned())
    }

    /// All rows or the `picked` ones. `None` for an encoding that is left to arrow's reader.
    pub(super) fn rows(
        &self,
        page: &Page,
        dictionary_len: usize,
        picked: Option<&Selection>,
    ) -> Result<Option<Rows>> {
        let (rows, bytes) = (page.num_values() as usize, Buffer::from(page.buffer().clone()));
        let (levels, rest) = match *page {
            Page::DataPage { .. } if !self.is_optional => Some((&[][..], bytes.as_slice())),
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => prefixed(&bytes),
            Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => bytes
                .get(rep_levels_byte_len as usize..)
                .and_then(|rest| rest.split_at_checked(def_levels_byte_len as usize)),
            _ => return Ok(None),
        }
        .ok_or_else(|| malformed("levels"))?;
        let valid = self.is_optional.then(|| validity(levels, rows)).transpose()?;
        let count = valid.as_ref().map_or(rows, count_of);
        let valid = valid.filter(|_| count < rows);
        let places = picked.map(|picked| places_of(picked, valid.clone()));
        let valid = valid.map(|valid| picked.map(|picked| picked.of_bits(&valid)).unwrap_or(valid));
        let body = bytes.slice(bytes.len() - rest.len());
        Ok(Some(match (page.encoding(), self.width) {
            (Encoding::PLAIN, Some(width)) => {
                let values = match places {
                    Some(places) => self.stored(&plain_at(&body, width, &places)?, places.len())?,
                    None => self.stored(&body, count)?,
                };
                Rows::Values(self.widened(with_nulls(values, valid)?)?)
            }
            (Encoding::PLAIN, None) => {
                let values = self.plain(&body, count)?;
                let keys = places.unwrap_or_else(|| (0..count as u32).collect());
                let keys = from_lanes(&DataType::Int32, Buffer::from_vec(keys), None)?;
                Rows::Text { values, keys: with_nulls(keys, valid)? }
            }
            (Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY, _) => {
                let (&width, packed) = body.split_first().unwrap_or((&0, &[]));
                let (unpacked, data_type): (fn(_, _, _, _) -> _, _) = match width {
                    0..=8 => (keys::<i8>, DataType::Int8),
                    9..=16 => (keys::<i16>, DataType::Int16),
                    _ => (keys::<i32>, DataType::Int32),
                };
                let keys = unpacked(packed, width, (count, places.as_deref()), dictionary_len)
                    .ok_or_else(|| malformed("keys"))?;
                Rows::Keys(with_nulls(from_lanes(&data_type, keys, None)?, valid)?)
            }
            _ => return Ok(None),
        }))
    }
}

/// Where the picked rows lie among a page's values, of which a NULL has none.
fn places_of(picked: &Selection, valid: Option<BooleanBuffer>) -> Vec<u32> {
    let among_values = valid.map(|valid| Selection::new(valid).of_bits(picked.rows()));
    let bits = among_values.as_ref().unwrap_or(picked.rows());
    positions(Level::new(), bits.len() as u32, set_bits(bits))
}

/// The bytes of the values at `places`, which have four or eight each.
fn plain_at(bytes: &[u8], width: usize, places: &[u32]) -> Result<Buffer> {
    fn at<T: ArrowNativeType + bytemuck::Pod>(bytes: &[u8], places: &[u32]) -> Buffer {
        let value = |&place: &u32| &bytes[place as usize * size_of::<T>()..][..size_of::<T>()];
        Buffer::from_vec::<T>(places.iter().map(value).map(bytemuck::pod_read_unaligned).collect())
    }
    if places.last().is_some_and(|&last| last as usize >= bytes.len() / width) {
        return Err(malformed("values"));
    }
    Ok(if width == 4 { at::<i32>(bytes, places) } else { at::<i64>(bytes, places) })
}

/// The first `count` keys, or those of them at `places`.
fn keys<K: Lane + ArrowNativeType>(
    packed: &[u8],
    width: u8,
    (count, places): (usize, Option<&[u32]>),
    bound: usize,
) -> Option<Buffer> {
    let (width, bound) = (width.into(), bound.try_into().ok()?);
    let keys = match places {
        Some(places) => unpack_at::<K>(packed, width, places, bound),
        None => unpack(Level::new(), packed, width, count, bound),
    };
    keys.map(Buffer::from_vec)
}

/// The bytes whose length comes first, and what follows them.
fn prefixed(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

/// Which rows have a value.
fn validity(levels: &[u8], rows: usize) -> Result<BooleanBuffer> {
    let bits = unpack_bits(Level::new(), levels, rows).ok_or_else(|| malformed("levels"))?;
    Ok(BooleanBuffer::new(Buffer::from_vec(bits), 0, rows))
}

/// The values at the rows that are valid, with zero under each NULL.
fn with_nulls(values: ArrayRef, valid: Option<BooleanBuffer>) -> Result<ArrayRef> {
    let Some(valid) = valid else { return Ok(values) };
    let spread = with_lanes!(
        &values,
        values => Buffer::from_vec(expand(Level::new(), valid.len(), values, set_bits(&valid))),
        _ => return Err(Error::mismatch("numbers", values.data_type()))
    );
    from_lanes(values.data_type(), spread, Some(valid.into()))
}
