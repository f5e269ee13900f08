//! Sorting by several columns, enums among them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::{LexicographicalComparator, SortColumn, SortOptions};
use arrow::datatypes::Field;
use arrow_enum_kernels::{Code, CodeTable, Level, Validity, counts, sort_indices, sort_packed};

use super::conversion::Conversion;
use super::membership::validate;
use super::order_keys::{OrderKeys, shared_prefix};
use super::recode::ranks;
use super::sort::check_countable;
use crate::array::{AnyEnumArray, EnumArray, EnumColumn, View};
use crate::error::{Error, Result};
use crate::types::nested::{as_enum, has_enum, is_enum, map_enums};
use crate::types::{Width, with_width};

/// One column of a sort: an enum, or any array that arrow can compare.
#[derive(Clone, Debug)]
pub struct SortKey {
    values: Values,
    options: SortOptions,
}

#[derive(Clone, Debug)]
enum Values {
    Enum(AnyEnumArray),
    Plain(ArrayRef),
}

impl SortKey {
    /// An enum in its own order. By default that is ascending with NULLs first, as in arrow.
    pub fn of_enum(array: &impl EnumColumn, options: Option<SortOptions>) -> Self {
        let array = with_width!(View, array.view(), array => array.clone().into());
        Self { values: Values::Enum(array), options: options.unwrap_or_default() }
    }

    /// An array that holds no enum.
    pub fn of_array(array: ArrayRef, options: Option<SortOptions>) -> Self {
        Self { values: Values::Plain(array), options: options.unwrap_or_default() }
    }

    /// A column of a batch. The enums in it, also those in lists and structs, sort in their order.
    pub fn of_column(
        array: &ArrayRef,
        field: &Field,
        options: Option<SortOptions>,
    ) -> Result<Self> {
        if is_enum(field) {
            return Ok(Self::of_enum(&AnyEnumArray::try_from((array.as_ref(), field))?, options));
        }
        if !has_enum(field) {
            return Ok(Self::of_array(Arc::clone(array), options));
        }
        let ranked = map_enums(&field.clone().into(), &mut |field, known| {
            Ok(as_enum(field, &known.ranked()?))
        })?;
        Ok(Self::of_array(Conversion::try_new(field, &ranked)?.apply(array)?, options))
    }

    fn len(&self) -> usize {
        match &self.values {
            Values::Enum(array) => array.len(),
            Values::Plain(array) => array.len(),
        }
    }

    fn comparable(&self) -> Result<SortColumn> {
        let values = match &self.values {
            Values::Plain(array) => Arc::clone(array),
            Values::Enum(array) if array.enum_type().is_in_code_order() => {
                array.clone().into_codes()
            }
            Values::Enum(array) => ranks(array)?,
        };
        Ok(SortColumn { values, options: Some(self.options) })
    }
}

/// The row numbers in the order of the first key, then the second and so on, up to `limit`. Equal
/// rows keep their order.
///
/// ```
/// use std::sync::Arc;
/// use arrow::array::Int32Array;
/// use arrow_enum::Enum8Array;
/// use arrow_enum::compute::{SortKey, lexsort_to_indices};
///
/// let size = Enum8Array::from_labels(["L", "S", "L"], &"Enum8('S', 'M', 'L')".parse()?)?;
/// let price = Arc::new(Int32Array::from(vec![30, 20, 10]));
/// let keys = [SortKey::of_enum(&size, None), SortKey::of_array(price, None)];
/// assert_eq!(lexsort_to_indices(&keys, None)?.values(), &[1, 2, 0]);
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub fn lexsort_to_indices(keys: &[SortKey], limit: Option<usize>) -> Result<UInt32Array> {
    let rows = keys.first().ok_or_else(|| Error::mismatch("at least one sort key", "none"))?.len();
    keys.iter().try_for_each(|key| Error::check_length(rows, key.len()))?;
    check_countable(rows)?;
    let limit = limit.unwrap_or(rows).min(rows);
    if let Some(places) = combined_places(keys, rows) {
        let runs = counts(Level::new(), &places, Validity::default(), &[]);
        return Ok(
            sort_indices(Level::new(), &places, Validity::default(), &runs, true, limit).into()
        );
    }
    let columns = keys.iter().map(SortKey::comparable).collect::<Result<Vec<_>>>()?;
    Ok(sorted_rows(&columns, rows, limit)?.into())
}

/// Each row's place among all combinations of members, if the keys are enums and that is one code.
fn combined_places(keys: &[SortKey], rows: usize) -> Option<Vec<i16>> {
    let (mut strides, mut combinations) = (Vec::new(), 1usize);
    for key in keys.iter().rev() {
        let Values::Enum(array) = &key.values else { return None };
        strides.push((array, key.options, combinations));
        combinations *= array.enum_type().member_count() + usize::from(array.null_count() > 0);
        // The tables would take longer to make than a few rows to sort.
        (combinations <= (1 << 16).min(rows * 4)).then_some(())?;
    }
    let mut places = vec![i16::MIN; rows];
    for (array, options, stride) in strides {
        validate(array).ok()?;
        with_width!(AnyEnumArray, array, array => add_places(array, options, stride, &mut places));
    }
    Some(places)
}

fn add_places<W: Width>(
    array: &EnumArray<W>,
    options: SortOptions,
    stride: usize,
    places: &mut [i16],
) {
    let (codes, nulls) =
        (array.enum_type().codes(), array.nulls().filter(|nulls| nulls.null_count() > 0));
    let first = usize::from(nulls.is_some() && options.nulls_first);
    let entries = codes.iter().enumerate().map(|(position, &code)| {
        let position = if options.descending { codes.len() - 1 - position } else { position };
        (W::Native::truncate(code), ((first + position) * stride) as i16)
    });
    let mut own = CodeTable::new(entries, 0).lookup(Level::new(), array.values());
    let null = if options.nulls_first { 0 } else { (codes.len() * stride) as i16 };
    nulls
        .into_iter()
        .for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| own[row] = null));
    places.iter_mut().zip(own).for_each(|(place, own)| *place = place.wrapping_add(own));
}

/// Packs as much of the keys as fits above each row's number, sorts those, and compares the rest.
fn sorted_rows(columns: &[SortColumn], rows: usize, limit: usize) -> Result<Vec<u32>> {
    let row_bits = bits_of(rows as u64);
    let (mut packed, mut free, mut settled) = (vec![0u64; rows], u64::BITS - row_bits, 0);
    for column in columns {
        if !pack(column, &mut packed, &mut free) {
            break;
        }
        settled += 1;
    }
    packed.iter_mut().zip(0..).for_each(|(key, row)| *key = *key << row_bits | row);
    sort_packed(&mut packed, row_bits, u64::BITS - free);
    let row_of = |key: &u64| (key & ((1 << row_bits) - 1)) as usize;
    if settled < columns.len() {
        let (rest, mut wanted) = (LexicographicalComparator::try_new(&columns[settled..])?, limit);
        let order = |left: &u64, right: &u64| {
            rest.compare(row_of(left), row_of(right)).then(left.cmp(right))
        };
        for ties in packed.chunk_by_mut(|left, right| left >> row_bits == right >> row_bits) {
            let needed = wanted.min(ties.len());
            if needed == 0 {
                break;
            } else if needed < ties.len() {
                ties.select_nth_unstable_by(needed, order);
            }
            ties[..needed].sort_unstable_by(order);
            wanted -= needed;
        }
    }
    Ok(packed[..limit].iter().map(|key| row_of(key) as u32).collect())
}

/// Appends a column's bits, or its highest if there are too few `free`. Says whether they tell all.
fn pack(SortColumn { values, options }: &SortColumn, packed: &mut [u64], free: &mut u32) -> bool {
    let options = options.unwrap_or_default();
    let Some(OrderKeys { mut keys, is_exact }) =
        OrderKeys::new(values, options, shared_prefix(values))
    else {
        return false;
    };
    if let Some(nulls) = values.nulls().filter(|nulls| nulls.null_count() > 0) {
        if *free == 0 {
            return false;
        }
        *free -= 1;
        let some = nulls.valid_indices().next().map_or(0, |row| keys[row]);
        for ((packed, key), is_valid) in packed.iter_mut().zip(&mut keys).zip(nulls) {
            *packed = *packed << 1 | u64::from(is_valid == options.nulls_first);
            *key = if is_valid { *key } else { some };
        }
    }
    let (low, high) =
        keys.iter().fold((u64::MAX, 0), |(low, high), &key| (key.min(low), key.max(high)));
    let needed = bits_of(high.saturating_sub(low));
    let taken = needed.min(*free);
    for (packed, key) in packed.iter_mut().zip(keys) {
        *packed = packed.unbounded_shl(taken) | (key - low).unbounded_shr(needed - taken);
    }
    *free -= taken;
    is_exact && taken == needed
}

fn bits_of(number: u64) -> u32 {
    u64::BITS - number.leading_zeros()
}
