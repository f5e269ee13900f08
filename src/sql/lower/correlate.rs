//! The conditions that tie a subquery to the query around it.
//!
//! DataFusion groups a subquery by the inner column of each equality, which has to be bare. So
//! where the two sides differ in type, it is the outer value that is converted.

use arrow::datatypes::Field;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, lit, try_cast};

use super::Lowering;
use super::members::unknown;
use super::typed::Typed;
use crate::sql::functions::{CastMode, EnumCast, Tag, as_call, call};
use crate::types::nested::{is_enum, is_text};

impl Lowering<'_> {
    /// The predicate of a filter, to which NULL and false are the same.
    pub(super) fn condition(&self, predicate: Expr, schema: &DFSchema) -> Result<Expr> {
        if self.outer.borrow().is_empty() {
            return self.predicate(predicate, schema);
        }
        let lowered = self.inner_condition(predicate, schema)?;
        // An empty set of codes. DataFusion folds a correlation away beside false, but not beside NULL.
        Ok(if split_conjunction(&lowered).contains(&&unknown()) { lit(false) } else { lowered })
    }

    fn inner_condition(&self, predicate: Expr, schema: &DFSchema) -> Result<Expr> {
        if !predicate.contains_outer() {
            return self.predicate(predicate, schema);
        }
        let conditions = split_conjunction_owned(predicate).into_iter().map(|condition| {
            let is_outer = |side: &Expr| side.contains_outer() && !side.any_column_refs();
            let (inner, outer) = match condition {
                Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
                    if is_outer(&right) =>
                {
                    (left, right)
                }
                Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
                    if is_outer(&left) =>
                {
                    (right, left)
                }
                other => return self.predicate(other, schema),
            };
            let (inner, outer) = (self.expr(*inner, schema)?, self.expr(*outer, schema)?);
            let as_anywhere = self.compare(inner.clone(), Operator::Eq, outer.clone(), schema)?;
            Ok(self.on_bare_column(inner, outer, schema)?.unwrap_or(as_anywhere))
        });
        Ok(conjunction(conditions.collect::<Result<Vec<_>>>()?).unwrap_or_default())
    }

    /// `column = value`, if `inner` is a column or one that was converted by label.
    fn on_bare_column(
        &self,
        inner: Typed,
        outer: Typed,
        schema: &DFSchema,
    ) -> Result<Option<Expr>> {
        let Some(outer) = self.as_type_of(&inner, outer, schema)? else { return Ok(None) };
        if let Expr::Column(_) = inner.expr {
            return Ok(Some(inner.expr.eq(outer.expr)));
        }
        let Some((cast, source)) = as_call::<EnumCast>(&inner.expr) else { return Ok(None) };
        if !has_labels(&cast.from) {
            return Ok(None);
        }
        let outer = self.cast(outer, &cast.from, CastMode::TRY_CAST, schema)?;
        self.on_bare_column(Typed::marked(source.clone(), &cast.from), outer, schema)
    }

    /// The value of `inner`'s type that equals `outer`, or NULL where there is none.
    fn as_type_of(&self, inner: &Typed, outer: Typed, schema: &DFSchema) -> Result<Option<Typed>> {
        let (to, from) = (inner.field(schema)?, outer.field(schema)?);
        Ok(Some(match (inner.enum_type()?, outer.enum_type()?) {
            _ if !has_labels(&to) || !has_labels(&from) => return Ok(None),
            (None, None) => outer,
            (Some(ours), Some(theirs))
                if ours != theirs && ours.name().is_none() && !ours.meets_by_label(&theirs) =>
            {
                let codes = try_cast(outer.expr, ours.storage_type());
                Typed::codes(call(Tag::opaque(ours.storage_type()), [codes]), &to)
            }
            (None, Some(_)) => self.cast(outer, &to, CastMode::CAST, schema)?,
            (Some(_), _) => self.cast(outer, &to, CastMode::TRY_CAST, schema)?,
        }))
    }
}

fn has_labels(field: &Field) -> bool {
    is_enum(field) || is_text(field.data_type())
}
