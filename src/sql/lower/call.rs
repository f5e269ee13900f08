//! Calls of scalar functions.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ExprSchemable, ScalarUDF, lit};

use super::Lowering;
use super::builtin::{Role, Rule, is_builtin, scalar_rule};
use super::common::{Candidate, common_type};
use super::detect::may_return_enums;
use super::typed::{Typed, plain_field, refusal};
use crate::sql::functions::{
    Bound, Convert, EnumBound, EnumRange, Provisional, TypeName, WrittenCast, call,
};
use crate::types::nested::{has_enum, list_item, map_children};

impl Lowering<'_> {
    pub(super) fn call(&self, call: ScalarFunction, schema: &DFSchema) -> Result<Typed> {
        let mut args =
            call.args.into_iter().map(|arg| self.expr(arg, schema)).collect::<Result<Vec<_>>>()?;
        let function = match call.func.inner().downcast_ref::<Provisional>() {
            Some(Provisional { function: Some(function), .. }) => Arc::clone(function),
            Some(_) => {
                return args.pop().ok_or_else(|| plan_datafusion_err!("expected an argument"));
            }
            None => call.func,
        };
        let ours = function.inner();
        if let (Some(cast), [value]) = (ours.downcast_ref::<WrittenCast>(), args.as_slice()) {
            return self.cast(value.clone(), &self.current(&cast.to)?, cast.lenient, schema);
        }
        if ours.is::<EnumBound>() || ours.is::<EnumRange>() {
            return self.members_of_type(&function, args, schema);
        }
        let Some(enums) = args.iter().find_map(|arg| arg.enums.clone()) else {
            let expr = function.call(args.into_iter().map(|arg| arg.expr).collect());
            return Ok(match may_return_enums(&function).then(|| expr.to_field(schema)) {
                Some(Ok((_, field))) => Typed::marked(expr, &field),
                _ => Typed::plain(expr),
            });
        };
        if let (Some(convert), [value]) = (ours.downcast_ref::<Convert>(), args.as_slice()) {
            return self.cast(value.clone(), &plain_field(convert.to.clone()), false, schema);
        }
        if ours.is::<TypeName>() {
            return Ok(Typed::plain(lit(TypeName::of(&enums))));
        }
        if let Some(rule) = scalar_rule(&function) {
            let (args, value_type) = self.arguments(rule, function.name(), args, schema)?;
            let expr = function.call(args);
            let result = self.result(rule, value_type.as_ref(), expr.get_type(schema)?)?;
            return self.finish(expr, result, schema);
        }
        match function.name() {
            _ if self.registry.is_enum_aware(function.name()) => {
                with_marks(&function, args, schema)
            }
            _ if !is_builtin(&function) => Err(refusal(function.name(), &enums)),
            "arrow_typeof" | "arrow_metadata" | "arrow_field" => {
                with_marks(&function, args, schema)
            }
            "get_field" if args.iter().skip(1).all(|key| key.enums.is_none()) => {
                get_field(&function, args, schema)
            }
            "struct" => structure(&function, args, 1, schema),
            "named_struct" => structure(&function, args, 2, schema),
            "flatten" => flatten(&function, args, &enums, schema),
            "array_to_string" if args.iter().skip(1).all(|arg| arg.enums.is_none()) => {
                let labels = args.into_iter().map(|arg| Ok(self.labels(arg, schema)?.expr));
                Ok(Typed::plain(function.call(labels.collect::<Result<_>>()?)))
            }
            name => Err(refusal(name, &enums)),
        }
    }

    /// The plain arguments for a function that follows `rule`, and the common type of its values.
    pub(super) fn arguments(
        &self,
        rule: Rule,
        name: &str,
        args: Vec<Typed>,
        schema: &DFSchema,
    ) -> Result<(Vec<Expr>, Option<FieldRef>)> {
        let mut candidates = Vec::new();
        for (position, arg) in args.iter().enumerate().filter(|(_, arg)| !arg.is_null()) {
            match rule.role(position) {
                Role::Value => candidates.push(Candidate::of(arg, schema)?),
                Role::List => {
                    let list = Candidate::of(arg, schema)?;
                    match list_item(list.field.data_type()) {
                        Some(item) => candidates.push(list.with_field(item)),
                        None if arg.enums.is_some() => return Err(refusal(name, &list.field)),
                        None => {
                            return plan_err!(
                                "{name} takes a list, found {}",
                                list.field.data_type()
                            );
                        }
                    }
                }
                Role::Plain | Role::Opaque => {}
            }
        }
        let has_enums = candidates.iter().any(|one| has_enum(&one.field));
        let common = has_enums.then(|| common_type(&candidates, name)).transpose()?;

        let args = args.into_iter().enumerate().map(|(position, arg)| {
            let target = match (rule.role(position), &common) {
                (Role::Plain, _) => return arg.into_plain(name),
                (Role::Opaque, _) | (_, None) => return arg.into_codes(),
                (Role::Value, Some(common)) => Arc::clone(common),
                (Role::List, Some(common)) => list_of(common),
            };
            let arg = self.convert(arg, &target, schema)?;
            if rule.ordered { self.ranked(arg, schema)?.into_codes() } else { arg.into_codes() }
        });
        Ok((args.collect::<Result<_>>()?, common))
    }

    /// The type of a call's result, if it has enums. `plain` is the type that DataFusion derives.
    pub(super) fn result(
        &self,
        rule: Rule,
        value_type: Option<&FieldRef>,
        plain: DataType,
    ) -> Result<Option<Outcome>> {
        let Some(value_type) = value_type.filter(|field| has_enum(field)) else { return Ok(None) };
        let shape = |value: &FieldRef| match rule.result {
            Role::Value => Ok(Some(Arc::clone(value))),
            Role::List => with_item(&plain, value).map(Some),
            Role::Plain | Role::Opaque => Ok(None),
        };
        let computed =
            if rule.ordered { self.ranked_field(value_type)? } else { Arc::clone(value_type) };
        Ok(shape(&computed)?
            .zip(shape(value_type)?)
            .map(|(computed, wanted)| Outcome { computed, wanted }))
    }

    pub(super) fn finish(
        &self,
        expr: Expr,
        result: Option<Outcome>,
        schema: &DFSchema,
    ) -> Result<Typed> {
        match result {
            Some(Outcome { computed, wanted }) => {
                self.cast(Typed::codes(expr, &computed), &wanted, false, schema)
            }
            None => Ok(Typed::plain(expr)),
        }
    }

    /// `enum_first`, `enum_last` and `enum_range`.
    fn members_of_type(
        &self,
        function: &ScalarUDF,
        mut args: Vec<Typed>,
        schema: &DFSchema,
    ) -> Result<Typed> {
        self.unify(&mut args, function.name(), schema)?;
        let Some(enum_type) =
            args.first().map(Typed::enum_type).transpose()?.flatten().filter(|_| args.len() <= 2)
        else {
            return plan_err!("{} takes an enum, as in {0}(NULL::my_type)", function.name());
        };
        let codes = enum_type.codes();
        match function.inner().downcast_ref() {
            Some(EnumBound(Bound::First)) => Ok(Typed::member(codes.first().copied(), &enum_type)),
            Some(EnumBound(Bound::Last)) => Ok(Typed::member(codes.last().copied(), &enum_type)),
            None => {
                if args.len() == 1 {
                    args = vec![Typed::member(None, &enum_type); 2];
                }
                let range = call(
                    EnumRange(Some(enum_type)),
                    args.into_iter().map(|arg| arg.expr).collect::<Vec<_>>(),
                );
                Ok(Typed::marked(range.clone(), &range.to_field(schema)?.1))
            }
        }
    }
}

/// A result's type as a function computes it, perhaps in ranks, and as the user is to see it.
pub(super) struct Outcome {
    computed: FieldRef,
    wanted: FieldRef,
}

/// Calls a function that reads and returns the marks itself.
fn with_marks(function: &ScalarUDF, args: Vec<Typed>, schema: &DFSchema) -> Result<Typed> {
    let expr = function.call(args.into_iter().map(Typed::into_marked).collect());
    let field = expr.to_field(schema)?.1;
    Ok(Typed::marked(expr, &field))
}

fn get_field(function: &ScalarUDF, args: Vec<Typed>, schema: &DFSchema) -> Result<Typed> {
    if let Some(DataType::Map(entries, _)) = args[0].enums.as_deref().map(Field::data_type)
        && let DataType::Struct(key_and_value) = entries.data_type()
        && let Some(key) = key_and_value.first().filter(|key| has_enum(key))
    {
        return Err(refusal("a lookup in a map", key));
    }
    with_marks(function, args, schema)
}

/// `struct` and `named_struct`, whose every `step`th argument is a field's value.
fn structure(
    function: &ScalarUDF,
    args: Vec<Typed>,
    step: usize,
    schema: &DFSchema,
) -> Result<Typed> {
    let enums: Vec<_> =
        args.iter().skip(step - 1).step_by(step).map(|arg| arg.enums.clone()).collect();
    let expr = function.call(args.into_iter().map(Typed::into_codes).collect::<Result<_>>()?);
    let mut enums = enums.into_iter();
    let data_type = map_children(&expr.get_type(schema)?, |plain| {
        Ok::<_, crate::Error>(
            enums
                .next()
                .flatten()
                .map_or_else(|| Arc::clone(plain), |typed| in_place_of(plain, &typed)),
        )
    })?;
    Ok(Typed::codes(expr, &plain_field(data_type)))
}

fn flatten(
    function: &ScalarUDF,
    args: Vec<Typed>,
    enums: &FieldRef,
    schema: &DFSchema,
) -> Result<Typed> {
    let item = list_item(enums.data_type()).ok_or_else(|| refusal(function.name(), enums))?;
    let expr = function.call(args.into_iter().map(Typed::into_codes).collect::<Result<_>>()?);
    let field = with_item(&expr.get_type(schema)?, list_item(item.data_type()).unwrap_or(item))?;
    Ok(Typed::codes(expr, &field))
}

fn list_of(item: &Field) -> FieldRef {
    plain_field(DataType::List(Arc::new(item.clone().with_name("item").with_nullable(true))))
}

/// The same kind of list as `plain`, with items of the type `item`.
fn with_item(plain: &DataType, item: &FieldRef) -> Result<FieldRef> {
    if list_item(plain).is_none() {
        return Ok(list_of(item));
    }
    Ok(plain_field(map_children(plain, |own| Ok::<_, crate::Error>(in_place_of(own, item)))?))
}

fn in_place_of(plain: &Field, typed: &Field) -> FieldRef {
    Arc::new(typed.clone().with_name(plain.name()).with_nullable(plain.is_nullable()))
}
