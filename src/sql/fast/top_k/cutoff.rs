//! The value after which no row can be among the first `k`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Lane, Level, counts, in_range};
use datafusion::common::{Result, internal_datafusion_err, internal_err};

use crate::array::validity_of;
use crate::compute::{OrderKeys, Selection, mask, with_codes, with_lanes};
use crate::sql::fast::numbers::{Place, place};
use crate::sql::fast::sieve::{Cost, Test};

/// Whether the values are compared as numbers that are made of them, which two of them may share.
pub(super) fn is_converted(data_type: &DataType) -> bool {
    data_type.is_unsigned_integer()
        || matches!(data_type, DataType::Float32 | DataType::Float64 | DataType::Decimal128(..))
}

/// Whether the values are compared as they are stored.
pub(super) fn is_compared_exactly(data_type: &DataType) -> bool {
    data_type.is_signed_integer() || matches!(data_type, DataType::Date32 | DataType::Timestamp(..))
}

pub(super) struct Cutoff {
    options: SortOptions,
    limit: usize,
    has_ties: bool,
    cost: Cost,
    leaders: Mutex<Leaders>,
}

/// The rows that have passed by their place, trimmed to the fewest places that hold `limit` rows.
#[derive(Default)]
struct Leaders {
    places: BTreeMap<Place, usize>,
    rows: usize,
}

impl Cutoff {
    pub(super) fn new(
        data_type: &DataType,
        options: SortOptions,
        limit: usize,
        has_ties: bool,
    ) -> Self {
        let cost = if is_converted(data_type) { Cost::RowByRow } else { Cost::Free };
        Self { options, limit: limit.max(1), has_ties, cost, leaders: Mutex::default() }
    }

    fn leaders(&self) -> MutexGuard<'_, Leaders> {
        self.leaders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The place after which no row matters, once there are enough.
    fn last(&self) -> Option<Place> {
        let leaders = self.leaders();
        leaders.places.keys().next_back().copied().filter(|_| leaders.rows >= self.limit)
    }

    pub(super) fn is_at(&self, value: Option<i64>) -> bool {
        self.last() == Some(place(value, self.options))
    }

    /// Takes in the keys of rows that have passed.
    pub(super) fn observe(&self, key: &ArrayRef) -> Result<()> {
        let runs: Vec<_> = match key.data_type() {
            DataType::Int8 | DataType::Int16 => with_codes!(key, codes => {
                let runs = counts(Level::new(), codes, validity_of(key.nulls()), &[]);
                runs.into_iter().map(|(code, rows)| (Some(code.to_wide()), rows)).collect()
            }),
            _ => self.first_of(key)?.into_iter().map(|value| (Some(value), 1)).collect(),
        };
        let Leaders { places, rows } = &mut *self.leaders();
        for (value, count) in runs.into_iter().chain([(None, key.null_count())]) {
            *places.entry(place(value, self.options)).or_default() += count;
            *rows += count;
        }
        while let Some(last) = places.last_entry().filter(|last| *rows - last.get() >= self.limit) {
            *rows -= last.remove();
        }
        Ok(())
    }

    /// The `limit` values that sort first, in any order.
    fn first_of(&self, key: &ArrayRef) -> Result<Vec<i64>> {
        let valid = key.nulls().map(|nulls| Selection::new(nulls.inner().clone()).of(key));
        let numbers = numbers_of(valid.transpose()?.as_ref().unwrap_or(key))?;
        let mut values: Vec<_> = with_lanes!(
            &numbers,
            values => values.iter().map(|value| value.to_wide()).collect(),
            _ => return internal_err!("expected integers, found {}", numbers.data_type())
        );
        if values.len() > self.limit {
            let flip = -i64::from(self.options.descending);
            values.select_nth_unstable_by_key(self.limit, |value| value ^ flip);
            values.truncate(self.limit);
        }
        Ok(values)
    }

    /// The rows before the last place, and with `has_ties` those at it.
    pub(super) fn up_to_last(&self, key: &ArrayRef, has_ties: bool) -> Result<BooleanBuffer> {
        let Some(last) = self.last().filter(|&last| last < Place::MAX) else {
            return Ok(BooleanBuffer::new_set(key.len()));
        };
        let end = last.saturating_sub((!has_ties).into());
        let range = match self.options.descending {
            true => i64::try_from(end.saturating_neg()).map(|least| least..=i64::MAX),
            false => i64::try_from(end).map(|greatest| i64::MIN..=greatest),
        };
        let values = match range {
            Ok(range) => {
                let numbers = numbers_of(key)?;
                let bitmap = with_lanes!(
                    &numbers,
                    values => in_range(Level::new(), values, range),
                    _ => return internal_err!("expected integers, found {}", numbers.data_type())
                );
                mask(bitmap, key.len(), None).into_parts().0
            }
            // It lies before every value.
            Err(_) => BooleanBuffer::new_unset(key.len()),
        };
        Ok(match key.nulls() {
            Some(nulls) if self.options.nulls_first => &values | &!nulls.inner(),
            Some(nulls) => &values & nulls.inner(),
            None => values,
        })
    }
}

impl Test for Cutoff {
    fn passing(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        self.up_to_last(values, self.has_ties)
    }

    fn cost(&self) -> Cost {
        self.cost
    }
}

/// Signed integers that ascend as the values do. Under a NULL there may be any.
fn numbers_of(key: &ArrayRef) -> Result<ArrayRef> {
    if is_compared_exactly(key.data_type()) {
        return Ok(Arc::clone(key));
    }
    let order = OrderKeys::new(key, SortOptions::default(), 0)
        .ok_or_else(|| internal_datafusion_err!("{} has no order keys", key.data_type()))?;
    let numbers = order.keys.into_iter().map(|number| number.cast_signed() ^ i64::MIN);
    Ok(Arc::new(Int64Array::from(Vec::from_iter(numbers))))
}
