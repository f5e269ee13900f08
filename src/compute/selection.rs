//! A choice of rows, and moving them in arrays of any type.

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::compute::{FilterBuilder, FilterPredicate};
#[cfg(feature = "datafusion")]
use arrow_enum_kernels::expand_bits;
use arrow_enum_kernels::{Level, compress, compress_bits, count_bits, gather, positions};

use super::lanes::{from_lanes, with_lanes};
use crate::array::set_bits;
use crate::error::Result;

/// A choice of rows, to be made in any number of arrays.
pub(crate) struct Selection {
    rows: BooleanBuffer,
    count: usize,
    /// The rows by number, if they are few and several arrays are to be moved.
    positions: std::cell::OnceCell<Vec<u32>>,
    /// For the types that our kernel does not move.
    arrows: std::cell::OnceCell<FilterPredicate>,
}

impl Selection {
    pub(crate) fn new(rows: BooleanBuffer) -> Self {
        Self {
            count: count_bits(Level::new(), rows.len(), set_bits(&rows)),
            rows,
            positions: Default::default(),
            arrows: Default::default(),
        }
    }

    fn builder(&self) -> FilterBuilder {
        FilterBuilder::new(&BooleanArray::new(self.rows.clone(), None))
    }

    fn arrows(&self) -> &FilterPredicate {
        self.arrows.get_or_init(|| self.builder().build())
    }

    /// Lists the rows once, where that serves several of these arrays.
    pub(super) fn prepare_for(&self, arrays: &[ArrayRef]) {
        let is_arrows =
            |array: &&ArrayRef| array.data_type().primitive_width().is_none_or(|width| width > 8);
        let arrows = arrays.iter().filter(is_arrows).count();
        let rows =
            u32::try_from(self.rows.len()).ok().filter(|_| self.count < self.rows.len() / 32);
        if let Some(rows) = rows.filter(|_| arrays.len() - arrows > 1) {
            self.positions.get_or_init(|| positions(Level::new(), rows, set_bits(&self.rows)));
        }
        if arrows > 1 {
            self.arrows.get_or_init(|| self.builder().optimize().build());
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn rows(&self) -> &BooleanBuffer {
        &self.rows
    }

    /// The chosen rows whose value also passes `test`. If they are few, it sees only those.
    ///
    /// A test that `is_cheap` costs no more than moving the values, so they have to be very few.
    #[cfg(feature = "datafusion")]
    pub(crate) fn refined<E: From<crate::Error>>(
        &self,
        values: &ArrayRef,
        is_cheap: bool,
        test: impl FnOnce(&ArrayRef) -> Result<BooleanBuffer, E>,
    ) -> Result<BooleanBuffer, E> {
        let rows = self.rows.len();
        // Only where most cache lines hold no chosen row is less memory read.
        let width = values.data_type().primitive_width().filter(|_| is_cheap);
        if self.count > width.map_or(rows / 4, |width| rows * width / 256) {
            let passed = test(values)?;
            return Ok(if self.count == rows { passed } else { &self.rows & &passed });
        }
        let passed = test(&self.of(values)?)?;
        let bitmap = expand_bits(Level::new(), rows, set_bits(&passed), set_bits(&self.rows));
        Ok(super::bits::bit_buffer(bitmap, rows))
    }

    /// The chosen ones among a bit for each row.
    pub(crate) fn of_bits(&self, bits: &BooleanBuffer) -> BooleanBuffer {
        let bitmap = compress_bits(Level::new(), bits.len(), set_bits(bits), set_bits(&self.rows));
        super::bits::bit_buffer(bitmap, self.count)
    }

    /// The chosen rows of an array that has as many as the mask.
    pub(crate) fn of(&self, array: &dyn Array) -> Result<ArrayRef> {
        if self.count == 0 || self.count == array.len() {
            return Ok(array.slice(0, self.count));
        }
        let kept = with_lanes!(
            array,
            values => Buffer::from_vec(match self.positions.get() {
                Some(positions) => gather(values, positions),
                None => compress(Level::new(), values, set_bits(self.rows())),
            }),
            _ => return Ok(self.arrows().filter(array)?)
        );
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
        let nulls = nulls.map(|nulls| NullBuffer::new(self.of_bits(nulls.inner())));
        from_lanes(array.data_type(), kept, nulls)
    }
}
