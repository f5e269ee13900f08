//! Converting what lists, maps and structs hold, and only that.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, GenericListArray, MapArray, OffsetSizeTrait,
    UInt64Array, make_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::take;
use arrow::datatypes::{DataType, FieldRef};

use crate::error::{Error, Result};

/// What lies under a NULL parent is garbage, so it is made NULL too.
pub(super) fn under_nulls(child: &ArrayRef, parent: Option<&NullBuffer>) -> Result<ArrayRef> {
    match parent.filter(|parent| parent.null_count() > 0) {
        Some(parent) => Ok(arrow::compute::nullif(
            child,
            &arrow::array::BooleanArray::new(!parent.inner(), None),
        )?),
        None => Ok(Arc::clone(child)),
    }
}

type MapItems<'a> = &'a dyn Fn(&ArrayRef) -> Result<ArrayRef>;

/// Replaces the items of a list or the entries of a map. `map` sees only those that a row holds.
pub(super) fn map_items(array: &ArrayRef, item: &FieldRef, map: MapItems) -> Result<ArrayRef> {
    let nulls = array.nulls().cloned();
    let item = Arc::clone(item);
    Ok(match array.data_type() {
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            let (offsets, items) = map_ranges(list.offsets(), list.values(), array.nulls(), map)?;
            Arc::new(GenericListArray::try_new(item, offsets, items, nulls)?)
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            let (offsets, items) = map_ranges(list.offsets(), list.values(), array.nulls(), map)?;
            Arc::new(GenericListArray::try_new(item, offsets, items, nulls)?)
        }
        DataType::Map(_, sorted) => {
            let entries = make_array(array.as_map().entries().to_data());
            let (offsets, entries) =
                map_ranges(array.as_map().offsets(), &entries, array.nulls(), map)?;
            Arc::new(MapArray::try_new(item, offsets, entries.as_struct().clone(), nulls, *sorted)?)
        }
        DataType::FixedSizeList(_, size) => {
            let width = usize::try_from(*size).unwrap_or_default();
            let parents = nulls.as_ref().map(|nulls| nulls.expand(width));
            let items = map(&under_nulls(array.as_fixed_size_list().values(), parents.as_ref())?);
            let items = items.map_err(|error| error.map_row(|item| item.checked_div(width)))?;
            Arc::new(FixedSizeListArray::try_new_with_length(
                item,
                *size,
                items,
                nulls,
                array.len(),
            )?)
        }
        DataType::ListView(own) | DataType::LargeListView(own) => map_items(
            &arrow::compute::cast(array, &DataType::LargeList(Arc::clone(own)))?,
            &item,
            map,
        )?,
        other => return Err(Error::mismatch("a list", other)),
    })
}

fn map_ranges<O: OffsetSizeTrait>(
    offsets: &OffsetBuffer<O>,
    items: &ArrayRef,
    nulls: Option<&NullBuffer>,
    map: MapItems,
) -> Result<(OffsetBuffer<O>, ArrayRef)> {
    let ranges = offsets.windows(2).enumerate().map(|(row, bounds)| match nulls {
        Some(nulls) if nulls.is_null(row) => 0..0,
        _ => bounds[0].as_usize()..bounds[1].as_usize(),
    });
    let packed = OffsetBuffer::<O>::from_lengths(ranges.clone().map(|range| range.len()));
    let (start, held) = (offsets[0].as_usize(), packed[packed.len() - 1].as_usize());
    let items = match offsets[offsets.len() - 1].as_usize() - start == held {
        true => items.slice(start, held),
        false => {
            take(items, &ranges.flatten().map(|item| item as u64).collect::<UInt64Array>(), None)?
        }
    };
    let row_of = |item| packed.partition_point(|offset| offset.as_usize() <= item).checked_sub(1);
    let items = map(&items).map_err(|error| error.map_row(row_of))?;
    Ok((packed, items))
}

/// One value a row, of an array that is run-end encoded or a dictionary.
pub(super) fn expand_runs(array: &dyn Array) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::RunEndEncoded(_, values) => Ok(arrow::compute::cast(array, values.data_type())?),
        DataType::Dictionary(_, values) => Ok(arrow::compute::cast(array, values)?),
        other => Err(Error::mismatch("runs or a dictionary", other)),
    }
}
