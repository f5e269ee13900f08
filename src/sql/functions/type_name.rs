//! `toTypeName`: the type of an expression, as text.

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, utils::take_function_args};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature};

use super::one_argument;
use crate::types::nested::type_name_with;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct TypeName {
    aliases: [String; 1],
}

impl TypeName {
    pub(in crate::sql) fn new() -> Self {
        Self { aliases: ["totypename".into()] }
    }

    pub(in crate::sql) fn of(field: &Field) -> ScalarValue {
        ScalarValue::Utf8View(Some(type_name_with(field, &ToString::to_string)))
    }
}

impl ScalarUDFImpl for TypeName {
    fn name(&self) -> &str {
        "toTypeName"
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8View)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [field] = take_function_args(self.name(), &args.arg_fields)?;
        Ok(ColumnarValue::Scalar(Self::of(field)))
    }
}
