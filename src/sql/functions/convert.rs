//! `toString`, `toInt8` and their kin: casts as ClickHouse spells them.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{map_argument, one_argument, strict_field};
use crate::compute::Conversion;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Convert {
    pub(in crate::sql) to: DataType,
    name: String,
    /// SQL looks a function up by its name in lower case.
    aliases: [String; 1],
}

impl Convert {
    pub(in crate::sql) fn new(to: DataType) -> Self {
        let name = if to.is_string() { "toString".into() } else { format!("to{to}") };
        Self { to, aliases: [name.to_lowercase()], name }
    }

    pub(super) fn all() -> impl Iterator<Item = Self> {
        use DataType::*;
        let types =
            [Utf8View, Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float32, Float64];
        types.into_iter().map(Self::new)
    }
}

impl ScalarUDFImpl for Convert {
    fn name(&self) -> &str {
        &self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.to.clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(strict_field(self.name(), self.to.clone(), &args)))
    }

    /// Lowering replaces every call in a plan with enums, where a field's mark may be another's.
    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        map_argument(&args, |array| {
            Conversion::try_new(&args.arg_fields[0], &args.return_field)?.apply(array)
        })
    }
}
