//! The places of codes in a list.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{Int8Type, Int16Type};
use arrow_enum_kernels::{Code, CodeTable, Level};

use crate::array::validity_of;

const UNKNOWN: u32 = u32::MAX;

/// Ready for arrays of either width.
#[derive(Debug)]
pub(in crate::sql::fast) struct Places {
    narrow: CodeTable<i8, u32>,
    wide: CodeTable<i16, u32>,
}

impl Places {
    pub(in crate::sql::fast) fn new(codes: impl Iterator<Item = i16> + Clone) -> Self {
        Self::at(codes.zip(0..))
    }

    /// From each code and its place.
    pub(super) fn at(codes: impl Iterator<Item = (i16, u32)> + Clone) -> Self {
        fn table<C: Code>(codes: impl Iterator<Item = (i16, u32)> + Clone) -> CodeTable<C, u32> {
            let fits = |(code, place)| Some((C::try_from(code).ok()?, place));
            CodeTable::new(codes.filter_map(fits), UNKNOWN)
        }
        Self { narrow: table(codes.clone()), wide: table(codes) }
    }

    /// The place of each row, which is past the end if the row is not in the list.
    pub(super) fn of_any(&self, codes: &dyn Array) -> Vec<u32> {
        match (codes.as_primitive_opt::<Int8Type>(), codes.as_primitive_opt::<Int16Type>()) {
            (Some(codes), _) => self.narrow.lookup(Level::new(), codes.values()),
            (_, Some(codes)) => self.wide.lookup(Level::new(), codes.values()),
            _ => vec![UNKNOWN; codes.len()],
        }
    }

    /// The place of each row, with `null` for NULL. `None` if a row is not in the list.
    pub(in crate::sql::fast) fn of(&self, codes: &dyn Array, null: u32) -> Option<Vec<u32>> {
        let (level, validity) = (Level::new(), validity_of(codes.nulls()));
        let is_unknown = |place: &u32| *place == UNKNOWN;
        match codes.as_primitive_opt::<Int8Type>() {
            Some(codes) => {
                self.narrow.try_lookup(level, codes.values(), validity, null, is_unknown)
            }
            None => {
                let codes = codes.as_primitive_opt::<Int16Type>()?.values();
                self.wide.try_lookup(level, codes, validity, null, is_unknown)
            }
        }
        .ok()
    }
}
