//! Casts to an enum: strings by label, numbers by code.

use arrow::array::{
    AnyDictionaryArray, Array, AsArray, GenericByteArray, GenericByteViewArray, PrimitiveArray,
    downcast_integer_array,
};
use arrow::compute::{CastOptions, cast, take};
use arrow::datatypes::{ArrowPrimitiveType, ByteArrayType, ByteViewType, DataType, Float64Type};
use arrow::util::display::array_value_to_string;
use arrow_enum_kernels::{Code, Converted, Level, Offset};

use super::bits::{OnMiss, finish};
use super::nested::expand_runs;
use super::recode::recode_rows;
use crate::array::{AnyEnumArray, EnumArray};
use crate::error::{Error, Result};
use crate::types::{AnyEnum, EnumType, Width, with_width};

/// Converts strings or binary by label, numbers by code, and dictionaries by their values.
///
/// A value that is no member is an error that names it and its row. NULL stays NULL.
pub fn cast_to_enum<W: Width>(array: &dyn Array, to: &EnumType<W>) -> Result<EnumArray<W>> {
    encode(array, to, OnMiss::Fail)
}

/// As [`cast_to_enum`], but with `options.safe` a value that is no member becomes NULL.
pub fn cast_to_enum_with_options<W: Width>(
    array: &dyn Array,
    to: &EnumType<W>,
    options: &CastOptions,
) -> Result<EnumArray<W>> {
    encode(array, to, options.into())
}

/// The type of the values, whatever dictionary or run encoding holds them.
pub(super) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        plain => plain,
    }
}

pub(super) fn holds_labels(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        value_type(data_type),
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_)
    )
}

pub(super) fn can_encode(data_type: &DataType) -> bool {
    holds_labels(data_type) || value_type(data_type).is_numeric() || value_type(data_type).is_null()
}

pub(super) fn encode<W: Width>(
    array: &dyn Array,
    to: &EnumType<W>,
    on_miss: OnMiss,
) -> Result<EnumArray<W>> {
    let converted = match array.data_type() {
        DataType::Utf8 => from_bytes(array.as_string::<i32>(), to),
        DataType::LargeUtf8 => from_bytes(array.as_string::<i64>(), to),
        DataType::Binary => from_bytes(array.as_binary::<i32>(), to),
        DataType::LargeBinary => from_bytes(array.as_binary::<i64>(), to),
        DataType::Utf8View => from_views(array.as_string_view(), to),
        DataType::BinaryView => from_views(array.as_binary_view(), to),
        DataType::Null => {
            return Ok(EnumArray::new(PrimitiveArray::new_null(array.len()), to.clone()));
        }
        DataType::FixedSizeBinary(_) => {
            return encode(&cast(array, &DataType::LargeBinary)?, to, on_miss);
        }
        DataType::Dictionary(..) => return from_dictionary(array.as_any_dictionary(), to, on_miss),
        DataType::RunEndEncoded(_, values) => {
            if let Some(from) = AnyEnum::from_field(values)? {
                let codes = expand_runs(array)?;
                return with_width!(AnyEnumArray, AnyEnumArray::try_new(&codes, &from)?, array => {
                    recode_rows(&array, to, on_miss)
                });
            }
            return encode(&expand_runs(array)?, to, on_miss);
        }
        storage if *storage == W::DATA_TYPE => {
            let wrapped = EnumArray::wrap(array, to)?;
            if super::membership::validate(&wrapped).is_ok() {
                return Ok(wrapped);
            }
            from_integers(wrapped.codes(), to)
        }
        number if number.is_numeric() => downcast_integer_array! {
            array => from_integers(array, to),
            _ => from_fractional(array, to)?,
        },
        other => {
            return Err(Error::UnsupportedCast { from: other.to_string(), to: to.short_name() });
        }
    };
    finish(converted, array.nulls(), to, on_miss, |row| not_a_member(array, row, to))
}

fn from_bytes<T: ByteArrayType<Offset: Offset>, W: Width>(
    array: &GenericByteArray<T>,
    to: &EnumType<W>,
) -> Converted<W::Native> {
    to.tables().encoder().encode(Level::new(), array.value_offsets(), array.value_data())
}

fn from_views<T: ByteViewType, W: Width>(
    array: &GenericByteViewArray<T>,
    to: &EnumType<W>,
) -> Converted<W::Native> {
    let buffers: Vec<_> = array.data_buffers().iter().map(|buffer| buffer.as_slice()).collect();
    to.tables().encoder().encode_views(Level::new(), array.views().inner(), &buffers)
}

fn from_integers<T: ArrowPrimitiveType<Native: Ord>, W: Width>(
    array: &PrimitiveArray<T>,
    to: &EnumType<W>,
) -> Converted<W::Native> {
    use arrow::datatypes::ArrowNativeType;
    from_numbers(array.values(), to, |number| {
        let number = number.to_i64().unwrap_or(i64::MAX);
        let code = W::Native::truncate(number as i16);
        (code, i64::from(code.widen()) == number)
    })
}

/// Floats and decimals count only where they are exactly whole.
fn from_fractional<W: Width>(array: &dyn Array, to: &EnumType<W>) -> Result<Converted<W::Native>> {
    let floats = cast(array, &DataType::Float64)?;
    let mut converted = from_numbers(floats.as_primitive::<Float64Type>().values(), to, |number| {
        let code = W::Native::truncate(number as i16);
        (code, f64::from(code.widen()) == number)
    });
    // A wide decimal can differ from a whole number by less than a float shows.
    if !array.data_type().is_floating() {
        let whole = cast(&cast(&floats, &DataType::Int16)?, array.data_type())?;
        let exact = arrow::compute::kernels::cmp::eq(&whole, &array)?;
        let exact = exact.values().bit_chunks();
        for (found, exact) in converted.found.iter_mut().zip(exact.iter_padded()) {
            *found &= exact;
        }
    }
    Ok(converted)
}

/// `narrow` gives a number's low bits as a code, and whether that code equals the number.
fn from_numbers<N: Copy, W: Width>(
    numbers: &[N],
    to: &EnumType<W>,
    narrow: impl Fn(N) -> (W::Native, bool),
) -> Converted<W::Native> {
    let codes: Vec<_> = numbers.iter().map(|&number| narrow(number).0).collect();
    let mut found = to.tables().members().test(Level::new(), &codes);
    for (found, block) in found.iter_mut().zip(numbers.chunks(64)) {
        if !block.iter().fold(true, |all, &number| all & narrow(number).1) {
            *found &=
                block.iter().rfold(0, |word, &number| word << 1 | u64::from(narrow(number).1));
        }
    }
    Converted { codes, found }
}

/// Values that no row refers to may be anything.
fn from_dictionary<W: Width>(
    array: &dyn AnyDictionaryArray,
    to: &EnumType<W>,
    on_miss: OnMiss,
) -> Result<EnumArray<W>> {
    if array.values().len() > 4 * array.len() {
        return encode(&take(array.values(), array.keys(), None)?, to, on_miss);
    }
    let values = encode(array.values(), to, OnMiss::Null)?;
    let codes = EnumArray::wrap(&take(values.codes(), array.keys(), None)?, to)?;
    if on_miss == OnMiss::Fail && codes.null_count() > array.logical_null_count() {
        let nulls = array.logical_nulls();
        let is_miss = |&row: &usize| {
            codes.codes().is_null(row) && nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
        };
        if let Some(row) = (0..array.len()).find(is_miss) {
            return Err(not_a_member(array, row, to));
        }
    }
    Ok(codes)
}

fn not_a_member<W: Width>(array: &dyn Array, row: usize, to: &EnumType<W>) -> Error {
    let explain = || {
        if !holds_labels(array.data_type()) {
            return Ok(to.unknown_code(array_value_to_string(array, row)?, Some(row)));
        }
        let value = cast(&array.slice(row, 1), value_type(array.data_type()))?;
        let bytes = cast(&value, &DataType::LargeBinary)?;
        Ok(to.unknown_label(&String::from_utf8_lossy(bytes.as_binary::<i64>().value(0)), Some(row)))
    };
    explain().unwrap_or_else(Error::Arrow)
}
