//! Counting sort in the enum's order.

use arrow::array::{BooleanBufferBuilder, PrimitiveArray, UInt32Array};
use arrow::compute::SortOptions;
use arrow_enum_kernels::{Level, sort_indices};

use super::aggregate::runs;
use crate::array::{ColumnWidth, EnumArray, EnumColumn, View, as_taken};
use crate::error::{Error, Result};
use crate::types::{Width, with_width};

/// The rows in the enum's order. By default that is ascending with NULLs first, as in arrow.
pub fn sort<W: ColumnWidth>(
    array: &impl EnumColumn<Width = W>,
    options: Option<SortOptions>,
) -> Result<W::Array> {
    with_width!(View, array.view(), array => sorted(array, options.unwrap_or_default()).map(as_taken::<W>))
}

fn sorted<W: Width>(array: &EnumArray<W>, options: SortOptions) -> Result<EnumArray<W>> {
    let null_count = array.null_count();
    let leading_nulls = if options.nulls_first { null_count } else { 0 };

    let mut codes = Vec::with_capacity(array.len());
    codes.resize(leading_nulls, W::Native::default());
    for (code, rows) in ordered_runs(array, options)? {
        codes.resize(codes.len() + rows, code);
    }
    codes.resize(array.len(), W::Native::default());

    let nulls = (null_count > 0).then(|| {
        let mut valid = BooleanBufferBuilder::new(array.len());
        valid.append_n(leading_nulls, false);
        valid.append_n(array.len() - null_count, true);
        valid.append_n(null_count - leading_nulls, false);
        valid.finish().into()
    });
    Ok(array.with_codes(PrimitiveArray::try_new(codes.into(), nulls)?))
}

/// The row numbers in the order of [`sort`], up to `limit`. Equal rows keep their order, also
/// when descending.
pub fn sort_to_indices<W>(
    array: &impl EnumColumn<Width = W>,
    options: Option<SortOptions>,
    limit: Option<usize>,
) -> Result<UInt32Array> {
    let (options, limit) = (options.unwrap_or_default(), limit.unwrap_or(usize::MAX));
    with_width!(View, array.view(), array => {
        check_countable(array.len())?;
        let (codes, runs) = (array.values(), ordered_runs(array, options)?);
        Ok(sort_indices(Level::new(), codes, array.validity(), &runs, options.nulls_first, limit).into())
    })
}

pub(super) fn check_countable(rows: usize) -> Result<()> {
    let overflow =
        || Error::Overflow { data_type: "UInt32".into(), advice: "sort the array in parts" };
    u32::try_from(rows).map(drop).map_err(|_| overflow())
}

fn ordered_runs<W: Width>(
    array: &EnumArray<W>,
    options: SortOptions,
) -> Result<Vec<(W::Native, usize)>> {
    let mut runs = runs(array)?;
    if options.descending {
        runs.reverse();
    }
    Ok(runs)
}
