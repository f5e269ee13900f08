//! `enum_cast`: every cast from or to a type that has enums.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{map_argument, one_argument};
use crate::compute::Conversion;
use crate::error::Error;
use crate::types::nested::{has_enum, short_type_name};

pub(in crate::sql) struct EnumCast {
    pub(in crate::sql) from: FieldRef,
    pub(in crate::sql) to: FieldRef,
    /// Whether a value without a counterpart gives NULL, as in `TRY_CAST`.
    pub(in crate::sql) lenient: bool,
    conversion: Conversion,
}

impl EnumCast {
    pub(in crate::sql) fn try_new(from: &FieldRef, to: &FieldRef, lenient: bool) -> Result<Self> {
        let conversion = Conversion::try_new(from, to)?.with_safe(lenient);
        Ok(Self { from: Arc::clone(from), to: Arc::clone(to), lenient, conversion })
    }
}

impl ScalarUDFImpl for EnumCast {
    fn name(&self) -> &str {
        if self.lenient { "enum_try_cast" } else { "enum_cast" }
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.to.data_type().clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let nullable = self.lenient || args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::clone(&self.to).with_name(self.name()).with_nullable(nullable)))
    }

    /// A folded constant would print its whole definition in `EXPLAIN`.
    fn should_evaluate_const(&self, _: &[&ScalarValue]) -> bool {
        !has_enum(&self.to)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        map_argument(&args, |array| {
            // A parameter that was planned as a label must not pass as a code.
            if array.data_type().is_numeric() && self.from.data_type().is_string() {
                return Err(Error::mismatch("an enum label", array.data_type()));
            }
            self.conversion.apply(array)
        })
    }
}

// By the conversion, which hashes a definition's fingerprint and not its text.
impl PartialEq for EnumCast {
    fn eq(&self, other: &Self) -> bool {
        self.conversion == other.conversion && self.to.metadata() == other.to.metadata()
    }
}

impl Eq for EnumCast {}

impl std::hash::Hash for EnumCast {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.conversion.hash(state);
    }
}

impl fmt::Debug for EnumCast {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}({} to {})",
            self.name(),
            short_type_name(&self.from),
            short_type_name(&self.to)
        )
    }
}
