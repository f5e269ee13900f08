//! `enum_stored`: a column that a Parquet scan must convert before anything may see it.

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::utils::take_function_args;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::one_argument;

/// The scan's adapter takes it out. A scan that has lost the adapter runs it, and fails.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Stored;

impl ScalarUDFImpl for Stored {
    fn name(&self) -> &str {
        "enum_stored"
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        take_function_args(self.name(), types).map(|[only]| only.clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        take_function_args(self.name(), args.arg_fields).map(|[only]| only.clone())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        exec_err!(
            "column {} has to be converted by label, but a physical rule has removed the EnumCheckExec above its scan",
            args.return_field.name()
        )
    }
}
