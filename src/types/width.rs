//! The two storage widths.

use arrow::datatypes::{ArrowPrimitiveType, Int8Type, Int16Type};
use arrow_enum_kernels::Code;

/// The storage of an enum: [`Int8Type`] or [`Int16Type`].
pub trait Width: ArrowPrimitiveType<Native: Code> + sealed::Sealed + Send + Sync {
    /// The bits in a code.
    const BITS: u8;
    /// The `ARROW:extension:name` of enums of this width.
    const EXTENSION_NAME: &'static str;
}

impl Width for Int8Type {
    const BITS: u8 = 8;
    const EXTENSION_NAME: &'static str = "arrow_enum.enum8";
}

impl Width for Int16Type {
    const BITS: u8 = 16;
    const EXTENSION_NAME: &'static str = "arrow_enum.enum16";
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Int8Type {}
    impl Sealed for super::Int16Type {}
}
