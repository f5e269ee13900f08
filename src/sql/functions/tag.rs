//! `enum_value` and `enum_code`: the same codes under another field.
//!
//! DataFusion drops a field's metadata in most expressions and keeps it, wrongly, in a few. These
//! state the truth in a form that its optimizer does not look into.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::sort_properties::ExprProperties;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{map_argument, one_argument};
use crate::types::nested::{has_enum, short_type_name};

#[derive(PartialEq, Eq)]
pub(in crate::sql) struct Tag(pub(in crate::sql) FieldRef);

impl Tag {
    pub(in crate::sql) fn new(field: &Field) -> Self {
        Self(Arc::new(field.clone().with_name("").with_nullable(true)))
    }

    /// No code is read: only the fields inside a nested type are replaced.
    pub(in crate::sql) fn apply(&self, array: &ArrayRef) -> crate::Result<ArrayRef> {
        if array.data_type() == self.0.data_type() {
            return Ok(Arc::clone(array));
        }
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        Ok(cast_with_options(array, self.0.data_type(), &strict)?)
    }
}

impl ScalarUDFImpl for Tag {
    fn name(&self) -> &str {
        if has_enum(&self.0) { "enum_value" } else { "enum_code" }
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.0.data_type().clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::clone(&self.0).with_name(self.name()).with_nullable(nullable)))
    }

    /// A folded constant would print its whole definition in `EXPLAIN`.
    fn should_evaluate_const(&self, _: &[&ScalarValue]) -> bool {
        !has_enum(&self.0)
    }

    fn preserves_lex_ordering(&self, _: &[ExprProperties]) -> Result<bool> {
        Ok(true)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        map_argument(&args, |array| self.apply(array))
    }
}

// Not by the metadata, which may be megabytes.
impl std::hash::Hash for Tag {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.extension_type_metadata().map(str::len).hash(state);
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}({})", self.name(), short_type_name(&self.0))
    }
}
