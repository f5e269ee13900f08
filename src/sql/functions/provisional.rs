//! A stand-in that tells DataFusion's SQL planner what type an expression will have.
//!
//! The planner checks types by storage alone, before any analyzer rule, and would refuse or
//! miscast much that is right for enums. Lowering removes the stand-in; it never runs.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use super::any_arguments;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Provisional {
    /// The function that the arguments are for. Without one, the value is the one argument.
    pub(in crate::sql) function: Option<Arc<ScalarUDF>>,
    pub(in crate::sql) field: FieldRef,
}

impl Provisional {
    pub(in crate::sql) const NAME: &str = "enum_provisional";

    pub(in crate::sql) fn value(field: FieldRef) -> Self {
        Self { function: None, field }
    }

    /// Of the NULL type, which the planner accepts beside any other in `VALUES`.
    pub(in crate::sql) fn cell() -> Self {
        Self::value(Arc::new(Field::new("", DataType::Null, true)))
    }
}

impl ScalarUDFImpl for Provisional {
    fn name(&self) -> &str {
        self.function.as_ref().map_or(Self::NAME, |function| function.name())
    }

    /// Leaves the column's title as the user wrote it.
    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        match &self.function {
            Some(function) => function.schema_name(args),
            None => Ok(args.iter().map(|arg| arg.schema_name().to_string()).collect()),
        }
    }

    fn signature(&self) -> &Signature {
        any_arguments()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.field.data_type().clone())
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::clone(&self.field))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!("{} on an enum cannot be evaluated outside a query", self.name())
    }
}
