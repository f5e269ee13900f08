//! Primitive arrays of any type as integers of their size, which is all that moving them takes.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, PrimitiveArray, downcast_primitive,
    downcast_primitive_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::datatypes::DataType;

use crate::error::{Error, Result};

/// The values of a primitive array.
pub(crate) fn buffer_of(array: &dyn Array) -> Option<&Buffer> {
    downcast_primitive_array!(array => Some(array.values().inner()), _ => None)
}

/// Evaluates `$body` with the values of a primitive array of up to eight bytes a row as a slice of
/// signed integers, or else `$otherwise`.
macro_rules! with_lanes {
    ($array:expr, $values:ident => $body:expr, _ => $otherwise:expr) => {
        match ($array.data_type().primitive_width(), $crate::compute::buffer_of($array)) {
            (Some(1), Some(buffer)) => $crate::compute::with_lanes!(@as i8, buffer, $values => $body),
            (Some(2), Some(buffer)) => $crate::compute::with_lanes!(@as i16, buffer, $values => $body),
            (Some(4), Some(buffer)) => $crate::compute::with_lanes!(@as i32, buffer, $values => $body),
            // An interval of two halves is aligned only as they are.
            (Some(8), Some(buffer)) if buffer.as_ptr().cast::<i64>().is_aligned() => {
                $crate::compute::with_lanes!(@as i64, buffer, $values => $body)
            }
            _ => $otherwise,
        }
    };
    (@as $lane:ty, $buffer:ident, $values:ident => $body:expr) => {{
        let $values = $buffer.typed_data::<$lane>();
        $body
    }};
}
pub(crate) use with_lanes;

/// Evaluates `$body` with the codes of an array as a slice of their width.
#[cfg(feature = "datafusion")]
macro_rules! with_codes {
    ($array:expr, $codes:ident => $body:expr) => {{
        use arrow::array::AsArray;
        use arrow::datatypes::{DataType, Int8Type, Int16Type};
        match $array.data_type() {
            DataType::Int8 => {
                let $codes: &[i8] = $array.as_primitive::<Int8Type>().values();
                $body
            }
            DataType::Int16 => {
                let $codes: &[i16] = $array.as_primitive::<Int16Type>().values();
                $body
            }
            other => return Err($crate::Error::mismatch("enum codes", other).into()),
        }
    }};
}
#[cfg(feature = "datafusion")]
pub(crate) use with_codes;

/// A primitive array of `data_type`, for whose values the buffer is aligned.
pub(crate) fn from_lanes(
    data_type: &DataType,
    values: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    fn typed<T: ArrowPrimitiveType>(
        data_type: &DataType,
        values: Buffer,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        let array = PrimitiveArray::<T>::try_new(values.into(), nulls)?;
        Ok(Arc::new(array.with_data_type(data_type.clone())))
    }
    macro_rules! array_of {
        ($primitive:ty) => {
            typed::<$primitive>(data_type, values, nulls.filter(|nulls| nulls.null_count() > 0))
        };
    }
    downcast_primitive! {
        data_type => (array_of),
        _ => Err(Error::mismatch("a primitive type", data_type))
    }
}

/// The rows of a mask that are true and not NULL.
pub(crate) fn true_rows(mask: &BooleanArray) -> BooleanBuffer {
    match mask.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => mask.values() & nulls.inner(),
        None => mask.values().clone(),
    }
}

/// The bits of `truthy` where `mask` is set, and else of `falsy`. `None` has no NULLs.
pub(crate) fn select_nulls(
    mask: &BooleanBuffer,
    truthy: Option<&NullBuffer>,
    falsy: Option<&NullBuffer>,
) -> Option<NullBuffer> {
    let truthy = truthy.map(|nulls| NullBuffer::new(nulls.inner() | &!mask));
    let falsy = falsy.map(|nulls| NullBuffer::new(nulls.inner() | mask));
    NullBuffer::union(truthy.as_ref(), falsy.as_ref())
}
