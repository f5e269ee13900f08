//! A stand-in that tells DataFusion's SQL planner what type an expression will have.
//!
//! The planner checks types by storage alone, before any analyzer rule, and would refuse or
//! miscast much that is right for enums. Lowering removes the stand-in; it never runs.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use super::{any_arguments, argument_names};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Provisional {
    /// The function that the arguments are for. Without one, the value is the one argument.
    pub(in crate::sql) function: Option<Arc<ScalarUDF>>,
    /// Without one, the type is that of the argument.
    pub(in crate::sql) field: Option<FieldRef>,
}

impl Provisional {
    pub(in crate::sql) const NAME: &str = "enum_provisional";
    pub(in crate::sql) const AS_WRITTEN: &str = "enum_as_written";

    pub(in crate::sql) fn value(field: FieldRef) -> Self {
        Self { function: None, field: Some(field) }
    }

    /// Changes neither name nor type, and only keeps the planner from matching the expression.
    pub(in crate::sql) fn as_written() -> Self {
        Self { function: None, field: None }
    }

    /// Of the NULL type, which the planner accepts beside any other in `VALUES`.
    pub(in crate::sql) fn cell() -> Self {
        Self::value(Arc::new(Field::new("", DataType::Null, true)))
    }
}

impl ScalarUDFImpl for Provisional {
    fn name(&self) -> &str {
        match (&self.function, &self.field) {
            (Some(function), _) => function.name(),
            (None, Some(field)) if field.data_type().is_null() => Self::NAME,
            // SQL never calls this one, and titles and errors then show only its argument.
            (None, Some(_)) => "",
            (None, None) => Self::AS_WRITTEN,
        }
    }

    /// Leaves the column's title as the user wrote it.
    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        match &self.function {
            Some(function) => function.schema_name(args),
            None => Ok(argument_names(args)),
        }
    }

    fn signature(&self) -> &Signature {
        any_arguments()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("{} has a field, and not just a type", self.name())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let field = self.field.as_ref().or(args.arg_fields.first()).cloned();
        field.map_or_else(|| plan_err!("{} takes an argument", self.name()), Ok)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!("{} on an enum cannot be evaluated outside a query", self.name())
    }
}
