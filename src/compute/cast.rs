//! Casts from an enum: to labels, to codes, and to dictionaries of either.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, DictionaryArray, GenericStringArray, OffsetSizeTrait, PrimitiveArray,
    StringViewArray, downcast_integer,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast as arrow_cast};
use arrow::datatypes::{ArrowDictionaryKeyType, ArrowNativeType, DataType};
use arrow_enum_kernels::{Code, CodeTable, DecodeError, Level, Offset};

use super::aggregate::runs;
use super::bits::{OnMiss, bit_buffer};
use super::membership::validate;
use crate::array::{EnumArray, EnumColumn, View};
use crate::error::{Error, Result};
use crate::types::{Width, with_width};

/// Converts to the labels for a string or binary type, and to the codes for a numeric type.
///
/// A dictionary holds the members in sort order: all of them if its keys can count that far, and
/// otherwise those in use. NULL stays NULL.
///
/// It is an error if a code has no label, if it does not fit the numeric type, or if the text
/// passes the 2 GiB that `Utf8` can hold.
pub fn cast<W>(array: &impl EnumColumn<Width = W>, to: &DataType) -> Result<ArrayRef> {
    with_width!(View, array.view(), array => decode(array, to, OnMiss::Fail))
}

/// As [`cast()`], but with `options.safe` a code that has no label or does not fit becomes NULL.
pub fn cast_with_options<W>(
    array: &impl EnumColumn<Width = W>,
    to: &DataType,
    options: &CastOptions,
) -> Result<ArrayRef> {
    with_width!(View, array.view(), array => decode(array, to, options.into()))
}

pub(super) fn can_decode(to: &DataType) -> bool {
    match to {
        DataType::Dictionary(keys, values) => keys.is_dictionary_key_type() && can_decode(values),
        other => is_string_or_binary(other) || other.is_numeric(),
    }
}

fn is_string_or_binary(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView)
}

pub(super) fn decode<W: Width>(
    array: &EnumArray<W>,
    to: &DataType,
    on_miss: OnMiss,
) -> Result<ArrayRef> {
    let unsupported =
        || Error::UnsupportedCast { from: array.enum_type().short_name(), to: to.to_string() };
    match to {
        _ if !can_decode(to) => Err(unsupported()),
        number if number.is_numeric() => to_numbers(array, to, on_miss),
        DataType::Dictionary(_, values) if values.is_numeric() => {
            Ok(arrow_cast(&to_numbers(array, values, on_miss)?, to)?)
        }
        _ if on_miss == OnMiss::Null => decode(&without_strays(array)?, to, OnMiss::Fail),
        DataType::Utf8 => to_strings::<W, i32>(array),
        DataType::LargeUtf8 => to_strings::<W, i64>(array),
        DataType::Utf8View => to_views(array),
        DataType::Binary => Ok(arrow_cast(&to_strings::<W, i32>(array)?, to)?),
        DataType::LargeBinary => Ok(arrow_cast(&to_strings::<W, i64>(array)?, to)?),
        DataType::BinaryView => Ok(arrow_cast(&to_views(array)?, to)?),
        DataType::Dictionary(keys, values) => {
            macro_rules! with_keys {
                ($keys:ty) => {
                    to_dictionary::<W, $keys>(array, values)
                };
            }
            downcast_integer!(**keys => (with_keys), _ => Err(unsupported()))
        }
        _ => Err(unsupported()),
    }
}

fn without_strays<W: Width>(array: &EnumArray<W>) -> Result<EnumArray<W>> {
    let members = array.enum_type().tables().members().test(Level::new(), array.values());
    let nulls = NullBuffer::union(array.nulls(), Some(&bit_buffer(members, array.len()).into()));
    Ok(array.with_codes(PrimitiveArray::try_new(array.codes().values().clone(), nulls)?))
}

fn to_strings<W: Width, O: OffsetSizeTrait + Offset>(array: &EnumArray<W>) -> Result<ArrayRef> {
    let decoder = array.enum_type().tables().decoder();
    let decoded = decoder.decode::<O>(Level::new(), array.values(), array.validity());
    let (offsets, text) = decoded.map_err(|error| match error {
        DecodeError::UnknownCode { row } => array.unknown_code_at(row),
        DecodeError::Overflow => Error::Overflow {
            data_type: GenericStringArray::<O>::DATA_TYPE.to_string(),
            advice: "the labels take more than 2 GiB, so cast to Utf8View or LargeUtf8",
        },
    })?;
    // SAFETY: `decode` gives one offset more than there are rows, ascending from zero to the end of
    // `text`, with whole labels between them. Labels are `str`s. Checking would double the time.
    Ok(Arc::new(unsafe {
        GenericStringArray::new_unchecked(
            OffsetBuffer::new_unchecked(offsets.into()),
            text.into(),
            array.nulls().cloned(),
        )
    }))
}

fn to_views<W: Width>(array: &EnumArray<W>) -> Result<ArrayRef> {
    let (table, text) = array.enum_type().tables().views();
    let is_missing = |view: &u128| (*view as i32).is_negative();
    let views = table.try_lookup(Level::new(), array.values(), array.validity(), 0, is_missing);
    let views = views.map_err(|row| array.unknown_code_at(row))?;
    // SAFETY: there is a view for each row, and each is empty or was made by `make_view` from a
    // whole label and its place in `text`, which is buffer zero.
    Ok(Arc::new(unsafe {
        StringViewArray::new_unchecked(
            views.into(),
            vec![text.clone()].into(),
            array.nulls().cloned(),
        )
    }))
}

fn to_dictionary<W: Width, K: ArrowDictionaryKeyType>(
    array: &EnumArray<W>,
    values: &DataType,
) -> Result<ArrayRef> {
    validate(array)?;
    let enum_type = array.enum_type();
    let members: Vec<_> = match K::Native::from_usize(enum_type.member_count() - 1) {
        Some(_) => enum_type.codes().iter().map(|&code| W::Native::truncate(code)).collect(),
        None => runs(array)?.into_iter().map(|(code, _)| code).collect(),
    };
    if K::Native::from_usize(members.len().saturating_sub(1)).is_none() {
        let data_type = format!("the {} keys of a dictionary", K::DATA_TYPE);
        return Err(Error::Overflow { data_type, advice: "use wider keys" });
    }
    let keys = members.iter().enumerate().map(|(key, &code)| (code, K::Native::usize_as(key)));
    let keys = CodeTable::new(keys, K::Native::default()).lookup(Level::new(), array.values());
    let keys = PrimitiveArray::<K>::try_new(keys.into(), array.nulls().cloned())?;
    let labels =
        decode(&array.with_codes(PrimitiveArray::from_iter_values(members)), values, OnMiss::Fail)?;
    Ok(Arc::new(DictionaryArray::try_new(keys, labels)?))
}

fn to_numbers<W: Width>(array: &EnumArray<W>, to: &DataType, on_miss: OnMiss) -> Result<ArrayRef> {
    let codes = array.codes();
    let mut numbers = arrow_cast(codes, to)?;
    // Arrow makes NULL of what is out of range, but these types round without a word.
    let may_round = match to {
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) => *scale < 0,
        DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale) => *scale < 0,
        other => *other == DataType::Float16,
    };
    if may_round {
        let back = arrow_cast(&numbers, &W::DATA_TYPE)?;
        numbers = arrow::compute::nullif(
            &numbers,
            &arrow::compute::kernels::cmp::distinct(back.as_primitive::<W>(), codes)?,
        )?;
    }
    if on_miss == OnMiss::Fail
        && numbers.null_count() > codes.null_count()
        && let Some(row) = (0..codes.len()).find(|&row| numbers.is_null(row) && codes.is_valid(row))
    {
        return Err(Error::CodeDoesNotFit {
            code: codes.value(row).widen(),
            data_type: to.to_string(),
            row: Some(row),
        });
    }
    Ok(numbers)
}
