//! Testing a column's rows by their keys, before any value is looked up.

use std::ops::ControlFlow;

use arrow::array::{Array, ArrayRef, AsArray, BooleanBufferBuilder, new_null_array};
use arrow::buffer::{BooleanBuffer, Buffer};
use arrow::datatypes::{DataType, Int8Type};
use arrow_enum_kernels::{CodeSet, Level, in_bits};

use super::chunk::Chunk;
use super::page::Rows;
use crate::compute::{mask, with_lanes};
use crate::error::{Error, Result};

impl Chunk {
    /// The wanted rows whose value, of type `data_type`, may pass `test`. It runs on the dictionary
    /// where there is one, and the rows are then told by their keys.
    pub(super) fn sieve<E: From<Error>>(
        mut self,
        data_type: &DataType,
        test: impl Fn(&ArrayRef) -> Result<BooleanBuffer, E>,
    ) -> Result<BooleanBuffer, E> {
        let wanted = self.kept.get_or_insert_with(|| BooleanBuffer::new_set(self.rows)).clone();
        let (mut passed, mut matches) = (BooleanBufferBuilder::new(self.rows), None);
        while let ControlFlow::Continue((rows, kept)) = self.next_page()? {
            let values = self.dictionary.as_ref().and_then(|known| known.converted.as_ref());
            if let (None, Some(values)) = (&matches, values) {
                let has_null = test(&new_null_array(data_type, 1))?.value(0);
                matches = Some(Matches::new(&test(values)?, has_null));
            }
            let kept = match (rows, &matches) {
                (Rows::Keys(_), Some(matches)) if matches.is_empty => continue,
                (Rows::Keys(keys), Some(matches)) => {
                    let is_cheap = keys.data_type() == &DataType::Int8;
                    kept.refined(&keys, is_cheap, |keys| matches.among(keys))?
                }
                (rows, _) => kept.refined(&self.values(rows, Ok)?, false, &test)?,
            };
            passed.append_n(self.position - kept.rows().len() - passed.len(), false);
            passed.append_buffer(kept.rows());
        }
        passed.append_n(self.position - passed.len(), false);
        passed.append_buffer(&wanted.slice(self.position, self.rows - self.position));
        Ok(passed.finish())
    }
}

/// The keys whose values meet a condition.
struct Matches {
    bits: Buffer,
    narrow: CodeSet<i8>,
    has_null: bool,
    is_empty: bool,
}

impl Matches {
    fn new(met: &BooleanBuffer, has_null: bool) -> Self {
        let narrow = met.set_indices().map_while(|key| u8::try_from(key).ok()).map(u8::cast_signed);
        let is_empty = !has_null && met.count_set_bits() == 0;
        Self { bits: met.sliced(), narrow: narrow.collect(), has_null, is_empty }
    }

    fn among(&self, keys: &ArrayRef) -> Result<BooleanBuffer> {
        let found = match keys.as_primitive_opt::<Int8Type>() {
            Some(keys) => self.narrow.test(Level::new(), keys.values()),
            None => with_lanes!(
                keys,
                keys => in_bits(Level::new(), keys, 0, &self.bits),
                _ => return Err(Error::mismatch("keys", keys.data_type()))
            ),
        };
        let found = mask(found, keys.len(), None).into_parts().0;
        Ok(match keys.nulls() {
            Some(nulls) if self.has_null => &found | &!nulls.inner(),
            Some(nulls) => &found & nulls.inner(),
            None => found,
        })
    }
}
