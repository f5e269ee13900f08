//! A count or a sum for every member, also for those that no row holds.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, UInt64Array};
use arrow::compute::cast;
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Float64Type, Int64Type, UInt64Type, i256,
};
use arrow_enum_kernels::{Code, Level};

use super::aggregate::runs;
use super::bits::CHUNK;
use super::membership::validate;
use crate::array::{ColumnWidth, EnumArray, EnumColumn, View, as_taken};
use crate::error::{Error, Result};
use crate::types::{Width, with_width};

/// Every member in the enum's order, and how many rows hold each. Unlike
/// [`value_counts`](super::value_counts), it lists members that no row holds. If some rows are NULL, a last
/// entry counts them.
pub fn count_by_member<W: ColumnWidth>(
    keys: &impl EnumColumn<Width = W>,
) -> Result<(W::Array, UInt64Array)> {
    with_width!(View, keys.view(), keys => {
        let groups = groups(keys)?;
        let mut counts = vec![0; keys.enum_type().member_count()];
        for (code, rows) in runs(keys)? {
            counts[usize::from(keys.enum_type().tables().positions().get(code))] = rows as u64;
        }
        counts.resize(groups.len(), keys.null_count() as u64);
        Ok((as_taken::<W>(groups), counts.into()))
    })
}

/// The entries of [`count_by_member`], and the sum of `values` for each.
///
/// Integers sum to `Int64` or `UInt64`, floats to `Float64`, and decimals to a `Decimal128` of 38
/// digits. A sum that does not fit is an error. A sum of no values is NULL, as in SQL.
pub fn sum_by_member<W: ColumnWidth>(
    keys: &impl EnumColumn<Width = W>,
    values: &dyn Array,
) -> Result<(W::Array, ArrayRef)> {
    with_width!(View, keys.view(), keys => {
        Error::check_length(keys.len(), values.len())?;
        Ok((as_taken::<W>(groups(keys)?), sums(keys, values)?))
    })
}

fn groups<W: Width>(keys: &EnumArray<W>) -> Result<EnumArray<W>> {
    validate(keys)?;
    let members = keys.enum_type().codes().iter().map(|&code| Some(W::Native::truncate(code)));
    Ok(keys.with_codes(members.chain((keys.null_count() > 0).then_some(None)).collect()))
}

fn sums<W: Width>(keys: &EnumArray<W>, values: &dyn Array) -> Result<ArrayRef> {
    use DataType::*;
    match values.data_type() {
        signed if signed.is_signed_integer() => {
            sums_as::<W, Int64Type, i128>(keys, values, Int64, Into::into, |sum| {
                sum.try_into().ok()
            })
        }
        unsigned if unsigned.is_unsigned_integer() => {
            sums_as::<W, UInt64Type, u128>(keys, values, UInt64, Into::into, |sum| {
                sum.try_into().ok()
            })
        }
        float if float.is_floating() => {
            sums_as::<W, Float64Type, f64>(keys, values, Float64, Into::into, Some)
        }
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => {
            let fit = |sum: i256| sum.to_i128().filter(|sum| sum.unsigned_abs() < 10u128.pow(38));
            sums_as::<W, Decimal128Type, i256>(
                keys,
                values,
                Decimal128(38, *scale),
                i256::from_i128,
                fit,
            )
        }
        other => Err(Error::mismatch("integers, floats or decimals of up to 38 digits", other)),
    }
}

/// Adds in `Sum`, which is so wide that only the result can overflow.
fn sums_as<W: Width, T: ArrowPrimitiveType, Sum: Copy + Default + std::ops::Add<Output = Sum>>(
    keys: &EnumArray<W>,
    values: &dyn Array,
    data_type: DataType,
    widen: impl Fn(T::Native) -> Sum,
    fit: impl Fn(Sum) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let members = keys.enum_type().member_count();
    let mut sums = vec![(Sum::default(), false); members + usize::from(keys.null_count() > 0)];
    for start in (0..keys.len()).step_by(CHUNK) {
        let keys = keys.slice(start, CHUNK.min(keys.len() - start));
        let values = cast(&values.slice(start, keys.len()), &data_type)?;
        let positions = keys.enum_type().tables().positions().lookup(Level::new(), keys.values());
        let (key_nulls, value_nulls) = (keys.nulls(), values.nulls());
        let rows = positions.into_iter().zip(values.as_primitive::<T>().values()).enumerate();
        for (row, (position, &value)) in rows {
            if value_nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                let is_null = key_nulls.is_some_and(|nulls| nulls.is_null(row));
                let sum = &mut sums[if is_null { members } else { position.into() }];
                *sum = (sum.0 + widen(value), true);
            }
        }
    }
    let overflow =
        || Error::Overflow { data_type: data_type.to_string(), advice: "sum the values as floats" };
    let sums =
        sums.into_iter().map(|(sum, any)| any.then(|| fit(sum).ok_or_else(overflow)).transpose());
    let sums: PrimitiveArray<T> = sums.collect::<Result<_>>()?;
    Ok(Arc::new(sums.with_data_type(data_type)))
}
