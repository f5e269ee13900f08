//! Labels in another letter case.

use arrow::array::{Array, AsArray, LargeStringArray};
use arrow::compute::cast_with_options;
use arrow::datatypes::DataType;
use foldhash::HashMap;

use super::bits::OnMiss;
use super::encode::encode;
use crate::array::EnumArray;
use crate::error::Result;
use crate::types::{EnumType, Width};

/// An exact label wins. Text that spells two members in other cases is neither.
pub(super) fn encode_in_any_case<W: Width>(
    array: &dyn Array,
    to: &EnumType<W>,
    on_miss: OnMiss,
) -> Result<EnumArray<W>> {
    let exact = encode(array, to, OnMiss::Null)?;
    if exact.codes().null_count() == array.logical_null_count() {
        return Ok(exact);
    }
    let mut members = HashMap::default();
    for label in to.labels() {
        members.entry(label.to_lowercase()).and_modify(|only| *only = None).or_insert(Some(label));
    }
    let text = cast_with_options(array, &DataType::LargeUtf8, &on_miss.cast_options())?;
    let respelled = text.as_string::<i64>().iter().enumerate().map(|(row, text)| {
        let text = text?;
        let other = || *members.get(&text.to_lowercase())?;
        Some(exact.codes().is_null(row).then(other).flatten().unwrap_or(text))
    });
    encode(&respelled.collect::<LargeStringArray>(), to, on_miss)
}
