//! Casts from and to enums, and between an enum and its ranks.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Cast, Expr, TryCast, lit};

use super::Lowering;
use super::typed::{Typed, plain_field};
use crate::compute::CodeRequest;
use crate::sql::functions::{CastMode, EnumCast, Tag, call};
use crate::types::AnyEnum;
use crate::types::nested::{
    as_enum, as_plain, children, enums_as, enums_as_codes, has_enum, is_enum, map_enums,
};

impl Lowering<'_> {
    pub(super) fn cast(
        &self,
        value: Typed,
        to: &FieldRef,
        mode: CastMode,
        schema: &DFSchema,
    ) -> Result<Typed> {
        if value.enums.is_none() && !has_enum(to) {
            return Ok(Typed::plain(plain_cast(value.expr, to, mode.lenient)));
        }
        if value.is_null() {
            let null = ScalarValue::try_new_null(enums_as_codes(to)?.data_type())?;
            return Ok(Typed::codes(lit(null), to));
        }
        let value = value.map(as_label_if_parameter);
        let from = value.field(schema)?;
        let source = AnyEnum::from_field(&from)?;
        if value.enums.is_some()
            && from.data_type() == to.data_type()
            && source == AnyEnum::from_field(to)?
        {
            return Ok(value);
        }
        if has_enum(&from) && !is_enum(&from) && to.data_type().is_string() {
            let labels = self.cast(value, &enums_as(&from, &DataType::Utf8View)?, mode, schema)?;
            return self.cast(labels, to, mode, schema);
        }
        let gives_codes = |source: AnyEnum| !is_enum(to) && mode.request.gives_codes_of(&source);
        if holds_every_code(to.data_type(), from.data_type()) && source.is_some_and(gives_codes) {
            return Ok(Typed::plain(match from.data_type() == to.data_type() {
                true => call(Tag::opaque(to.data_type().clone()), [value.expr]),
                false => plain_cast(value.expr, &plain_field(to.data_type().clone()), false),
            }));
        }
        // Digits in a text file may well be labels. A cast to a number first says that they are not.
        let may_be_inferred = self.has_inferred_numbers.get()
            && mode.request == CodeRequest::Cast
            && matches!(from.data_type(), DataType::Int64 | DataType::Float64)
            && !value.is_constant()
            && !matches!(value.expr, Expr::Cast(_) | Expr::TryCast(_));
        let is_named = AnyEnum::from_field(to)?.is_some_and(|target| target.name().is_some());
        let request = match mode.request {
            _ if value.is_code && is_named => CodeRequest::Explicit,
            _ if may_be_inferred => CodeRequest::Absent,
            asked => asked,
        };
        let mode = CastMode { request, ..mode };
        let cast = EnumCast::try_new(&from, to, mode)?;
        // Here a constant that is no member fails before a row is read.
        if let Some(constant) = value.constant() {
            let converted =
                cast.apply(&constant.to_array()?).map_err(|error| error.map_row(|_| None))?;
            let codes = Tag::new(&*enums_as_codes(to)?).apply(&converted)?;
            return Ok(Typed::codes(lit(ScalarValue::try_from_array(&codes, 0)?), to));
        }
        for (field, part) in value.parts(schema)?.into_iter().filter(|(_, part)| part.is_constant())
        {
            let mut targets = children(to.data_type()).into_iter();
            if let Some(target) = targets.find(|target| target.name() == field.name()) {
                self.cast(part, target, mode, schema)?;
            }
        }
        // A write names the column that it fills, and any other cast the one that it reads.
        let is_written =
            self.is_written.get() && mode == CastMode::IMPLICIT && !to.name().is_empty();
        let column = match &Vec::from_iter(value.expr.column_refs())[..] {
            _ if is_written => Some(to.name().clone()),
            [only] => Some(only.name.clone()),
            _ => None,
        };
        Ok(Typed::marked(call(cast.of_column(column), [value.expr]), to))
    }

    /// The value with each enum in it as its label.
    pub(super) fn labels(&self, value: Typed, schema: &DFSchema) -> Result<Typed> {
        match &value.enums {
            Some(field) => {
                let labels = enums_as(field, &DataType::Utf8View)?;
                self.cast(value, &labels, CastMode::IMPLICIT, schema)
            }
            None => Ok(value),
        }
    }

    /// The value with codes that compare as its members sort. Most types have them already.
    pub(super) fn ranked(&self, value: Typed, schema: &DFSchema) -> Result<Typed> {
        match &value.enums {
            Some(field) => {
                let ranked = self.ranked_field(field)?;
                self.cast(value, &ranked, CastMode::IMPLICIT, schema)
            }
            None => Ok(value),
        }
    }

    /// The field with each enum that is out of code order replaced by one with the same labels
    /// whose codes are its ranks.
    pub(super) fn ranked_field(&self, field: &FieldRef) -> Result<FieldRef> {
        Ok(map_enums(field, &mut |field, enum_type| {
            if enum_type.is_in_code_order() {
                return Ok(field.clone());
            }
            let mut known = self.rank_types.borrow_mut();
            if !known.contains_key(&enum_type) {
                known.insert(enum_type.clone(), enum_type.ranked()?);
            }
            Ok(as_enum(field, &known[&enum_type]))
        })?)
    }

    /// The target of a cast that may have been planned before `ALTER TYPE`, as it is today.
    pub(super) fn current(&self, field: &FieldRef) -> Result<FieldRef> {
        self.named_types.current_field(field)
    }
}

fn plain_cast(expr: Expr, to: &FieldRef, lenient: bool) -> Expr {
    let (expr, field) = (Box::new(expr), Arc::clone(to));
    if lenient { Expr::TryCast(TryCast { expr, field }) } else { Expr::Cast(Cast { expr, field }) }
}

/// DataFusion's own cast serves where nothing can fail, and its optimizer sees through it.
fn holds_every_code(to: &DataType, storage: &DataType) -> bool {
    use DataType::*;
    to == storage || matches!(to, Int16 | Int32 | Int64 | Float32 | Float64)
}

/// A parameter that has no value yet will be a label, whatever the planner guessed.
pub(super) fn as_label_if_parameter(expr: Expr) -> Expr {
    match expr {
        Expr::Placeholder(mut parameter) if parameter.field.as_deref().is_none_or(is_enum) => {
            let label = |field: FieldRef| Arc::new(as_plain(&field, DataType::Utf8));
            parameter.field =
                Some(parameter.field.map_or_else(|| plain_field(DataType::Utf8), label));
            Expr::Placeholder(parameter)
        }
        other => other,
    }
}
