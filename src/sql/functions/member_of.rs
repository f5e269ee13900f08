//! `enum_in`: whether a code is in a set that is too large to spell out in a plan.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::datatypes::{DataType, FieldRef, Int8Type, Int16Type};
use arrow_enum_kernels::{CodeSet, Level};
use datafusion::common::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{Fingerprint, map_argument, one_argument, strict_field};
use crate::compute::mask;
use crate::error::Error;

/// A set of codes, ready for arrays of either width.
pub(in crate::sql) struct Codes {
    sorted: Vec<i16>,
    narrow: CodeSet<i8>,
    wide: CodeSet<i16>,
}

impl Codes {
    pub(in crate::sql) fn new(mut codes: Vec<i16>) -> Self {
        codes.sort_unstable();
        codes.dedup();
        let narrow = codes.iter().filter_map(|&code| code.try_into().ok()).collect();
        Self { narrow, wide: codes.iter().copied().collect(), sorted: codes }
    }

    pub(in crate::sql) fn sorted(&self) -> &[i16] {
        &self.sorted
    }

    pub(in crate::sql) fn test(&self, codes: &dyn Array) -> crate::Result<BooleanArray> {
        let bitmap = match codes.data_type() {
            DataType::Int8 => {
                self.narrow.test(Level::new(), codes.as_primitive::<Int8Type>().values())
            }
            DataType::Int16 => {
                self.wide.test(Level::new(), codes.as_primitive::<Int16Type>().values())
            }
            other => return Err(Error::mismatch("enum codes", other)),
        };
        Ok(mask(bitmap, codes.len(), codes.nulls()))
    }
}

impl PartialEq for Codes {
    fn eq(&self, other: &Self) -> bool {
        self.sorted == other.sorted
    }
}

impl Eq for Codes {}

impl std::hash::Hash for Codes {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.sorted.hash(state);
    }
}

impl std::fmt::Debug for Codes {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.sorted.len() {
            0..=16 => self.sorted.fmt(f),
            count => write!(f, "[{count} codes]"),
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct MemberOf(pub(in crate::sql) Codes);

impl ScalarUDFImpl for MemberOf {
    fn name(&self) -> &str {
        "enum_in"
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        Fingerprint::of(self).column_name(self.name(), args)
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(strict_field(self.name(), self.return_type(&[])?, &args)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        map_argument(&args, |codes| Ok(Arc::new(self.0.test(codes)?) as ArrayRef))
    }
}
