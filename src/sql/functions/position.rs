//! `enum_code`: a member's position in its type, from 0, as in DuckDB.

use arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature};

use super::one_argument;

/// Lowering replaces a call by a cast to ranks.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Position;

impl ScalarUDFImpl for Position {
    fn name(&self) -> &str {
        "enum_code"
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int32)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!("{} takes an enum", self.name())
    }
}
