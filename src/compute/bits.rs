//! The kernels' bitmaps as Arrow buffers.

use arrow::array::{BooleanArray, PrimitiveArray};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow_enum_kernels::{Converted, Level, count_bits};

use crate::array::{EnumArray, set_bits, validity_of};
use crate::error::{Error, Result};
use crate::types::{EnumType, Width};

/// Rows that a kernel with an intermediate result works on at a time. A multiple of 64.
pub(super) const CHUNK: usize = 16 << 10;

pub(super) fn bit_buffer(mut bitmap: Vec<u64>, rows: usize) -> BooleanBuffer {
    bitmap.iter_mut().for_each(|word| *word = word.to_le());
    BooleanBuffer::new(Buffer::from_vec(bitmap), 0, rows)
}

pub(crate) fn mask(bitmap: Vec<u64>, rows: usize, nulls: Option<&NullBuffer>) -> BooleanArray {
    BooleanArray::new(bit_buffer(bitmap, rows), nulls.cloned())
}

/// How many bits are set. Arrow's own count is not built with the instruction for it.
pub(crate) fn count_of(bits: &BooleanBuffer) -> usize {
    count_bits(Level::new(), bits.len(), set_bits(bits))
}

/// What a conversion does with a value that has no counterpart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum OnMiss {
    Fail,
    Null,
}

impl OnMiss {
    pub(super) fn cast_options(self) -> arrow::compute::CastOptions<'static> {
        arrow::compute::CastOptions { safe: self == Self::Null, ..Default::default() }
    }
}

impl From<&arrow::compute::CastOptions<'_>> for OnMiss {
    fn from(options: &arrow::compute::CastOptions) -> Self {
        if options.safe { Self::Null } else { Self::Fail }
    }
}

/// Makes an array of a kernel's result. `error_at` explains the first valid row not found.
pub(super) fn finish<W: Width>(
    converted: Converted<W::Native>,
    nulls: Option<&NullBuffer>,
    enum_type: &EnumType<W>,
    on_miss: OnMiss,
    error_at: impl FnOnce(usize) -> Error,
) -> Result<EnumArray<W>> {
    let rows = converted.codes.len();
    let nulls = match (converted.first_missing(validity_of(nulls)), on_miss) {
        (None, _) => nulls.cloned(),
        (Some(row), OnMiss::Fail) => return Err(error_at(row)),
        (Some(_), OnMiss::Null) => {
            NullBuffer::union(nulls, Some(&bit_buffer(converted.found, rows).into()))
        }
    };
    Ok(EnumArray::new(PrimitiveArray::try_new(converted.codes.into(), nulls)?, enum_type.clone()))
}
