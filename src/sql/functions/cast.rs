//! `enum_cast`: every cast from or to a type that has enums.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{Fingerprint, map_argument, marked_unless_constant, one_argument, strict_field};
use crate::compute::{CodeRequest, Conversion};
use crate::error::Error;
use crate::types::nested::short_type_name;

pub(in crate::sql) struct EnumCast {
    pub(in crate::sql) from: FieldRef,
    pub(in crate::sql) to: FieldRef,
    pub(in crate::sql) mode: CastMode,
    /// Whether some value of the source type is an error.
    pub(in crate::sql) can_fail: bool,
    conversion: Conversion,
    fingerprint: Fingerprint,
    /// What an error calls the values.
    column: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct CastMode {
    /// Whether a value without a counterpart gives NULL.
    pub(in crate::sql) lenient: bool,
    pub(in crate::sql) request: CodeRequest,
}

impl CastMode {
    pub(in crate::sql) const CAST: Self = Self { lenient: false, request: CodeRequest::Cast };
    pub(in crate::sql) const TRY_CAST: Self = Self { lenient: true, ..Self::CAST };
    /// A conversion that nobody spelled out.
    pub(in crate::sql) const IMPLICIT: Self = Self { request: CodeRequest::Absent, ..Self::CAST };
    pub(in crate::sql) const BY_CODE: Self = Self { request: CodeRequest::Explicit, ..Self::CAST };
}

impl EnumCast {
    pub(in crate::sql) fn try_new(from: &FieldRef, to: &FieldRef, mode: CastMode) -> Result<Self> {
        let conversion =
            Conversion::try_new(from, to)?.with_safe(mode.lenient).with_request(mode.request);
        Ok(Self {
            from: Arc::clone(from),
            to: Arc::clone(to),
            mode,
            can_fail: conversion.can_fail(),
            fingerprint: Fingerprint::of(&conversion),
            conversion,
            column: None,
        })
    }

    pub(in crate::sql) fn of_column(self, column: Option<String>) -> Self {
        Self { column, ..self }
    }

    /// For the column of one file. It never leaves the scan, so its name and mode do not tell.
    pub(in crate::sql) fn with_ignore_case(self, ignore_case: bool) -> Self {
        Self { conversion: self.conversion.with_ignore_case(ignore_case), ..self }
    }

    pub(in crate::sql) fn apply(&self, array: &ArrayRef) -> crate::Result<ArrayRef> {
        // A parameter that was planned as a label must not pass as a code.
        if array.data_type().is_numeric() && self.from.data_type().is_string() {
            return Err(Error::mismatch("an enum label", array.data_type()));
        }
        self.conversion
            .apply(array)
            .map_err(|error| self.column.iter().fold(error, |error, name| error.in_column(name)))
    }
}

impl ScalarUDFImpl for EnumCast {
    fn name(&self) -> &str {
        if self.mode.lenient { "enum_try_cast" } else { "enum_cast" }
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        self.fingerprint.column_name(self.name(), args)
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.to.data_type().clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let mut field = strict_field(self.name(), self.to.data_type().clone(), &args);
        field.set_nullable(field.is_nullable() || self.mode.lenient);
        // A dictionary of labels is told from any other only by its field.
        if let Some(is_ordered) = self.to.dict_is_ordered() {
            let field = field.with_dict_is_ordered(is_ordered);
            return Ok(Arc::new(field.with_metadata(self.to.metadata().clone())));
        }
        Ok(marked_unless_constant(field, &self.to, &args))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        map_argument(&args, |array| self.apply(array))
    }
}

// By the conversion, which compares definitions without reading their text.
impl PartialEq for EnumCast {
    fn eq(&self, other: &Self) -> bool {
        self.conversion == other.conversion && self.to.metadata() == other.to.metadata()
    }
}

impl Eq for EnumCast {}

impl std::hash::Hash for EnumCast {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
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
