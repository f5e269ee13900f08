//! Predicates on labels, worked out once for each member and then run on codes.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, StringViewArray};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, col, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::create_physical_expr;

use super::Lowering;
use super::typed::{Typed, code_literal};
use crate::sql::functions::{Codes, EnumCast, MemberOf, as_call, call};
use crate::sql::logical_tools::map_children;
use crate::types::AnyEnum;
use crate::types::nested::is_enum;

/// DataFusion prunes by an `IN` list of up to this many values.
const MAX_LISTED: usize = 20;

pub(super) fn is_pattern(expr: &Expr) -> bool {
    use Operator::*;
    match expr {
        Expr::Like(_) | Expr::SimilarTo(_) => true,
        Expr::BinaryExpr(BinaryExpr { op, .. }) => matches!(
            op,
            RegexMatch
                | RegexIMatch
                | RegexNotMatch
                | RegexNotIMatch
                | LikeMatch
                | ILikeMatch
                | NotLikeMatch
                | NotILikeMatch
        ),
        _ => false,
    }
}

/// The enum whose labels these are, if the value is `toString(e)` or a cast like it.
pub(super) fn decoded(value: &Typed) -> Option<Typed> {
    as_call::<EnumCast>(&value.expr)
        .filter(|(cast, _)| {
            is_enum(&cast.from) && cast.to.data_type().is_string() && !cast.mode.lenient
        })
        .map(|(cast, codes)| Typed::codes(codes.clone(), &cast.from))
}

impl Lowering<'_> {
    /// `LIKE`, `SIMILAR TO` and regular expressions match labels.
    pub(super) fn pattern(&self, expr: Expr, schema: &DFSchema) -> Result<Expr> {
        let mut operands = Vec::new();
        let template = map_children(expr, |operand| {
            operands.push(self.expr(operand, schema)?);
            Ok(Expr::default())
        })?;
        let with_operands = |subject: Expr, pattern: Expr| {
            let mut operands = [subject, pattern].into_iter();
            map_children(template.clone(), |_| Ok(operands.next().unwrap_or_default()))
        };
        let [subject, pattern] =
            datafusion::common::utils::take_function_args("a pattern match", operands)?;
        let pattern = Typed::plain(pattern.into_plain("the pattern of a match")?);
        let subject = match subject.enum_type()? {
            Some(_) => self.labels(subject, schema)?,
            None => Typed::plain(subject.into_plain("a pattern match")?),
        };
        if let Some(value) = decoded(&subject) {
            let per_label = with_operands(col(LABEL), pattern.expr.clone())?;
            if let Some(filter) = for_each_member(&value, &pattern, per_label)? {
                return Ok(filter);
            }
        }
        with_operands(subject.expr, pattern.expr)
    }
}

/// Runs a `predicate` of the column [`LABEL`] on each member, and tests codes against the result.
///
/// It gives `None` unless its `other` operand is constant text and no label gives NULL.
pub(super) fn for_each_member(
    value: &Typed,
    other: &Typed,
    predicate: Expr,
) -> Result<Option<Expr>> {
    let is_text = other.constant().is_some_and(|value| value.try_as_str().is_some());
    let Some(enum_type) = value.enum_type()?.filter(|_| is_text) else {
        return Ok(None);
    };
    let labels = RecordBatch::try_from_iter([(
        LABEL,
        Arc::new(StringViewArray::from_iter_values(enum_type.labels())) as _,
    )])?;
    let schema = DFSchema::try_from(labels.schema())?;
    let predicate =
        ExprSimplifier::new(SimplifyContext::builder().build()).coerce(predicate, &schema)?;
    let predicate = create_physical_expr(
        &predicate,
        &schema,
        &ExecutionProps::new(),
        &PhysicalPlanningContext::default(),
    )?;
    let results = predicate.evaluate(&labels)?.into_array(labels.num_rows())?;
    let Some(results) = results.as_boolean_opt().filter(|results| results.null_count() == 0) else {
        return Ok(None);
    };
    let codes = results.values().set_indices().map(|position| enum_type.codes()[position]);
    Ok(Some(member_filter(value.expr.clone(), &enum_type, codes.collect())))
}

pub(super) const LABEL: &str = "label";

pub(super) fn unknown() -> Expr {
    lit(ScalarValue::Boolean(None))
}

/// Whether `value` is one of `codes`, in a form that DataFusion can prune by. NULL gives NULL.
pub(super) fn member_filter(value: Expr, enum_type: &AnyEnum, codes: Vec<i16>) -> Expr {
    let codes = Codes::new(codes);
    let literal = |&code: &i16| code_literal(Some(code), enum_type);
    match codes.sorted() {
        [] => value.is_null().and(unknown()),
        [code] => value.eq(literal(code)),
        few if few.len() <= MAX_LISTED => value.in_list(few.iter().map(literal).collect(), false),
        [first, .., last] => {
            let bounds = matches!(value, Expr::Column(_))
                .then(|| value.clone().between(literal(first), literal(last)));
            bounds.into_iter().fold(call(MemberOf(codes), [value]), |test, bounds| bounds.and(test))
        }
    }
}
