//! Putting values into columns of a given type.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, Projection};

use super::Lowering;
use super::plan::typed_projection;
use super::typed::{Typed, refusal};
use crate::sql::functions::{CastMode, Convert, Provisional, as_call};
use crate::sql::logical_tools::columns_of;
use crate::sql::workarounds::declared_types::casts_every_column;
use crate::sql::workarounds::implicit_casts::without_implicit_casts;
use crate::types::AnyEnum;
use crate::types::nested::{children, has_enum, is_enum, map_parts, short_type_name};

/// Whether this is the cast that `INSERT` makes to an enum column, which has the column's name.
fn is_to_column(cast: &Cast, column: &Field) -> bool {
    is_enum(&cast.field) && cast.field.name() == column.name()
}

/// Whether a value over the rows of `input` is a call of `toInt16` or its kin, or a column of them.
fn is_code(value: &Expr, input: &LogicalPlan) -> bool {
    match (value, input) {
        (Expr::Alias(alias), _) => is_code(&alias.expr, input),
        (Expr::Column(column), LogicalPlan::Projection(below)) => {
            let place = below.schema.maybe_index_of_column(column);
            place.is_some_and(|place| is_code(&below.expr[place], &below.input))
        }
        (Expr::Column(_), LogicalPlan::Sort(_) | LogicalPlan::Limit(_)) => {
            is_code(value, input.inputs()[0])
        }
        _ => as_call::<Convert>(value).is_some_and(|(convert, _)| convert.to.is_integer()),
    }
}

impl Lowering<'_> {
    /// The value as a column of type `target` stores it.
    pub(super) fn assign(
        &self,
        value: Typed,
        target: &FieldRef,
        schema: &DFSchema,
    ) -> Result<Typed> {
        match &value.enums {
            Some(field) => check_no_code_leaks(field, target)?,
            None if !has_enum(target) => {
                return Ok(Typed::plain(value.expr.cast_to(target.data_type(), schema)?));
            }
            None => {}
        }
        self.cast(value, target, CastMode::IMPLICIT, schema)
    }

    /// Lowers a query for `INSERT` or `UPDATE`, with a column for each of `targets`.
    pub(super) fn assign_columns(
        &self,
        plan: LogicalPlan,
        targets: &[FieldRef],
    ) -> Result<LogicalPlan> {
        self.is_written.set(true);
        self.assign_columns_as(plan, targets, true)
    }

    /// The targets are a table's columns, or else those of a recursive CTE.
    pub(super) fn assign_columns_as(
        &self,
        plan: LogicalPlan,
        targets: &[FieldRef],
        is_table: bool,
    ) -> Result<LogicalPlan> {
        let planned = Arc::clone(plan.schema());
        if planned.fields().len() != targets.len() {
            return plan_err!(
                "expected {} columns, found {}",
                targets.len(),
                planned.fields().len()
            );
        }
        let (exprs, input) = match plan {
            LogicalPlan::Projection(Projection { expr, input, .. }) => {
                (expr, Arc::unwrap_or_clone(input))
            }
            other => (columns_of(&planned), other),
        };
        // The planner's casts are to the types that the table had then.
        let bare = exprs.iter().enumerate().map(|(index, expr)| match expr.clone().unalias() {
            Expr::Cast(cast) if is_to_column(&cast, &targets[index]) => Ok(*cast.expr),
            other => without_implicit_casts(other, planned.field(index).data_type()),
        });
        let bare = bare.collect::<Result<Vec<_>>>()?;
        let are_codes: Vec<_> = bare.iter().map(|value| is_code(value, &input)).collect();
        let input = match input {
            LogicalPlan::Values(values) => {
                let target_of = |column: &Expr| {
                    Some(Arc::clone(&targets[bare.iter().position(|source| source == column)?]))
                };
                let targets: Vec<_> = columns_of(&values.schema).iter().map(target_of).collect();
                self.values(values, &targets)?
            }
            other => self.plan(other)?,
        };
        let schema = input.schema();
        let columns = exprs.into_iter().zip(bare).zip(targets).zip(planned.fields());
        let columns = columns.zip(are_codes).map(|((((expr, bare), target), planned), is_code)| {
            Typed::column(expr, |expr| {
                let value = Typed { is_code, ..self.expr(bare.clone(), schema)? };
                if !is_table {
                    check_recursive_step(&value, &bare, target, schema)?;
                }
                let is_plain = value.enums.is_none() && !has_enum(target);
                Ok(match AnyEnum::from_field(target)? {
                    // As planned, since the cast may be to someone else's extension type.
                    None if is_plain && planned.data_type() == target.data_type() => Typed::plain(
                        self.expr(expr, schema)?.expr.cast_to(target.data_type(), schema)?,
                    ),
                    // Only for a column that was left out does the planner cast a bare NULL.
                    Some(enum_type)
                        if matches!(&expr, Expr::Cast(cast) if is_to_column(cast, target))
                            && value.is_null()
                            && !target.is_nullable() =>
                    {
                        Typed::member(Some(enum_type.default_member().1), &enum_type)
                    }
                    _ => self.assign(value, target, schema)?,
                })
            })
        });
        typed_projection(columns.collect::<Result<_>>()?, input.clone())
    }

    /// Lowers a whole query. It may be that of `CREATE TABLE t (e Enum8(...)) AS ...`, planned
    /// earlier or elsewhere, of whose declared types only the storage is left.
    pub(super) fn query(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let columns = casts_every_column(&plan).into_iter();
        let mut columns =
            columns.flat_map(|top| top.schema.fields().iter().zip(top.input.schema().fields()));
        match columns.find(|(to, from)| is_enum(from) && from.data_type() == to.data_type()) {
            Some((column, _)) => plan_err!(
                "the enum in column {} would become a plain number; run CREATE TABLE with a column list \
                 through arrow_enum::sql::execute, or use toInt8 or toInt16 for the code",
                column.name()
            ),
            None => self.plan(plan),
        }
    }
}

/// Unlike a table, a recursive CTE takes no number for an enum, and casts nothing else freely.
fn check_recursive_step(
    value: &Typed,
    written: &Expr,
    target: &FieldRef,
    schema: &DFSchema,
) -> Result<()> {
    if value.enums.is_some() || value.is_null() {
        return Ok(());
    }
    let (found, expected) = (value.expr.get_type(schema)?, target.data_type());
    let fits = match as_call::<Provisional>(written) {
        _ if is_enum(target) => !found.is_numeric(),
        // The planner has not checked a column whose type was hidden from it.
        Some(_) => {
            found == *expected
                || has_enum(target)
                || found.is_string() && expected.is_string()
                || found.is_integer() && expected.is_integer()
        }
        None => true,
    };
    if fits {
        Ok(())
    } else {
        plan_err!(
            "the first part of a recursive CTE has the type {}, but its recursive part has {found}",
            short_type_name(target)
        )
    }
}

/// A code goes into a column of numbers only where the user asked for it.
fn check_no_code_leaks(from: &Field, target: &Field) -> Result<()> {
    if is_enum(from) && !is_enum(target) && target.data_type().is_numeric() {
        return Err(refusal(format!("a column of type {}", target.data_type()), from));
    }
    if let Some((from, to)) = map_parts(from.data_type()).zip(map_parts(target.data_type())) {
        return from.into_iter().zip(to).try_for_each(|(from, to)| check_no_code_leaks(from, to));
    }
    let targets = children(target.data_type());
    children(from.data_type()).into_iter().try_for_each(|child| {
        let counterpart =
            targets.iter().find(|other| targets.len() == 1 || other.name() == child.name());
        counterpart.map_or(Ok(()), |other| check_no_code_leaks(child, other))
    })
}
