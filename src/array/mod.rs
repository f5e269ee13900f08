//! Typed arrays, their builder, and their display.

mod any;
mod builder;
mod column;
mod display;
mod enum_array;

pub use any::AnyEnumArray;
pub use builder::{Enum8Builder, Enum16Builder, EnumBuilder};
pub use column::{AnyWidth, ColumnWidth, EnumColumn};
pub(crate) use column::{View, as_taken};
pub use display::LabelFormatter;
pub use enum_array::{Enum8Array, Enum16Array, EnumArray};
pub(crate) use enum_array::{set_bits, validity_of};
