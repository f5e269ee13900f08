//! Rust enums as Arrow enums.

use arrow::array::{BooleanArray, PrimitiveArray};
use arrow_enum_kernels::{Code, CodeTable, Comparison};

use super::membership::validate;
use super::{cmp, zip};
use crate::array::{EnumArray, EnumColumn, View};
use crate::error::Result;
use crate::types::{AnyEnum, EnumType, Width, with_width};

/// A Rust enum without fields that is an Arrow enum too. Derive it.
///
/// | in the enum | in the type |
/// |---|---|
/// | A variant's name | Its label. `#[arrow_enum(rename = "...")]` gives it another |
/// | `#[arrow_enum(rename_all = "...")]` | The case of all labels: `lowercase`, `UPPERCASE`, `snake_case`, `SCREAMING_SNAKE_CASE`, `kebab-case` or `camelCase` |
/// | Discriminants, if any is written | The codes |
/// | No discriminants | The implicit codes 1, 2, 3 and so on. The type then compares with other enums by label |
/// | Codes beyond a byte, or `#[repr(i16)]` or `#[repr(u16)]` | Enum16, and else Enum8 |
///
/// `rename_all` keeps a run of capitals together, and serde's does not. In `snake_case`, `IOError` is
/// `io_error` here and `i_o_error` there. If you derive both, give such a variant a `rename` in each.
///
/// ```
/// use arrow_enum::{ArrowEnum, compute};
///
/// #[derive(ArrowEnum, Debug, PartialEq)]
/// #[arrow_enum(rename_all = "snake_case")]
/// enum Status { New = 1, OnHold = 5, #[arrow_enum(rename = "done")] Paid = 9 }
///
/// assert_eq!(Status::enum_type().to_string(), "Enum8('new' = 1, 'on_hold' = 5, 'done' = 9)");
/// let orders = Status::array([Some(Status::Paid), None, Some(Status::New)]);
/// assert_eq!(compute::eq(&orders, Status::Paid)?.true_count(), 1);
/// assert_eq!(Status::iter_in(&orders)?.last(), Some(Some(Status::New)));
/// # Ok::<(), arrow_enum::Error>(())
/// ```
///
/// A label that two variants have does not compile, nor does a code beyond two bytes:
///
/// ```compile_fail
/// #[derive(arrow_enum::ArrowEnum)]
/// enum Twice { A, #[arrow_enum(rename = "A")] B }
/// ```
///
/// ```compile_fail
/// #[derive(arrow_enum::ArrowEnum)]
/// enum Wide { A = 40_000 }
/// ```
pub trait ArrowEnum: Sized + 'static {
    /// `Int8Type` or `Int16Type`.
    type Width: Width;

    /// The Arrow type.
    fn enum_type() -> &'static EnumType<Self::Width>;

    /// The label of this variant.
    fn label(&self) -> &'static str;

    /// The code of this variant.
    fn code(&self) -> i16;

    /// The variant that has this code.
    fn from_code(code: i16) -> Option<Self>;

    /// An array of variants, or of optional variants with `None` for NULL.
    fn array(values: impl IntoIterator<Item = impl Into<Option<Self>>>) -> EnumArray<Self::Width> {
        let codes =
            values.into_iter().map(|value| value.into().map(|value| Code::truncate(value.code())));
        EnumArray::new(PrimitiveArray::from_iter(codes), Self::enum_type().clone())
    }

    /// The rows of an array as variants, with `None` for NULL.
    ///
    /// The array may have other codes, another width and fewer members. It is an error if its type
    /// has a label that no variant has, or if a row's code is no member.
    fn iter_in(
        array: &impl EnumColumn,
    ) -> Result<impl DoubleEndedIterator<Item = Option<Self>> + ExactSizeIterator> {
        let own = Self::enum_type();
        let (array, codes) = (array.view(), |known: &crate::Definition| {
            known
                .members()
                .map(|(label, code)| Ok((code, own.try_code_of(label)?.widen())))
                .collect::<Result<Vec<_>>>()
        });
        let (codes, rows) = with_width!(View, array, array => {
            let codes = codes(array.enum_type())?;
            validate(array)?;
            (CodeTable::new(codes.into_iter(), 0), array.len())
        });
        Ok((0..rows).map(move |row| {
            let code = with_width!(View, array, array => {
                array.nulls().is_none_or(|nulls| nulls.is_valid(row)).then(|| array.values()[row].widen())
            });
            Self::from_code(codes.get(code?))
        }))
    }
}

impl<E: ArrowEnum> cmp::sealed::Sealed for E {
    fn compare<W: Width>(&self, left: &EnumArray<W>, op: Comparison) -> Result<BooleanArray> {
        self.label().compare(left, op)
    }
}

impl<E: ArrowEnum> zip::sealed::Sealed for E {
    fn source<W: Width>(&self, like: &EnumArray<W>) -> Result<zip::sealed::Source<W>> {
        self.label().source(like)
    }
}

/// What the derived code calls.
#[doc(hidden)]
pub mod derived {
    use arrow::datatypes::{Int8Type, Int16Type};

    use super::*;

    pub struct Wide<const WIDE: bool>;

    pub trait Storage {
        type Width: Width;
    }

    impl Storage for Wide<false> {
        type Width = Int8Type;
    }

    impl Storage for Wide<true> {
        type Width = Int16Type;
    }

    pub const fn fit(codes: &[i128], bits: u32) -> bool {
        let (bound, mut index) = (1 << (bits - 1), 0);
        while index < codes.len() && -bound <= codes[index] && codes[index] < bound {
            index += 1;
        }
        index == codes.len()
    }

    pub fn enum_type<W: Width>(labels: &[&str], codes: &[i128], are_chosen: bool) -> EnumType<W> {
        let known = match are_chosen {
            true => {
                AnyEnum::from_spelling(None, labels.iter().zip(codes.iter().copied().map(Some)))
            }
            false => AnyEnum::from_labels(labels),
        };
        known
            .and_then(|known| EnumType::from_definition(known.definition().clone()))
            .expect("the derive has checked the members")
    }
}
