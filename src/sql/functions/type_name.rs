//! `toTypeName` and `pg_typeof`: the type of an expression, as text.

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, utils::take_function_args};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature};

use super::one_argument;
use crate::types::nested::{is_enum, list_item, type_name_with};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct TypeName {
    is_postgres: bool,
    aliases: Vec<String>,
}

impl TypeName {
    pub(in crate::sql) fn new() -> Self {
        Self { is_postgres: false, aliases: vec!["totypename".into()] }
    }

    pub(in crate::sql) fn as_in_postgres() -> Self {
        Self { is_postgres: true, aliases: Vec::new() }
    }

    pub(in crate::sql) fn of(&self, field: &Field) -> ScalarValue {
        let name = self.is_postgres.then(|| postgres_name(field)).flatten();
        ScalarValue::Utf8View(Some(
            name.unwrap_or_else(|| type_name_with(field, &ToString::to_string)),
        ))
    }
}

fn postgres_name(field: &Field) -> Option<String> {
    use DataType::*;
    if let Some(item) = list_item(field.data_type()) {
        return Some(postgres_name(item)? + "[]");
    }
    let name = match field.data_type() {
        _ if is_enum(field) => return Some(type_name_with(field, &ToString::to_string)),
        Boolean => "boolean",
        Int16 => "smallint",
        Int32 => "integer",
        Int64 => "bigint",
        Float32 => "real",
        Float64 => "double precision",
        Decimal128(..) => "numeric",
        Utf8 | LargeUtf8 | Utf8View => "text",
        Date32 => "date",
        Timestamp(_, None) => "timestamp without time zone",
        Timestamp(..) => "timestamp with time zone",
        _ => return None,
    };
    Some(name.into())
}

impl ScalarUDFImpl for TypeName {
    fn name(&self) -> &str {
        if self.is_postgres { "pg_typeof" } else { "toTypeName" }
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
        Ok(ColumnarValue::Scalar(self.of(field)))
    }
}
