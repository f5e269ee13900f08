//! Kernels on enum arrays.
//!
//! A kernel takes an array of either width, or an [`AnyEnumArray`](crate::AnyEnumArray), and gives
//! the kind that it took. For a target type whose width is known only at run time, see the methods
//! of `AnyEnumArray`.
//!
//! Every kernel ignores whatever lies under a NULL. A code that is no member equals no label and
//! is in no set. It sorts and compares by its number while the type is in code order, and is an
//! error where its label or its rank is needed.
//!
//! ```
//! use arrow::array::StringArray;
//! use arrow_enum::{Enum8, compute};
//!
//! let status: Enum8 = "Enum8('new' = 1, 'paid' = 2, 'sent' = 3)".parse()?;
//! let orders = compute::cast_to_enum(&StringArray::from(vec!["sent", "new", "paid"]), &status)?;
//!
//! let settled = compute::filter(&orders, &compute::gt_eq(&orders, "paid")?)?;
//! assert_eq!(compute::min(&settled)?, Some("paid"));
//! # Ok::<(), arrow_enum::Error>(())
//! ```

mod aggregate;
mod alter;
mod any;
mod array_text;
mod batch;
mod bits;
mod by_member;
mod cast;
mod cmp;
mod conversion;
mod distinct;
mod encode;
mod lanes;
mod letter_case;
mod lexsort;
mod membership;
mod nested;
mod numbers;
mod order_keys;
mod recode;
#[cfg(feature = "derive")]
pub(crate) mod rust_enum;
mod select;
mod selection;
mod sort;
mod zip;

pub use aggregate::{max, min, unique, value_counts};
pub use alter::{alter, alter_column, alter_unchecked};
pub use batch::{concat_batches, filter_batch, sort_batch, split_by_member};
pub use by_member::{count_by_member, sum_by_member};
pub use cast::{cast, cast_with_options};
pub use cmp::{Operand, distinct, eq, gt, gt_eq, lt, lt_eq, neq, not_distinct};
pub use conversion::Conversion;
pub use encode::{cast_to_enum, cast_to_enum_with_options};
pub use lexsort::{SortKey, lexsort_to_indices};
pub use membership::{MemberSet, is_in, matches, validate};
pub use recode::{ranks, recode, recode_with_options};
pub use select::{concat, filter, take};
pub use sort::{sort, sort_to_indices};
pub use zip::{Alternative, fill_null, zip};

pub(crate) use lanes::{buffer_of, with_lanes};
pub(crate) use numbers::CodeRequest;
#[cfg(feature = "datafusion")]
pub(crate) use {
    array_text::array_items,
    bits::mask,
    distinct::Distinct,
    lanes::{select_nulls, true_rows, with_codes},
    order_keys::OrderKeys,
};
#[cfg(feature = "parquet")]
pub(crate) use {bits::count_of, lanes::from_lanes, selection::Selection};
