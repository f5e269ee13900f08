//! Calls of scalar functions.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ExprSchemable, ScalarUDF, lit};

use super::Lowering;
use super::builtin::{Role, Rule, is_builtin, scalar_rule};
use super::common::{Candidate, common_type};
use super::detect::may_return_enums;
use super::nested::{as_labels_if_parameter, list_of, with_item};
use super::typed::{Typed, plain_field, refusal};
use crate::sql::functions::{
    Bound, CastMode, Convert, EnumBound, EnumRange, Position, Provisional, TypeName, WrittenCast,
    call,
};
use crate::types::AnyEnum;
use crate::types::nested::{has_enum, list_item};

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
            let mode = CastMode { lenient: cast.lenient, ..CastMode::CAST };
            return self.cast(value.clone(), &self.current(&cast.to)?, mode, schema);
        }
        if let (Some(convert), [value]) = (ours.downcast_ref::<Convert>(), args.as_slice()) {
            let to = plain_field(convert.to.clone());
            let converted = self.cast(value.clone(), &to, CastMode::BY_CODE, schema)?;
            return Ok(Typed { is_code: convert.to.is_integer(), ..converted });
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
        if let Some(name) = ours.downcast_ref::<TypeName>() {
            return Ok(Typed::plain(lit(name.of(&enums))));
        }
        if let (true, [value], Some(known)) =
            (ours.is::<Position>(), args.as_slice(), AnyEnum::from_field(&enums)?)
        {
            let ranks = self.cast(
                value.clone(),
                &Arc::new(known.ranks()?.field("", true)),
                CastMode::IMPLICIT,
                schema,
            )?;
            let ranks =
                self.cast(ranks, &plain_field(DataType::Int32), CastMode::BY_CODE, schema)?;
            return Ok(Typed::plain(ranks.expr - lit(i32::from(known.first_rank()))));
        }
        if is_builtin(&function)
            && let Some(value) = self.nested_call(&function, &args, schema)?
        {
            return Ok(value);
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
        let as_labels = |(position, arg): (usize, Typed)| match rule.role(position) {
            Role::List => arg.map(as_labels_if_parameter),
            _ => arg,
        };
        let args: Vec<_> = args.into_iter().enumerate().map(as_labels).collect();
        let mut candidates = Vec::new();
        for (position, arg) in args.iter().enumerate().filter(|(_, arg)| !arg.is_null()) {
            match rule.role(position) {
                Role::Value => candidates.push(Candidate::of(arg, schema)?),
                Role::List => {
                    let list = Candidate::of(arg, schema)?;
                    match list_item(list.field.data_type()) {
                        Some(_) => candidates.push(list.child(0)),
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
                self.cast(Typed::codes(expr, &computed), &wanted, CastMode::IMPLICIT, schema)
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
    pub(super) computed: FieldRef,
    pub(super) wanted: FieldRef,
}

/// Calls a function that reads and returns the marks itself.
fn with_marks(function: &ScalarUDF, args: Vec<Typed>, schema: &DFSchema) -> Result<Typed> {
    let expr = function.call(args.into_iter().map(Typed::into_marked).collect());
    let field = expr.to_field(schema)?.1;
    Ok(Typed::marked(expr, &field))
}
