//! `enum_guarded`: a value that has to be computed where it stands.

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::common::utils::take_function_args;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};

/// Gives its argument. It claims to be volatile, which keeps physical rules from moving it.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Guarded(Signature);

impl Guarded {
    pub(in crate::sql) fn new() -> Self {
        Self(Signature::any(1, Volatility::Volatile))
    }
}

impl ScalarUDFImpl for Guarded {
    fn name(&self) -> &str {
        "enum_guarded"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        take_function_args(self.name(), types).map(|[only]| only.clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        take_function_args(self.name(), args.arg_fields).map(|[only]| only.clone())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        take_function_args(self.name(), args.args).map(|[only]| only)
    }
}
