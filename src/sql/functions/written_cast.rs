//! A cast to an enum that has yet to be lowered, as a function with a short name.
//!
//! DataFusion names an aggregate's column after its `FILTER` and `ORDER BY`, and prints a cast
//! there with all the metadata of its type.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::one_argument;
use crate::types::nested::short_type_name;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct WrittenCast {
    pub(in crate::sql) to: FieldRef,
    pub(in crate::sql) lenient: bool,
    name: String,
}

impl WrittenCast {
    /// The type that an expression casts to, if it is a cast in this form or in DataFusion's.
    pub(in crate::sql) fn target_of(expr: &Expr) -> Option<&FieldRef> {
        match expr {
            Expr::Cast(cast) => Some(&cast.field),
            Expr::TryCast(cast) => Some(&cast.field),
            _ => super::as_call::<Self>(expr).map(|(cast, _)| &cast.to),
        }
    }

    pub(in crate::sql) fn new(to: FieldRef, lenient: bool) -> Self {
        let name =
            format!("{}<{}>", if lenient { "TRY_CAST" } else { "CAST" }, short_type_name(&to));
        Self { to, lenient, name }
    }
}

impl ScalarUDFImpl for WrittenCast {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.to.data_type().clone())
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::clone(&self.to).with_nullable(true)))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!("{} cannot be evaluated outside a query", self.name)
    }
}
