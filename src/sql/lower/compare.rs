//! Comparisons, `BETWEEN` and `IN` lists.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::utils::disjunction;
use datafusion::logical_expr::{Between, Expr, Operator, binary_expr, cast, col, lit, not};

use super::Lowering;
use super::common::{Candidate, common_type};
use super::members::{LABEL, decoded, for_each_member, member_filter, unknown};
use super::typed::{Typed, code_literal, untagged};
use crate::error::Error;
use crate::sql::functions::{EnumKey, Tag, call};
use crate::types::nested::{children, has_enum, is_enum, is_text, short_type_name};

pub(super) fn is_comparison(op: Operator) -> bool {
    use Operator::*;
    is_ordering(op) || matches!(op, Eq | NotEq | IsDistinctFrom | IsNotDistinctFrom)
}

pub(super) fn is_ordering(op: Operator) -> bool {
    matches!(op, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq)
}

const EITHER_ORDER: &str = "either the enum's order or the strings' could be meant; \
                            cast the strings to the enum, or use toString";

impl Lowering<'_> {
    pub(super) fn compare(
        &self,
        left: Typed,
        op: Operator,
        right: Typed,
        schema: &DFSchema,
    ) -> Result<Expr> {
        if let Some(swapped) = op.swap()
            && left.enums.is_none()
            && matches!(left.expr, Expr::Literal(..))
            && (right.enums.is_some() || decoded(&right).is_some())
        {
            return self.compare(right, swapped, left, schema);
        }
        let passes_nulls = !matches!(op, Operator::IsDistinctFrom | Operator::IsNotDistinctFrom);
        if passes_nulls
            && right.enums.is_none()
            && let Some(value) = decoded(&left)
            && let Some(filter) =
                for_each_member(&value, &right, binary_expr(col(LABEL), op, right.expr.clone()))?
        {
            return Ok(filter);
        }
        // Out of code order, a range is a set of codes, which pruning can still use.
        if let Some(enum_type) =
            left.enum_type()?.filter(|known| is_ordering(op) && !known.is_in_code_order())
            && let Some(Some(bound)) = constant_label(&right)
        {
            let bound = enum_type.try_position_of(&bound)?;
            let (before, rest) = enum_type.codes().split_at(bound);
            let codes = match op {
                Operator::Lt => before,
                Operator::LtEq => &enum_type.codes()[..=bound],
                Operator::Gt => &rest[1..],
                _ => rest,
            };
            return Ok(member_filter(left.expr, &enum_type, codes.to_vec()));
        }
        let (left, right) = self.comparable(left, right, is_ordering(op), schema)?;
        Ok(binary_expr(left, op, right))
    }

    /// Two plain expressions that compare as the values do, for equality or, if `ordered`, order.
    pub(super) fn comparable(
        &self,
        left: Typed,
        right: Typed,
        ordered: bool,
        schema: &DFSchema,
    ) -> Result<(Expr, Expr)> {
        self.comparable_across([(left, schema), (right, schema)], ordered)
    }

    /// As [`comparable`](Self::comparable), for values of different inputs.
    pub(super) fn comparable_across(
        &self,
        sides: [(Typed, &DFSchema); 2],
        ordered: bool,
    ) -> Result<(Expr, Expr)> {
        let [(left, left_schema), (right, right_schema)] = sides;
        if left.enums.is_none() && right.enums.is_none() {
            return Ok(match (&left.expr, &right.expr) {
                (Expr::Literal(..), _) | (_, Expr::Literal(..)) => {
                    (untagged(left.expr), untagged(right.expr))
                }
                _ => (left.expr, right.expr),
            });
        }
        let candidates = [Candidate::of(&left, left_schema)?, Candidate::of(&right, right_schema)?];
        let incomparable = |reason| {
            let [left, right] = candidates.each_ref().map(|one| short_type_name(&one.field));
            Err(Error::Incomparable { left, right, reason }.into())
        };
        let is_string_column = |one: &Candidate| !one.constant && is_text(one.field.data_type());
        let is_label =
            |one: &Candidate| is_text(one.field.data_type()) || one.field.data_type().is_null();
        match (left.enum_type()?, right.enum_type()?) {
            (Some(ours), Some(theirs)) if ours.meets_by_label(&theirs) => {
                let common = Arc::new(ours.compared_as(&theirs, ordered)?.field("", true));
                let side = |value, schema| self.convert(value, &common, schema)?.into_codes();
                return Ok((side(left, left_schema)?, side(right, right_schema)?));
            }
            (Some(ours), Some(theirs)) if ours.name().is_none() && theirs.name().is_none() => {
                // A filter on one column would be applied to the other, whose codes it does not know.
                let is_literal =
                    [&left, &right].iter().any(|side| matches!(side.expr, Expr::Literal(..)));
                if ordered || is_literal || ours == theirs || ours.bits() != theirs.bits() {
                    return Ok((left.expr, right.expr));
                }
                return Ok((call(Tag::opaque(ours.storage_type()), [left.expr]), right.expr));
            }
            (Some(ours), Some(theirs)) if ours.name() != theirs.name() => {
                return incomparable("a named enum type compares only with itself");
            }
            (Some(_), Some(_)) => {}
            (Some(enum_type), None) | (None, Some(enum_type)) => {
                if candidates.iter().any(is_string_column) {
                    let key = |value: Typed| match value.enums {
                        Some(_) => cast(value.expr, EnumKey::DATA_TYPE),
                        None => call(EnumKey(enum_type.clone()), [value.expr]),
                    };
                    return if ordered {
                        incomparable(EITHER_ORDER)
                    } else {
                        Ok((key(left), key(right)))
                    };
                }
                if !candidates.iter().any(is_label) {
                    return incomparable(
                        "an enum compares with labels and other enums; use toInt8 or toInt16 for its code",
                    );
                }
            }
            (None, None) => {}
        }
        let common = common_type(&candidates, "a comparison")?;
        if ordered && candidates.iter().any(|one| becomes_text(&one.field, &common)) {
            return incomparable(EITHER_ORDER);
        }
        let side = |value, schema| {
            let value = self.convert(value, &common, schema)?;
            if ordered { self.ranked(value, schema)?.into_codes() } else { value.into_codes() }
        };
        Ok((side(left, left_schema)?, side(right, right_schema)?))
    }

    pub(super) fn between(&self, between: Between, schema: &DFSchema) -> Result<Expr> {
        let Between { expr, negated, low, high } = between;
        let [value, low, high] =
            [self.expr(*expr, schema)?, self.expr(*low, schema)?, self.expr(*high, schema)?];
        if [&value, &low, &high].iter().all(|operand| operand.enums.is_none()) {
            let [expr, low, high] =
                [value, low, high].map(|operand| Box::new(untagged(operand.expr)));
            return Ok(Expr::Between(Between { expr, negated, low, high }));
        }
        // As one set, since DataFusion would not see that two have no code in common.
        if let Some(enum_type) = value.enum_type()?.filter(|known| !known.is_in_code_order())
            && let (Some(Some(low)), Some(Some(high))) =
                (constant_label(&low), constant_label(&high))
        {
            let range = enum_type.try_position_of(&low)?..=enum_type.try_position_of(&high)?;
            let codes = enum_type.codes().get(range).unwrap_or_default();
            return Ok(negate(member_filter(value.expr, &enum_type, codes.to_vec()), negated));
        }
        let from = self.compare(value.clone(), Operator::GtEq, low, schema)?;
        Ok(negate(from.and(self.compare(value, Operator::LtEq, high, schema)?), negated))
    }

    pub(super) fn in_list(&self, list: InList, schema: &DFSchema) -> Result<Expr> {
        let value = self.expr(*list.expr, schema)?;
        let items = list
            .list
            .into_iter()
            .map(|item| self.expr(item, schema))
            .collect::<Result<Vec<_>>>()?;
        let labels = || items.iter().map(constant_label).collect::<Option<Vec<_>>>();

        // `toString(e) IN (...)` is the lenient form, where a non-member matches nothing.
        let lenient = decoded(&value);
        if let Some(enum_value) = lenient.as_ref().or(Some(&value))
            && let Some(enum_type) = enum_value.enum_type()?
            && let Some(labels) = labels()
        {
            let codes = labels.iter().flatten().filter_map(|label| match lenient {
                Some(_) => enum_type.code_of(label).map(Ok),
                None => Some(enum_type.try_code_of(label)),
            });
            let codes: Vec<_> = codes.collect::<Result<_, _>>()?;
            // In this form DataFusion sees that no row passes.
            if list.negated && labels.contains(&None) {
                let codes = codes.into_iter().map(Some).chain([None]);
                let codes = codes.map(|code| code_literal(code, &enum_type));
                return Ok(enum_value.expr.clone().in_list(codes.collect(), true));
            }
            let filter = member_filter(enum_value.expr.clone(), &enum_type, codes);
            let filter = if labels.contains(&None) { filter.or(unknown()) } else { filter };
            return Ok(negate(filter, list.negated));
        }
        if value.enums.is_none() && items.iter().all(|item| item.enums.is_none()) {
            let items: Vec<_> = items.into_iter().map(|item| item.expr).collect();
            let is_constant = items.iter().all(|item| matches!(item, Expr::Literal(..)));
            let value = if is_constant { untagged(value.expr) } else { value.expr };
            return Ok(value.in_list(items, list.negated));
        }
        let pairs = match self.against_all(&value, items, schema)? {
            Against::One(left, rights) => return Ok(left.in_list(rights, list.negated)),
            Against::Each(pairs) => pairs,
        };
        if value.expr.is_volatile() {
            return plan_err!("IN on a volatile enum takes a list of one kind");
        }
        let any = disjunction(pairs.into_iter().map(|(left, right)| left.eq(right)));
        Ok(negate(any.unwrap_or(lit(false)), list.negated))
    }

    /// Makes a value comparable with several others. It is written once if it can be, as a copy for
    /// each would double with every level of nesting.
    pub(super) fn against_all(
        &self,
        value: &Typed,
        others: Vec<Typed>,
        schema: &DFSchema,
    ) -> Result<Against> {
        let pairs =
            others.iter().map(|other| self.comparable(value.clone(), other.clone(), false, schema));
        let pairs = pairs.collect::<Result<Vec<_>>>()?;
        let rights = pairs.iter().map(|(_, right)| right.clone());
        if let Some((left, _)) = pairs.first()
            && pairs.iter().all(|pair| pair.0 == *left)
        {
            return Ok(Against::One(left.clone(), rights.collect()));
        }
        let (Some(own), false) = (value.enum_type()?, matches!(value.expr, Expr::Column(_))) else {
            return Ok(Against::Each(pairs));
        };
        let as_key = |codes: Expr| cast(codes, EnumKey::DATA_TYPE);
        let key = as_key(value.expr.clone());
        if pairs
            .iter()
            .all(|(left, _)| *left == key || untagged(left.clone()) == untagged(value.expr.clone()))
        {
            return Ok(Against::One(key, rights.map(as_key).collect()));
        }
        // Labels decide, unless two inline types meet by code.
        for theirs in others.iter().map(Typed::enum_type) {
            if theirs?.is_some_and(|theirs| theirs != own && !own.meets_by_label(&theirs)) {
                return Ok(Against::Each(pairs));
            }
        }
        let label = |value: Typed| Ok(self.labels(value, schema)?.expr);
        Ok(Against::One(
            label(value.clone())?,
            others.into_iter().map(label).collect::<Result<_>>()?,
        ))
    }
}

pub(super) enum Against {
    One(Expr, Vec<Expr>),
    /// The value in another form for each of the others.
    Each(Vec<(Expr, Expr)>),
}

fn negate(expr: Expr, negated: bool) -> Expr {
    if negated { not(expr) } else { expr }
}

/// The text of a constant string, or `Some(None)` for NULL.
fn constant_label(value: &Typed) -> Option<Option<String>> {
    if value.is_null() {
        return Some(None);
    }
    let constant = value.constant().filter(|_| value.enums.is_none())?;
    Some(constant.try_as_str()?.map(Into::into))
}

/// Whether an enum in `field` is a string in `common`.
fn becomes_text(field: &FieldRef, common: &FieldRef) -> bool {
    if is_enum(field) || !has_enum(field) {
        return is_enum(field) && !is_enum(common);
    }
    let is_struct = matches!(field.data_type(), DataType::Struct(_));
    children(field.data_type()).into_iter().any(|child| {
        let mut counterparts = children(common.data_type()).into_iter();
        counterparts
            .any(|other| (!is_struct || other.name() == child.name()) && becomes_text(child, other))
    })
}
