//! SIMD loops over slices of 8-bit and 16-bit codes, and over the numbers beside them.
//!
//! This crate is the engine of `arrow-enum` and knows nothing of Arrow or SQL. Every kernel takes
//! the [`Level`] to run at, which is [`Level::new`] outside tests, and is memory-safe on any input.
//!
//! A *bitmap* is a `Vec<u64>` with one bit a row, least significant bit first. The bits past the
//! last row are zero.

mod ascending;
mod bit_moves;
mod bit_set;
mod bitmap;
mod bits;
mod code;
mod compare;
mod compress;
mod count;
mod decode;
mod digits;
mod encode;
mod extremes;
mod finder;
mod floats;
mod lane;
mod nibble_hash;
mod numbers;
mod perfect_hash;
mod positions;
mod prefetch;
mod radix;
mod recode;
mod select;
mod set;
mod shuffle;
mod sort;
mod table;
mod unpack;

pub use bit_set::in_bits;
pub use bitmap::{Converted, Validity};
pub use bits::{compress_bits, count_bits, expand_bits};
pub use code::Code;
pub use compare::{Comparison, compare, compare_pairs};
pub use compress::{compress, expand, gather};
pub use count::counts;
pub use decode::{DecodeError, Decoder, Offset};
pub use digits::{Digit, add_digits};
pub use encode::Encoder;
pub use extremes::{max, min};
pub use fearless_simd::Level;
pub use finder::Finder;
pub use floats::{Rounding, compare_float_pairs, compare_floats, round};
pub use lane::Lane;
pub use numbers::{
    bounds, compare_number_pairs, compare_numbers, floor_divide, in_range, multiply, sum,
    widening_multiply,
};
pub use positions::{most_to_list, positions};
pub use radix::sort_packed;
pub use recode::Recoder;
pub use select::{Side, select};
pub use set::CodeSet;
pub use sort::sort_indices;
pub use table::CodeTable;
pub use unpack::{unpack, unpack_at, unpack_bits};
