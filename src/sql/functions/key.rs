//! `enum_key`: a string as a number that equals only the code of its member.
//!
//! It lets an enum be compared or joined with a string column on codes. Unlike `TRY_CAST`, it
//! tells a non-member, which is unequal, from NULL, which is unknown.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int32Array};
use arrow::compute::CastOptions;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{Fingerprint, map_argument, one_argument, strict_field};
use crate::compute;
use crate::types::{AnyEnum, EnumType, Width, with_width};

/// Beyond the codes of either width.
const NON_MEMBER: i32 = 1 << 15;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct EnumKey(pub(in crate::sql) AnyEnum);

impl EnumKey {
    pub(in crate::sql) const DATA_TYPE: DataType = DataType::Int32;
}

impl ScalarUDFImpl for EnumKey {
    fn name(&self) -> &str {
        "enum_key"
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        Fingerprint::of(self).column_name(self.name(), args)
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(Self::DATA_TYPE)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(strict_field(self.name(), self.return_type(&[])?, &args)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        map_argument(&args, |strings| with_width!(AnyEnum, &self.0, typed => keys(strings, typed)))
    }
}

fn keys<W: Width<Native: Into<i32>>>(
    strings: &ArrayRef,
    enum_type: &EnumType<W>,
) -> crate::Result<ArrayRef> {
    let members = compute::cast_to_enum_with_options(strings, enum_type, &CastOptions::default())?;
    let keys = members.codes().iter().map(|code| code.map_or(NON_MEMBER, Into::into));
    Ok(Arc::new(Int32Array::new(keys.collect(), strings.logical_nulls())))
}
