//! The one type that several values take, as in `CASE`, `coalesce` and `UNION`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::logical_expr::binary::type_union_resolution;

use super::Lowering;
use super::cast::as_label_if_parameter;
use super::typed::{Typed, plain_field};
use crate::sql::functions::CastMode;
use crate::types::AnyEnum;
use crate::types::nested::{children, has_enum, is_text, list_item, map_parts, short_type_name};
use crate::types::spelling::map_of;

/// The type of one of the values.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub(super) field: FieldRef,
    /// A constant string takes the enum's type, while a column of strings makes the enum text.
    pub(super) constant: bool,
    /// For a tuple, whether each field is constant.
    pub(super) parts: Vec<Self>,
}

impl Candidate {
    pub(super) fn of(value: &Typed, schema: &DFSchema) -> Result<Self> {
        if value.is_null() {
            return Ok(Self::new(&plain_field(DataType::Null), true));
        }
        let field = value.clone().map(as_label_if_parameter).field(schema)?;
        let parts = value.parts(schema)?.into_iter().map(|(_, part)| Self::of(&part, schema));
        let constant = value.enums.is_none() && value.is_constant();
        Ok(Self { field, constant, parts: parts.collect::<Result<_>>()? })
    }

    pub(super) fn new(field: &FieldRef, constant: bool) -> Self {
        Self { field: Arc::clone(field), constant, parts: Vec::new() }
    }

    /// The type at this position inside a list, a struct or a map.
    pub(super) fn child(&self, index: usize) -> Self {
        let whole = || Self::new(children(self.field.data_type())[index], self.constant);
        self.parts.get(index).cloned().unwrap_or_else(whole)
    }
}

/// The common type. `context` names the operation for an error.
pub(super) fn common_type(candidates: &[Candidate], context: &str) -> Result<FieldRef> {
    let typed: Vec<_> = candidates.iter().filter(|one| !one.field.data_type().is_null()).collect();
    let Some(lead) = typed.iter().find(|one| has_enum(&one.field)) else {
        let types: Vec<_> = candidates.iter().map(|one| one.field.data_type().clone()).collect();
        let common = type_union_resolution(&types);
        return common
            .map(plain_field)
            .ok_or_else(|| plan_datafusion_err!("{context} has no common type for {types:?}"));
    };
    let mismatch = |other: &Candidate| {
        let (lead, other) = (short_type_name(&lead.field), short_type_name(&other.field));
        plan_datafusion_err!(
            "{context} cannot mix the enum type {lead} with {other}; use toString for its label, \
             or toInt8 or toInt16 for its code"
        )
    };

    if let Some(mut merged) = AnyEnum::from_field(&lead.field)? {
        let (mut enums, mut has_strings) = (Vec::new(), false);
        for one in &typed {
            match AnyEnum::from_field(&one.field)? {
                Some(other) => enums.push(other),
                None if is_text(one.field.data_type()) => has_strings |= !one.constant,
                None => return Err(mismatch(one)),
            }
        }
        if has_strings {
            return Ok(plain_field(DataType::Utf8View));
        }
        for other in enums {
            merged = merged.merge(&other)?;
        }
        return Ok(Arc::new(merged.field("", true)));
    }

    let shape = lead.field.data_type();
    if typed.iter().all(|one| one.field.data_type() == shape) {
        return Ok(plain_field(shape.clone()));
    }
    if let Some(other) = typed.iter().find(|one| !same_shape(shape, one.field.data_type())) {
        return Err(mismatch(other));
    }
    let common_child = |name: &str, place: &dyn Fn(&DataType) -> Option<usize>| {
        let children =
            typed.iter().filter_map(|one| Some(one.child(place(one.field.data_type())?)));
        Ok(Field::clone(&*common_type(&children.collect::<Vec<_>>(), context)?).with_name(name))
    };
    Ok(plain_field(match shape {
        DataType::Struct(fields) => {
            let common = fields.iter().map(|field| {
                common_child(field.name(), &|other| {
                    children(other).iter().position(|child| child.name() == field.name())
                })
            });
            DataType::Struct(common.collect::<Result<_>>()?)
        }
        DataType::Map(..) => {
            let [key, value] = [0, 1].map(|index| {
                let parts: Vec<_> = typed.iter().map(|one| one.child(0).child(index)).collect();
                common_type(&parts, context)
            });
            map_of(&*key?, &*value?)
        }
        _ => DataType::List(Arc::new(common_child("item", &|_| Some(0))?)),
    }))
}

fn same_shape(lead: &DataType, other: &DataType) -> bool {
    match (lead, other) {
        (DataType::Struct(lead), DataType::Struct(other)) => {
            lead.len() == other.len() && lead.iter().all(|field| other.find(field.name()).is_some())
        }
        (DataType::Map(..), _) => map_parts(lead).is_some() && map_parts(other).is_some(),
        _ => list_item(lead).is_some() && list_item(other).is_some(),
    }
}

impl Lowering<'_> {
    /// Gives the values one type if any has enums, and returns that type.
    pub(super) fn unify(
        &self,
        values: &mut [Typed],
        context: &str,
        schema: &DFSchema,
    ) -> Result<Option<FieldRef>> {
        if values.iter().all(|value| value.enums.is_none()) {
            return Ok(None);
        }
        let candidates = values.iter().map(|value| Candidate::of(value, schema));
        let common = common_type(&candidates.collect::<Result<Vec<_>>>()?, context)?;
        for value in values {
            *value = self.convert(value.clone(), &common, schema)?;
        }
        Ok(Some(common))
    }

    /// Brings a value to a common type. Where neither has enums, `TypeCoercion` will.
    pub(super) fn convert(
        &self,
        value: Typed,
        common: &FieldRef,
        schema: &DFSchema,
    ) -> Result<Typed> {
        if value.enums.is_none() && !has_enum(common) {
            Ok(value)
        } else {
            self.cast(value, common, CastMode::IMPLICIT, schema)
        }
    }
}
