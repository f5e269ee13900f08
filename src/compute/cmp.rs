//! Comparison of an enum array with a label, another enum array, or strings.

use arrow::array::{
    Array, ArrayRef, BooleanArray, GenericStringArray, OffsetSizeTrait, StringViewArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::DataType;
use arrow_enum_kernels::{Comparison, Level, compare, compare_pairs};

use super::bits::{CHUNK, OnMiss, bit_buffer, mask};
use super::encode::{encode, holds_labels};
use super::membership::{matches, validate};
use super::recode::{rank_codes, recode};
use crate::array::{AnyEnumArray, EnumArray, EnumColumn, View};
use crate::error::{Error, Result};
use crate::types::{AnyEnum, Width, with_width};

/// `left = right`. NULL on either side gives NULL. See [`Operand`] for the right side.
pub fn eq<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    compare_either(left.view(), Comparison::Eq, &right)
}

/// `left <> right`. NULL on either side gives NULL.
pub fn neq<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    compare_either(left.view(), Comparison::NotEq, &right)
}

/// `left < right` in the enum's order. NULL on either side gives NULL.
pub fn lt<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    compare_either(left.view(), Comparison::Lt, &right)
}

/// `left <= right` in the enum's order. NULL on either side gives NULL.
pub fn lt_eq<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    compare_either(left.view(), Comparison::LtEq, &right)
}

/// `left > right` in the enum's order. NULL on either side gives NULL.
pub fn gt<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    compare_either(left.view(), Comparison::Gt, &right)
}

/// `left >= right` in the enum's order. NULL on either side gives NULL.
pub fn gt_eq<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    compare_either(left.view(), Comparison::GtEq, &right)
}

/// `left IS DISTINCT FROM right`. NULL equals NULL, and the result has no NULLs.
pub fn distinct<W>(left: &impl EnumColumn<Width = W>, right: impl Operand) -> Result<BooleanArray> {
    Ok(BooleanArray::new(!not_distinct(left, right)?.values(), None))
}

/// `left IS NOT DISTINCT FROM right`. NULL equals NULL, and the result has no NULLs.
pub fn not_distinct<W>(
    left: &impl EnumColumn<Width = W>,
    right: impl Operand,
) -> Result<BooleanArray> {
    let (mut same, either_null) = compare_either(left.view(), Comparison::Eq, &right)?.into_parts();
    if let Some(both_valid) = either_null {
        same &= both_valid.inner();
    }
    if let (Some(left), Some(right)) =
        (with_width!(View, left.view(), left => left.nulls()), right.nulls())
    {
        same |= &!&(left.inner() | right.inner());
    }
    Ok(BooleanArray::new(same, None))
}

fn compare_either(left: View, op: Comparison, right: &impl Operand) -> Result<BooleanArray> {
    with_width!(View, left, left => right.compare(left, op))
}

/// The right side of a comparison.
///
/// - A label (`&str`). One that is no member is an error.
/// - A variant of a Rust enum that derives `ArrowEnum`, which stands for its label.
/// - An enum array of the same length. Inline types compare by code, across widths, unless one
///   has implicit codes, as from [`AnyEnum::from_labels`](crate::AnyEnum::from_labels). A named type
///   compares only with itself.
/// - A string array of the same length, or a dictionary of strings. It is compared by label, and a
///   string that is no member is unequal. Asking for an order is an error, since either the enum's
///   or the strings' could be meant.
pub trait Operand: sealed::Sealed {}

impl<T: sealed::Sealed> Operand for T {}

pub(super) mod sealed {
    use super::*;

    pub trait Sealed {
        fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray>;

        fn nulls(&self) -> Option<NullBuffer> {
            None
        }
    }
}

impl sealed::Sealed for &str {
    fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray> {
        let enum_type = left.enum_type();
        if is_equality(op) || enum_type.is_in_code_order() {
            let bitmap = compare(Level::new(), left.values(), op, enum_type.try_code_of(self)?);
            return Ok(mask(bitmap, left.len(), left.nulls()));
        }
        let bound = enum_type.try_position_of(self)?;
        validate(left)?;
        let mut positions = 0..;
        matches(left, |_| op.holds(positions.next(), Some(bound)))
    }
}

impl sealed::Sealed for &String {
    fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray> {
        self.as_str().compare(left, op)
    }
}

impl<R: Width> sealed::Sealed for &EnumArray<R> {
    fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray> {
        let (ours, theirs) =
            (AnyEnum::from(left.enum_type().clone()), self.enum_type().clone().into());
        ours.check_comparable(&theirs)?;
        Error::check_length(left.len(), self.len())?;
        if ours.meets_by_label(&theirs) {
            return with_width!(AnyEnum, ours.compared_as(&theirs, !is_equality(op))?, common => {
                (&recode(self, &common)?).compare(&recode(left, &common)?, op)
            });
        }
        let nulls = NullBuffer::union(left.nulls(), self.codes().nulls());
        if is_equality(op) || left.enum_type().is_in_code_order() {
            let bitmap = compare_pairs(Level::new(), left.values(), op, self.values());
            return Ok(mask(bitmap, left.len(), nulls.as_ref()));
        }
        let values = in_chunks(left.len(), |start, rows| {
            let (left, right) =
                (rank_codes(&left.slice(start, rows))?, rank_codes(&self.slice(start, rows))?);
            Ok(compare_pairs(Level::new(), left.values(), op, right.values()))
        })?;
        Ok(BooleanArray::new(values, nulls))
    }

    fn nulls(&self) -> Option<NullBuffer> {
        self.codes().nulls().cloned()
    }
}

impl sealed::Sealed for &AnyEnumArray {
    fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray> {
        with_width!(AnyEnumArray, self, right => right.compare(left, op))
    }

    fn nulls(&self) -> Option<NullBuffer> {
        self.codes().nulls().cloned()
    }
}

macro_rules! string_operand {
    ($([$($generics:tt)*] $operand:ty),* $(,)?) => {$(
        impl<$($generics)*> sealed::Sealed for &$operand {
            fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray> {
                compare_strings(left, op, *self)
            }

            fn nulls(&self) -> Option<NullBuffer> {
                self.logical_nulls()
            }
        }
    )*};
}

string_operand! {
    [O: OffsetSizeTrait] GenericStringArray<O>,
    [] StringViewArray,
    [K: arrow::datatypes::ArrowDictionaryKeyType] arrow::array::DictionaryArray<K>,
    [] dyn Array,
    [] ArrayRef,
}

fn compare_strings<W: Width>(
    left: &EnumArray<W>,
    op: Comparison,
    right: &dyn Array,
) -> Result<BooleanArray> {
    let refuse = |reason| {
        let (left, right) = (left.enum_type().short_name(), right.data_type().to_string());
        Err(Error::Incomparable { left, right, reason })
    };
    if !holds_labels(right.data_type()) && *right.data_type() != DataType::Null {
        return refuse("an enum compares only with labels and other enums");
    }
    if !is_equality(op) {
        return refuse("either the enum's order or the strings' could be meant");
    }
    Error::check_length(left.len(), right.len())?;
    let equal = in_chunks(left.len(), |start, rows| {
        let encoded = encode(&right.slice(start, rows), left.enum_type(), OnMiss::Null)?;
        let left = &left.values()[start..start + rows];
        let mut equal = compare_pairs(Level::new(), left, Comparison::Eq, encoded.values());
        if let Some(members) = encoded.nulls() {
            let members = members.inner().bit_chunks();
            equal
                .iter_mut()
                .zip(members.iter_padded())
                .for_each(|(equal, member)| *equal &= member);
        }
        Ok(equal)
    })?;
    let values = if op == Comparison::Eq { equal } else { !&equal };
    Ok(BooleanArray::new(values, NullBuffer::union(left.nulls(), right.logical_nulls().as_ref())))
}

/// Joins the bitmaps of runs of rows, so that intermediate results stay small.
fn in_chunks(
    rows: usize,
    bitmap_of: impl Fn(usize, usize) -> Result<Vec<u64>>,
) -> Result<BooleanBuffer> {
    let mut bitmap = Vec::with_capacity(rows.div_ceil(64));
    for start in (0..rows).step_by(CHUNK) {
        let chunk = bitmap_of(start, CHUNK.min(rows - start));
        bitmap.extend(chunk.map_err(|error| error.map_row(|row| Some(start + row)))?);
    }
    Ok(bit_buffer(bitmap, rows))
}

fn is_equality(op: Comparison) -> bool {
    matches!(op, Comparison::Eq | Comparison::NotEq)
}
