//! The dictionary of a column chunk, converted and tested once for all its rows.

use arrow::array::{Array, ArrayRef, AsArray, new_null_array};
use arrow::buffer::Buffer;
use arrow::compute::take;
use arrow::datatypes::{ArrowNativeType, DataType, Decimal128Type, Int8Type};
use arrow_enum_kernels::{Lane, Level, Recoder};

use crate::compute::{Conversion, buffer_of, from_lanes, with_lanes};
use crate::error::{Error, Result};

pub(super) struct Dictionary {
    stored: ArrayRef,
    /// `None` if a value cannot be converted, which is an error only if a row has it.
    pub(super) converted: Option<ArrayRef>,
    /// From keys of one byte to codes of one byte.
    shuffle: Option<Recoder<i8, i8>>,
}

impl Dictionary {
    pub(super) fn new(stored: ArrayRef, conversion: &Conversion) -> Self {
        let converted = conversion.apply(&stored).ok().filter(|values| values.null_count() == 0);
        let codes = converted.as_ref().and_then(|values| values.as_primitive_opt::<Int8Type>());
        let shuffle = codes.map(|codes| {
            let pairs = (0..=u8::MAX).map(u8::cast_signed).zip(codes.values().iter().copied());
            Recoder::new(&pairs.collect::<Vec<_>>())
        });
        Self { stored, converted, shuffle }
    }

    pub(super) fn len(&self) -> usize {
        self.stored.len()
    }

    /// The converted value of each key. Those that are not NULL have been checked against the length.
    pub(super) fn values_of(&self, keys: &ArrayRef, conversion: &Conversion) -> Result<ArrayRef> {
        let Some(converted) = &self.converted else {
            let unsigned = match keys.data_type() {
                DataType::Int8 => DataType::UInt8,
                DataType::Int16 => DataType::UInt16,
                _ => DataType::UInt32,
            };
            let bits = buffer_of(keys).ok_or_else(|| not_numbers(keys))?.clone();
            let keys = from_lanes(&unsigned, bits, keys.nulls().cloned())?;
            return conversion.apply(&take(&self.stored, &keys, None)?);
        };
        if converted.is_empty() {
            return Ok(new_null_array(converted.data_type(), keys.len()));
        }
        let values = match self.shuffle.as_ref().zip(keys.as_primitive_opt::<Int8Type>()) {
            Some((shuffle, keys)) => {
                Buffer::from_vec(shuffle.recode(Level::new(), keys.values()).codes)
            }
            None => match converted.as_primitive_opt::<Decimal128Type>() {
                Some(decimals) => gather(decimals.values(), keys)?,
                None => {
                    with_lanes!(converted, values => gather(values, keys)?, _ => return Err(not_numbers(converted)))
                }
            },
        };
        from_lanes(converted.data_type(), values, keys.nulls().cloned())
    }
}

fn not_numbers(array: &ArrayRef) -> Error {
    Error::mismatch("numbers", array.data_type())
}

fn gather<T: ArrowNativeType>(values: &[T], keys: &ArrayRef) -> Result<Buffer> {
    let value = |key: u32| values.get(key as usize).copied().unwrap_or_default();
    Ok(Buffer::from_vec(with_lanes!(
        keys,
        keys => keys.iter().map(|key| value(key.steps_above(0, u32::MAX))).collect(),
        _ => return Err(not_numbers(keys))
    )))
}
