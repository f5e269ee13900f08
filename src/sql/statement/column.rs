//! One column's type and default, and a change of them.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result, ScalarValue, internal_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast;

use crate::array::AnyEnumArray;
use crate::compute::{CodeRequest, Conversion};
use crate::sql::catalog::Registry;
use crate::sql::functions::Tag;
use crate::sql::lower::{followed_value, lower_constant};
use crate::sql::workarounds::declared_types::take_notes;
use crate::types::nested::{children, enums_as, enums_as_codes, has_enum};
use crate::types::{AnyEnum, Change};

/// The field for a SQL type, as the session's planners make it.
pub(super) fn field_of(state: &SessionState, sql_type: &ast::DataType) -> Result<FieldRef> {
    let null = Box::new(ast::Expr::value(ast::Value::Null));
    let cast = ast::Expr::Cast {
        kind: ast::CastKind::Cast,
        expr: null,
        data_type: sql_type.clone(),
        format: None,
    };
    match expr_of(state, cast, &DFSchema::empty())? {
        Expr::Cast(cast) => Ok(cast.field),
        other => internal_err!("expected a cast, found {other}"),
    }
}

pub(super) fn expr_of(state: &SessionState, expr: ast::Expr, columns: &DFSchema) -> Result<Expr> {
    let planned =
        state.create_logical_expr_from_sql_expr(ast::ExprWithAlias { expr, alias: None }, columns);
    take_notes();
    planned
}

/// The default of a column of type `old`. A constant is put through `change` and spelled with labels.
pub(super) fn checked_default(
    default: &Expr,
    old: &FieldRef,
    new: &FieldRef,
    change: impl FnOnce(&ArrayRef) -> crate::Result<ArrayRef>,
    registry: &Arc<Registry>,
) -> Result<Expr> {
    let check = || {
        let Some(value) = lower_constant(default.clone(), old, registry)? else {
            return followed_value(default.clone(), [old, new], registry);
        };
        let changed = Tag::new(old).apply(&value.to_array()?).and_then(|value| change(&value));
        let changed = changed.map_err(|error| error.map_row(|_| None))?;
        let labels =
            Conversion::try_new(new, &*enums_as(new, &DataType::Utf8)?)?.apply(&changed)?;
        Ok(lit(ScalarValue::try_from_array(&labels, 0)?))
    };
    check().map_err(|error: datafusion::common::DataFusionError| {
        error.context(format!("the default of column {}", old.name()))
    })
}

/// How the values of a column get from its old type to its new.
#[derive(Debug)]
pub(super) struct ColumnChange {
    pub(super) new: FieldRef,
    /// The changes of the enums in it, if it keeps its codes.
    pub(super) changes: Option<Vec<Change>>,
    step: Step,
}

#[derive(Debug)]
enum Step {
    Enum(Change),
    Retag(Tag),
    Cast(Conversion),
}

impl ColumnChange {
    /// `keeps_codes` says that the two types are versions of each other, whatever their names.
    pub(super) fn try_new(old: &FieldRef, new: FieldRef, keeps_codes: bool) -> crate::Result<Self> {
        let mut pairs = Vec::new();
        // Implicit codes are not the user's to match, so such a type is entered and left by label.
        let same_kind = |(old, new): &(AnyEnum, AnyEnum)| {
            keeps_codes
                || old == new
                || old.name().or(new.name()).is_none() && old.has_chosen_codes()
        };
        if !(has_enum(old) && pair_enums(old, &new, &mut pairs)? && pairs.iter().all(same_kind)) {
            return Ok(Self {
                step: Step::Cast(Conversion::try_new(old, &new)?.with_request(CodeRequest::Absent)),
                new,
                changes: None,
            });
        }
        let changes = pairs
            .into_iter()
            .map(|(old, new)| Change::try_new(old, new))
            .collect::<crate::Result<Vec<_>>>()?;
        let only_metadata = |change: &Change| {
            change.removed().next().is_none()
                && change.old_type().bits() == change.new_type().bits()
        };
        let step = match &changes[..] {
            _ if changes.iter().all(only_metadata) => Step::Retag(Tag::new(&new)),
            [change] if !old.data_type().is_nested() => Step::Enum(change.clone()),
            _ => Step::Cast(Conversion::try_new(&*enums_as_codes(old)?, &new)?),
        };
        Ok(Self { new, changes: Some(changes), step })
    }

    pub(super) fn apply(&self, values: &ArrayRef) -> crate::Result<ArrayRef> {
        match &self.step {
            Step::Enum(change) => AnyEnumArray::try_new(values, change.old_type())?.altered(change),
            Step::Retag(tag) => tag.apply(values),
            Step::Cast(conversion) => conversion.apply(values),
        }
    }

    pub(super) fn renamed(&self) -> impl Iterator<Item = (&str, &str)> {
        self.changes.iter().flatten().flat_map(Change::renamed)
    }
}

/// Collects the enums at the same places of two types, and says whether nothing else differs.
fn pair_enums(
    old: &Field,
    new: &Field,
    pairs: &mut Vec<(AnyEnum, AnyEnum)>,
) -> crate::Result<bool> {
    match (AnyEnum::from_field(old)?, AnyEnum::from_field(new)?) {
        (Some(old), Some(new)) => pairs.push((old, new)),
        (None, None) if !has_enum(old) => {
            return Ok(!has_enum(new) && old.data_type() == new.data_type());
        }
        (None, None) => {
            let (olds, news) = (children(old.data_type()), children(new.data_type()));
            let is_struct = matches!(old.data_type(), DataType::Struct(_));
            if olds.len() != news.len()
                || is_struct != matches!(new.data_type(), DataType::Struct(_))
            {
                return Ok(false);
            }
            for (old, new) in olds.into_iter().zip(news) {
                if is_struct && old.name() != new.name() || !pair_enums(old, new, pairs)? {
                    return Ok(false);
                }
            }
        }
        _ => return Ok(false),
    }
    Ok(true)
}
