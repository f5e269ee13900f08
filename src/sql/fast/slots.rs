//! A slot for each combination of keys that have few values, so that nothing is hashed.
//!
//! The values of an enum and a boolean are known. The range of an integer or a date is learnt from
//! the rows, and a layout is replaced when they leave it. So is that of a decimal, of a float with
//! few decimals, and of a timestamp in whole days, hours, minutes or seconds.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int8Array, Int64Array, UInt32Array};
use arrow::buffer::Buffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef};
use arrow_enum_kernels::{Digit, Level, Side, add_digits, select};
use datafusion::common::Result;

use crate::array::{set_bits, validity_of};
use crate::compute::{from_lanes, with_lanes};
use crate::sql::fast::kernel_exprs::Places;
use crate::sql::fast::numbers::{Grain, range};
use crate::types::AnyEnum;

const MAX_SLOTS: usize = 1 << 22;

/// Gives each combination of values and NULLs a slot, as the digits of a number.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    keys: Vec<Key>,
    slots: usize,
}

#[derive(Clone, Debug)]
struct Key {
    data_type: DataType,
    /// An enum with wide gaps between its codes is numbered by its members' places.
    sparse: Option<(AnyEnum, Arc<Places>)>,
    grain: Option<Grain>,
    digit: Digit,
}

pub(super) fn can_be_dense(data_type: &DataType) -> bool {
    data_type.is_integer() || matches!(data_type, DataType::Boolean | DataType::Date32)
}

impl Layout {
    /// `None` if some key's type has no range, or the known ones have too many combinations.
    pub(super) fn new(fields: &[FieldRef]) -> Option<Self> {
        let key = |field: &FieldRef| {
            let grain = Grain::all_of(field.data_type()).first().copied();
            let data_type = Some(field.data_type().clone())
                .filter(|own| can_be_dense(own) || grain.is_some())?;
            let (mut base, mut span, mut sparse) =
                (0, 2 * usize::from(data_type == DataType::Boolean), None);
            if let Some(known) = AnyEnum::from_field(field).ok()? {
                let (first, last) = (known.default_member().1, *known.codes().iter().max()?);
                (base, span) = (first.into(), usize::from(last.abs_diff(first)) + 1);
                if span > 2 * known.member_count() && (fields.len() > 1 || span > 4096) {
                    let places = Arc::new(Places::new(known.codes().iter().copied()));
                    (base, span, sparse) = (0, known.member_count(), Some((known, places)));
                }
            }
            Some(Key {
                data_type,
                sparse,
                grain,
                digit: Digit { base, span: span as u32, stride: 0 },
            })
        };
        Self::of(fields.iter().map(key).collect::<Option<_>>()?)
    }

    fn of(mut keys: Vec<Key>) -> Option<Self> {
        let mut slots = 1usize;
        for Key { digit, .. } in &mut keys {
            digit.stride = slots as u32;
            slots =
                slots.checked_mul(digit.span as usize + 1).filter(|&slots| slots <= MAX_SLOTS)?;
        }
        Some(Self { keys, slots })
    }

    pub(super) fn slots(&self) -> usize {
        self.slots
    }

    /// A layout with no slots yet, whose enums too have only the range that their rows show.
    pub(super) fn emptied(&self) -> Self {
        let empty = |key: &Key| Key { digit: Digit { span: 0, ..key.digit }, ..key.clone() };
        Self { keys: self.keys.iter().map(empty).collect(), slots: 1 }
    }

    /// A layout that takes these rows too, if there is one.
    pub(super) fn widened(&self, arrays: &[ArrayRef]) -> Option<Self> {
        let ranges = self.keys.iter().zip(arrays).map(|(key, array)| {
            let grains = Grain::all_of(&key.data_type).into_iter().map(Some);
            let finer = grains.skip_while(|&grain| grain != key.grain).skip(1).map(|grain| Key {
                grain,
                digit: Digit { span: 0, ..key.digit },
                ..key.clone()
            });
            let (numbers, key) = std::iter::once(key.clone())
                .chain(finer)
                .find_map(|key| Some((key.numbers(array)?, key)))?;
            Some((
                key,
                with_lanes!(&numbers, values => range(values, numbers.nulls()), _ => return None),
            ))
        });
        let ranges: Vec<_> = ranges.collect::<Option<_>>()?;
        // A range that has grown once will grow again, so it gets room if there is any.
        [2, u32::MAX].into_iter().find_map(|share| {
            let keys = ranges.iter().map(|(key, range)| {
                let (Digit { base, span, .. }, Some((mut low, mut high))) = (key.digit, *range)
                else {
                    return Some(key.clone());
                };
                if span > 0 {
                    let (last, room) = (base + i64::from(span - 1), i64::from(span / share));
                    low = if low < base { low.saturating_sub(room) } else { base };
                    high = if high > last { high.saturating_add(room) } else { last };
                }
                let span = high.abs_diff(low).min(MAX_SLOTS as u64) as u32 + 1;
                Some(Key { digit: Digit { base: low, span, stride: 0 }, ..key.clone() })
            });
            Self::of(keys.collect::<Option<_>>()?)
        })
    }

    /// Sets the slot of each of `rows` rows, and says whether all of them have one.
    pub(super) fn assign(&self, arrays: &[ArrayRef], rows: usize, slots: &mut Vec<u32>) -> bool {
        slots.clear();
        slots.resize(rows, 0);
        self.keys.iter().zip(arrays).all(|(key, array)| {
            key.numbers(array).is_some_and(|numbers| {
                let validity = validity_of(numbers.nulls());
                with_lanes!(&numbers, values => add_digits(Level::new(), values, validity, key.digit, slots), _ => false)
            })
        })
    }

    /// The keys of these slots, each of which a row must have been given.
    pub(super) fn keys_of(&self, slots: &[u32]) -> Result<Vec<ArrayRef>> {
        let column = |Key { data_type, sparse, grain, digit }: &Key| {
            let digits = slots.iter().map(|slot| slot / digit.stride % (digit.span + 1));
            let value = |at: u32| {
                let number = digit.base.wrapping_add(at.into());
                match (sparse, grain) {
                    (Some((known, _)), _) => known.codes()[number as usize].into(),
                    (_, Some(grain)) => grain.bits_of(number as i32),
                    _ => number,
                }
            };
            let numbers: Int64Array =
                digits.map(|at| (at < digit.span).then(|| value(at))).collect();
            narrowed(numbers, data_type)
        };
        self.keys.iter().map(column).collect()
    }
}

impl Key {
    /// The key as integers. `None` if a code is no member and has no place.
    fn numbers(&self, array: &ArrayRef) -> Option<ArrayRef> {
        let nulls = array.nulls().cloned();
        Some(match (&self.sparse, array.as_boolean_opt()) {
            _ if *array.data_type() != self.data_type => return None,
            (Some((_, places)), _) => {
                Arc::new(UInt32Array::new(places.of(array, 0)?.into(), nulls))
            }
            (_, Some(bits)) => {
                let bytes = select(
                    Level::new(),
                    bits.len(),
                    set_bits(bits.values()),
                    Side::All(1),
                    Side::All(0),
                );
                Arc::new(Int8Array::new(bytes.into(), nulls))
            }
            _ => match self.grain {
                Some(grain) => Arc::new(grain.numbers_of(array)?),
                None => Arc::clone(array),
            },
        })
    }
}

/// Each number, or its low bits, as a boolean or a primitive value.
pub(super) fn narrowed(numbers: Int64Array, data_type: &DataType) -> Result<ArrayRef> {
    let values = numbers.values().iter();
    let buffer = match data_type.primitive_width() {
        None => return Ok(cast(&numbers, data_type)?),
        Some(1) => Buffer::from_iter(values.map(|&number| number as i8)),
        Some(2) => Buffer::from_iter(values.map(|&number| number as i16)),
        Some(4) => Buffer::from_iter(values.map(|&number| number as i32)),
        Some(16) => Buffer::from_iter(values.map(|&number| i128::from(number))),
        Some(_) => numbers.values().inner().clone(),
    };
    Ok(from_lanes(data_type, buffer, numbers.nulls().cloned())?)
}
