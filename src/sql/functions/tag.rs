//! `enum_value` and `enum_storage`: the same codes under another field.
//!
//! DataFusion drops a field's metadata in most expressions and keeps it, wrongly, in a few. These
//! state the truth in a form that its optimizer does not look into.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::sort_properties::ExprProperties;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{Fingerprint, map_argument, marked_unless_constant, one_argument, strict_field};
use crate::types::nested::{has_enum, short_type_name};

#[derive(PartialEq, Eq)]
pub(in crate::sql) struct Tag {
    pub(in crate::sql) field: FieldRef,
    /// Whether the mark only helps to choose an operator, so that a constant can do without it.
    pub(in crate::sql) is_hint: bool,
    fingerprint: Fingerprint,
}

impl Tag {
    pub(in crate::sql) fn new(field: &Field) -> Self {
        let field = Arc::new(field.clone().with_name("").with_nullable(true));
        Self { fingerprint: Fingerprint::of(&field), field, is_hint: false }
    }

    pub(in crate::sql) fn hint(field: &Field) -> Self {
        Self { is_hint: true, ..Self::new(field) }
    }

    /// The values as they are, where the optimizer does not see a column or a cast.
    pub(in crate::sql) fn opaque(data_type: DataType) -> Self {
        Self::new(&Field::new("", data_type, true))
    }

    /// No code is read: only the fields inside a nested type are replaced.
    pub(in crate::sql) fn apply(&self, array: &ArrayRef) -> crate::Result<ArrayRef> {
        if array.data_type() == self.field.data_type() {
            return Ok(Arc::clone(array));
        }
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        Ok(cast_with_options(array, self.field.data_type(), &strict)?)
    }
}

impl ScalarUDFImpl for Tag {
    fn name(&self) -> &str {
        if has_enum(&self.field) { "enum_value" } else { "enum_storage" }
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        self.fingerprint.column_name(self.name(), args)
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.field.data_type().clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let field = strict_field(self.name(), self.field.data_type().clone(), &args);
        Ok(match self.is_hint {
            true => marked_unless_constant(field, &self.field, &args),
            false => Arc::new(field.with_metadata(self.field.metadata().clone())),
        })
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
        self.fingerprint.hash(state);
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}({})", self.name(), short_type_name(&self.field))
    }
}
