//! `enum_not_null`: refuses a NULL on its way into a NOT NULL column, and names the column.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::common::utils::take_function_args;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{map_argument, one_argument};
use crate::error::Error;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Required {
    pub(in crate::sql) column: String,
}

impl ScalarUDFImpl for Required {
    fn name(&self) -> &str {
        "enum_not_null"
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
        let rows = args.number_rows;
        map_argument(&args, |values| match values.logical_null_count().min(rows) {
            0 => Ok(Arc::clone(values)),
            _ => Err(Error::UnexpectedNull { row: None }.in_column(&self.column)),
        })
    }
}
