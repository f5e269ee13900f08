//! Putting values into columns of a given type.
//!
//! DataFusion's planner does so with casts to the storage type, which would turn `'7'` into code 7.
//! They are taken off again here.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, Projection};

use super::Lowering;
use super::expr::keeping_name;
use super::plan::columns_of;
use super::typed::{Typed, plain_field, refusal};
use crate::sql::functions::{Provisional, as_call};
use crate::types::AnyEnum;
use crate::types::nested::{children, has_enum, is_enum, short_type_name};

/// The target for a numeric `CAST` that the user wrote.
///
/// It equals the one that the planner would make, so plans stay as they are. Only its address
/// tells it from the target of a cast that the planner added.
pub(in crate::sql) fn explicit_number(data_type: &DataType) -> Option<&'static FieldRef> {
    use DataType::*;
    static FIELDS: LazyLock<[FieldRef; 10]> = LazyLock::new(|| {
        [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float32, Float64]
            .map(plain_field)
    });
    FIELDS.iter().find(|field| field.data_type() == data_type)
}

fn may_be_implicit(cast: &Cast, target: &DataType) -> bool {
    cast.field.data_type() == target
        && cast.field.metadata().is_empty()
        && !explicit_number(target).is_some_and(|explicit| Arc::ptr_eq(explicit, &cast.field))
}

/// Whether this is the cast that `INSERT` makes to an enum column, which has the column's name.
fn is_to_column(cast: &Cast, column: &Field) -> bool {
    is_enum(&cast.field) && cast.field.name() == column.name()
}

/// Takes off the casts that the planner may have added to reach `target`.
pub(super) fn without_implicit_casts(expr: Expr, target: &DataType) -> Expr {
    match expr {
        // Binding parameters casts the cells of `VALUES` once more, perhaps to a wider number.
        Expr::Cast(cast) if may_be_implicit(&cast, target) => match *cast.expr {
            Expr::Cast(inner)
                if target.is_integer()
                    && matches!(inner.field.data_type(), DataType::Int8 | DataType::Int16) =>
            {
                let storage = inner.field.data_type().clone();
                without_implicit_casts(Expr::Cast(inner), &storage)
            }
            inner => inner,
        },
        other => other,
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
        self.cast(value, target, false, schema)
    }

    /// Lowers a query for `INSERT` or `UPDATE`, with a column for each of `targets`.
    pub(super) fn assign_columns(
        &self,
        plan: LogicalPlan,
        targets: &[FieldRef],
    ) -> Result<LogicalPlan> {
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
        let bare = |index: usize, expr: Expr| match expr {
            Expr::Cast(cast) if is_to_column(&cast, &targets[index]) => *cast.expr,
            other => without_implicit_casts(other, planned.field(index).data_type()),
        };
        let input = match input {
            LogicalPlan::Values(values) => {
                let target_of = |column: &Expr| {
                    let mut sources = exprs
                        .iter()
                        .enumerate()
                        .map(|(index, expr)| bare(index, expr.clone().unalias()));
                    sources
                        .position(|source| source == *column)
                        .map(|index| Arc::clone(&targets[index]))
                };
                let targets: Vec<_> = columns_of(&values.schema).iter().map(target_of).collect();
                self.values(values, &targets)?
            }
            other => self.plan(other)?,
        };
        let schema = input.schema();
        let columns = exprs.into_iter().zip(targets).enumerate().map(|(index, (expr, target))| {
            keeping_name(expr, |expr| {
                let value = self.expr(bare(index, expr.clone()), schema)?;
                if !is_table {
                    check_recursive_step(&value, &bare(index, expr.clone()), target, schema)?;
                }
                let is_plain = value.enums.is_none() && !has_enum(target);
                Ok(match AnyEnum::from_field(target)? {
                    // As planned, since the cast may be to someone else's extension type.
                    None if is_plain && planned.field(index).data_type() == target.data_type() => {
                        self.expr(expr, schema)?.expr.cast_to(target.data_type(), schema)?
                    }
                    // Only for a column that was left out does the planner cast a bare NULL.
                    Some(enum_type)
                        if matches!(&expr, Expr::Cast(cast) if is_to_column(cast, target))
                            && value.is_null()
                            && !target.is_nullable() =>
                    {
                        Typed::member(Some(enum_type.default_member().1), &enum_type).into_marked()
                    }
                    _ => self.assign(value, target, schema)?.into_marked(),
                })
            })
        });
        let columns = columns.collect::<Result<_>>()?;
        Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(input))?))
    }

    /// Lowers a whole plan, which may be that of `CREATE TABLE t (e Enum8(...)) AS ...`.
    ///
    /// The planner leaves only the storage of the declared types in it, as a projection that casts
    /// every column. `VALUES` still has the enums in its schema; for a query they are lost.
    pub(super) fn with_declared_types(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let LogicalPlan::Projection(Projection { expr, input, schema, .. }) = &plan else {
            return self.plan(plan);
        };
        let sources = columns_of(input.schema());
        let is_declared = |((expr, source), field): ((&Expr, &Expr), &FieldRef)| match expr {
            Expr::Alias(alias) if let Expr::Cast(cast) = &*alias.expr => {
                may_be_implicit(cast, field.data_type()) && *cast.expr == *source
            }
            _ => false,
        };
        if matches!(**input, LogicalPlan::TableScan(_))
            || expr.len() != sources.len()
            || !expr.iter().zip(&sources).zip(schema.fields()).all(is_declared)
        {
            return self.plan(plan);
        }
        let mut targets = schema.fields().to_vec();
        for (target, source) in targets.iter_mut().zip(input.schema().fields()) {
            if !is_enum(source) || source.data_type() != target.data_type() {
                continue;
            }
            if !matches!(**input, LogicalPlan::Values(_)) {
                return plan_err!(
                    "the enum in column {} would become a plain number; run CREATE TABLE with a column list \
                     through arrow_enum::sql::execute, or use toInt8 or toInt16 for the code",
                    target.name()
                );
            }
            *target = Arc::new(Field::clone(source).with_name(target.name()));
        }
        match **input {
            LogicalPlan::Values(_) => self.assign_columns(plan, &targets),
            _ => self.plan(plan),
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
            "a recursive CTE begins with {} and goes on with {found}",
            short_type_name(target)
        )
    }
}

/// A code goes into a column of numbers only where the user asked for it.
fn check_no_code_leaks(from: &Field, target: &Field) -> Result<()> {
    if is_enum(from) && !is_enum(target) && target.data_type().is_numeric() {
        return Err(refusal(format!("a column of type {}", target.data_type()), from));
    }
    let targets = children(target.data_type());
    children(from.data_type()).into_iter().try_for_each(|child| {
        let counterpart =
            targets.iter().find(|other| targets.len() == 1 || other.name() == child.name());
        counterpart.map_or(Ok(()), |other| check_no_code_leaks(child, other))
    })
}
