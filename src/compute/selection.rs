//! A choice of rows, and moving them in arrays of any type.

use std::cell::OnceCell;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions};
use arrow::buffer::{BooleanBuffer, Buffer, MutableBuffer, NullBuffer};
use arrow::compute::{FilterBuilder, FilterPredicate};
use arrow::util::bit_util::set_bit;
use arrow_enum_kernels::{Level, compress, compress_bits, gather, most_to_list, positions};

use super::bits::{bit_buffer, count_of};
use super::lanes::{from_lanes, with_lanes};
use crate::array::set_bits;
use crate::error::Result;

/// With fewer than one row in this many, bits are picked one by one faster than they are compressed.
const ROWS_A_PICKED_BIT: usize = 32;

/// A choice of rows, to be made in any number of arrays.
///
/// It is a bitmap, a list or both, each made when it is needed. With neither, it has all rows. An array
/// that is given to it has a value for each row, or only for each chosen one.
pub(crate) struct Selection {
    len: usize,
    count: usize,
    bitmap: OnceCell<BooleanBuffer>,
    positions: OnceCell<Vec<u32>>,
    /// For the types that our kernels do not move.
    arrows: OnceCell<FilterPredicate>,
}

impl Selection {
    pub(crate) fn new(rows: BooleanBuffer) -> Self {
        let (len, count) = (rows.len(), count_of(&rows));
        Self { count, bitmap: rows.into(), ..Self::all(len) }
    }

    pub(crate) fn all(len: usize) -> Self {
        let (bitmap, positions, arrows) = Default::default();
        Self { len, count: len, bitmap, positions, arrows }
    }

    #[cfg(feature = "parquet")]
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn rows(&self) -> &BooleanBuffer {
        self.bitmap.get_or_init(|| {
            let Some(positions) = self.positions.get() else {
                return BooleanBuffer::new_set(self.len);
            };
            let mut bytes = MutableBuffer::new_null(self.len);
            positions.iter().for_each(|&row| set_bit(&mut bytes, row as usize));
            BooleanBuffer::new(bytes.into(), 0, self.len)
        })
    }

    /// Numbers the rows, if they are few. From here on they are moved by those numbers.
    fn list_if_few(&self) {
        let level = Level::new();
        if self.count < most_to_list(level, self.len)
            && let Ok(len) = u32::try_from(self.len)
        {
            self.positions.get_or_init(|| positions(level, len, set_bits(self.rows())));
        }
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
    ) -> Result<Self, E> {
        // Only where most cache lines hold no chosen row is less memory read.
        let width = values.data_type().primitive_width().filter(|_| is_cheap);
        let most = width.map_or(self.len / 4, |width| self.len * width / 128);
        if self.count == self.len {
            return Ok(Self::new(test(values)?));
        } else if self.count == values.len() {
            return Ok(self.among(&test(values)?));
        } else if self.count > most && self.positions.get().is_none() {
            return Ok(Self::new(self.rows() & &test(values)?));
        }
        self.list_if_few();
        Ok(self.among(&test(&self.of(values)?)?))
    }

    /// Those of the chosen rows that are set in `passed`, which has a bit for each of them.
    #[cfg(feature = "datafusion")]
    pub(crate) fn among(&self, passed: &BooleanBuffer) -> Self {
        use arrow_enum_kernels::expand_bits;
        let (level, passed) = (Level::new(), set_bits(passed));
        let Some(positions) = self.positions.get() else {
            let bitmap = expand_bits(level, self.len, passed, set_bits(self.rows()));
            return Self::new(bit_buffer(bitmap, self.len));
        };
        let kept = compress::<i32>(level, bytemuck::cast_slice(positions), passed);
        let kept: Vec<_> = kept.into_iter().map(i32::cast_unsigned).collect();
        Self { count: kept.len(), positions: kept.into(), ..Self::all(self.len) }
    }

    /// The chosen ones among a bit for each row.
    pub(crate) fn of_bits(&self, bits: &BooleanBuffer) -> BooleanBuffer {
        let are_few = self.count < self.len / ROWS_A_PICKED_BIT || self.bitmap.get().is_none();
        if let Some(rows) = self.positions.get().filter(|_| are_few) {
            return BooleanBuffer::collect_bool(rows.len(), |at| bits.value(rows[at] as usize));
        }
        let bitmap = compress_bits(Level::new(), bits.len(), set_bits(bits), set_bits(self.rows()));
        bit_buffer(bitmap, self.count)
    }

    /// The chosen rows of an array.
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
            _ => return Ok(self.arrows.get_or_init(|| self.builder().build()).filter(array)?)
        );
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
        let nulls = nulls.map(|nulls| NullBuffer::new(self.of_bits(nulls.inner())));
        from_lanes(array.data_type(), kept, nulls)
    }

    pub(crate) fn of_batch(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        if self.count == batch.num_rows() {
            return Ok(batch.clone());
        }
        // Each way lists the rows once, where that serves several columns.
        let is_arrows =
            |array: &&ArrayRef| array.data_type().primitive_width().is_none_or(|width| width > 8);
        let arrows = batch.columns().iter().filter(is_arrows).count();
        if batch.num_columns() - arrows > 1 && self.count > 0 {
            self.list_if_few();
        }
        if arrows > 1 {
            self.arrows.get_or_init(|| self.builder().optimize().build());
        }
        let columns =
            batch.columns().iter().map(|column| self.of(column)).collect::<Result<_>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(self.count));
        Ok(RecordBatch::try_new_with_options(batch.schema(), columns, &rows)?)
    }

    fn builder(&self) -> FilterBuilder {
        FilterBuilder::new(&BooleanArray::new(self.rows().clone(), None))
    }
}
