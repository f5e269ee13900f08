//! Typed arrays, their builder, and their display.

mod any;
mod builder;
mod display;
mod enum_array;

pub use any::AnyEnumArray;
pub use builder::{Enum8Builder, Enum16Builder, EnumBuilder};
pub use display::LabelFormatter;
pub(crate) use enum_array::validity_of;
pub use enum_array::{Enum8Array, Enum16Array, EnumArray};
