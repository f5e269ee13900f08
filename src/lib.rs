//! x

mod array;
pub mod compute;
mod error;
mod escape;
pub mod io;
#[cfg(feature = "datafusion")]
pub mod sql;
mod types;

pub use array::{
    AnyEnumArray, Enum8Array, Enum8Builder, Enum16Array, Enum16Builder, EnumArray, EnumBuilder,
    LabelFormatter,
};
pub use error::{Error, Result};
pub use types::{AnyEnum, Change, Definition, Enum8, Enum16, EnumType, Placement, Width};
