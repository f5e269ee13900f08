//! The functions that make structs and maps, and take them apart.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable, ScalarUDF};

use super::Lowering;
use super::builtin::struct_step;
use super::common::{Candidate, common_type};
use super::typed::{Typed, plain_field, refusal};
use crate::sql::functions::CastMode;
use crate::types::nested::{children, has_enum, is_enum, list_item, map_children, map_parts};
use crate::types::spelling::map_of;

impl Lowering<'_> {
    /// `None` if this is no such function of DataFusion's, or its arguments are of other kinds.
    pub(super) fn nested_call(
        &self,
        function: &ScalarUDF,
        args: &[Typed],
        schema: &DFSchema,
    ) -> Result<Option<Typed>> {
        if let Some(step) = struct_step(function) {
            let mut values = args.iter().skip(step - 1).step_by(step);
            let expr = on_codes(function, args)?;
            let data_type = map_children(&expr.get_type(schema)?, |plain| {
                let typed = values.next().and_then(|value| value.enums.as_ref());
                Ok::<_, crate::Error>(
                    typed.map_or(Arc::clone(plain), |typed| in_place_of(plain, typed)),
                )
            })?;
            return Ok(Some(Typed::codes(expr, &plain_field(data_type))));
        }
        let Some((first, rest)) = args.split_first() else { return Ok(None) };
        let outer = first.field(schema)?;
        let items = list_item(outer.data_type());
        let (args, item) = match (function.name(), map_parts(outer.data_type()), rest) {
            ("get_field", ..) => {
                let step = |value, key| self.field_of(function, value, key, schema);
                return rest.iter().try_fold(first.clone(), step).map(Some);
            }
            ("map", _, [values]) => {
                let list = values.field(schema)?;
                let Some((key, value)) = items.zip(list_item(list.data_type())) else {
                    return Ok(None);
                };
                let map = plain_field(map_of(key, value));
                return Ok(Some(Typed::codes(on_codes(function, args)?, &map)));
            }
            ("cardinality", Some(_), []) => {
                return Ok(Some(Typed::plain(on_codes(function, args)?)));
            }
            ("flatten", ..) if let Some(item) = items => {
                (args.to_vec(), list_item(item.data_type()).unwrap_or(item))
            }
            ("map_keys", Some([key, _]), []) => (args.to_vec(), key),
            ("map_values", Some([_, value]), []) => (args.to_vec(), value),
            ("map_extract", Some([key, value]), [wanted]) => {
                (vec![first.clone(), self.map_key(wanted, key, schema)?], value)
            }
            ("map_entries", Some([key, value]), []) => {
                let entries = Arc::clone(children(&map_of(key, value))[0]);
                let expr = on_codes(function, args)?;
                let list = with_item(&expr.get_type(schema)?, &entries)?;
                return Ok(Some(Typed::codes(expr, &list)));
            }
            _ => return Ok(None),
        };
        let expr = on_codes(function, &args)?;
        let list = with_item(&expr.get_type(schema)?, item)?;
        Ok(Some(Typed::codes(expr, &list)))
    }

    /// The value stays as it is, so that a scan can still read that one field.
    fn field_of(
        &self,
        get_field: &ScalarUDF,
        value: Typed,
        key: &Typed,
        schema: &DFSchema,
    ) -> Result<Typed> {
        let outer = value.field(schema)?;
        let (key, inner) = match map_parts(outer.data_type()) {
            Some([keys, values]) => (self.map_key(key, keys, schema)?.into_codes()?, Some(values)),
            None if is_enum(&outer) => return Err(refusal(get_field.name(), &outer)),
            None => {
                let name = key.constant();
                let name = name.as_ref().and_then(|name| name.try_as_str()?);
                let mut fields = children(outer.data_type()).into_iter();
                let inner = fields.find(|field| Some(field.name().as_str()) == name);
                (key.clone().into_plain(get_field.name())?, inner)
            }
        };
        let expr = get_field.call(vec![value.expr, key]);
        Ok(match inner.filter(|inner| has_enum(inner)) {
            Some(inner) => {
                Typed { expr, enums: Some(Arc::clone(inner)), marked: value.marked, is_code: false }
            }
            None => Typed::plain(expr),
        })
    }

    /// A key to look up in a map. As in `=`, only a constant has to be a member.
    fn map_key(&self, key: &Typed, keys: &FieldRef, schema: &DFSchema) -> Result<Typed> {
        // DataFusion does not even take one kind of string for another.
        if key.enums.is_none() && !has_enum(keys) {
            return Ok(Typed::plain(key.expr.clone().cast_to(keys.data_type(), schema)?));
        }
        let wanted = Candidate::of(key, schema)?;
        let mode = CastMode { lenient: !wanted.constant, ..CastMode::IMPLICIT };
        common_type(&[Candidate::new(keys, false), wanted], "a lookup in a map")?;
        self.cast(key.clone(), keys, mode, schema)
    }
}

fn on_codes(function: &ScalarUDF, args: &[Typed]) -> Result<Expr> {
    Ok(function.call(args.iter().cloned().map(Typed::into_codes).collect::<Result<_>>()?))
}

/// A parameter that has no value yet, where a list goes, will be a list of labels.
pub(super) fn as_labels_if_parameter(expr: Expr) -> Expr {
    match expr {
        Expr::Placeholder(mut parameter) if parameter.field.is_none() => {
            parameter.field = Some(list_of(&plain_field(DataType::Utf8)));
            Expr::Placeholder(parameter)
        }
        other => other,
    }
}

pub(super) fn list_of(item: &Field) -> FieldRef {
    plain_field(DataType::List(Arc::new(item.clone().with_name("item").with_nullable(true))))
}

/// The same kind of list as `plain`, with items of the type `item`.
pub(super) fn with_item(plain: &DataType, item: &FieldRef) -> Result<FieldRef> {
    if list_item(plain).is_none() {
        return Ok(list_of(item));
    }
    Ok(plain_field(map_children(plain, |own| Ok::<_, crate::Error>(in_place_of(own, item)))?))
}

fn in_place_of(plain: &Field, typed: &Field) -> FieldRef {
    Arc::new(typed.clone().with_name(plain.name()).with_nullable(plain.is_nullable()))
}
