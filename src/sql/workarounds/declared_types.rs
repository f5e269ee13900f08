//! The types in `CREATE TABLE t (e <enum>) AS ...` through plain `ctx.sql`.
//!
//! The planner keeps only their storage, as a projection that casts every column. No hook sees
//! both the declaration and the plan. But `ctx.sql` looks the tables up, plans the types and
//! analyzes the query on one thread with no pause, so each hook leaves a note for the next.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use arrow::datatypes::{Field, FieldRef};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use super::implicit_casts::{may_be_implicit, written_number};
use crate::sql::logical_tools::columns_of;
use crate::types::nested::is_enum;

#[derive(Default)]
pub(in crate::sql) struct Notes {
    /// As the name of a new table is.
    has_missed_a_table: bool,
    /// Each enum and number type in the order of planning. A cast keeps its field alive, and a
    /// declaration copies it.
    types: Vec<(Field, Weak<Field>)>,
    /// Types to come that lie inside a list or a struct, where they are not lost.
    nested: usize,
}

thread_local! {
    static NOTES: RefCell<Notes> = RefCell::default();
}

/// The most types noted, for a program that plans expressions and never a statement.
const MAX_TYPES: usize = 1 << 14;

/// A statement begins with its lookups.
pub(in crate::sql) fn note_lookup() {
    NOTES.with_borrow_mut(|notes| {
        if !notes.types.is_empty() {
            *notes = Notes::default();
        }
    });
}

pub(in crate::sql) fn note_missed_table() {
    NOTES.with_borrow_mut(|notes| notes.has_missed_a_table = true);
}

/// A type with this many enums and numbers inside, each of which is planned next.
pub(in crate::sql) fn note_nested(types: usize) {
    NOTES.with_borrow_mut(|notes| notes.nested = notes.nested.max(types));
}

pub(in crate::sql) fn note_type(field: &FieldRef) {
    NOTES.with_borrow_mut(|notes| match notes.nested.checked_sub(1) {
        Some(left) => notes.nested = left,
        None if notes.types.len() == MAX_TYPES => {}
        None => notes.types.push((Field::clone(field), Arc::downgrade(field))),
    });
}

pub(in crate::sql) fn take_notes() -> Notes {
    NOTES.take()
}

/// The projection, if the plan is shaped as the planner shapes the query of a table with columns.
pub(in crate::sql) fn casts_every_column(plan: &LogicalPlan) -> Option<&Projection> {
    let LogicalPlan::Projection(projection) = plan else { return None };
    let Projection { expr, input, schema, .. } = projection;
    let is_declared = |((expr, source), field): ((&Expr, Expr), &FieldRef)| match expr {
        Expr::Alias(alias) if let Expr::Cast(cast) = &*alias.expr => {
            may_be_implicit(cast, field.data_type()) && *cast.expr == source
        }
        _ => false,
    };
    (!matches!(**input, LogicalPlan::TableScan(_))
        && expr.len() == input.schema().fields().len()
        && expr.iter().zip(columns_of(input.schema())).zip(schema.fields()).all(is_declared))
    .then_some(projection)
}

impl Notes {
    /// The declared columns, if `plan` is the query of a new table that has them.
    pub(in crate::sql) fn columns_of(self, plan: &LogicalPlan) -> Result<Option<Vec<FieldRef>>> {
        let Some(Projection { input, schema, .. }) = casts_every_column(plan) else {
            return Ok(None);
        };
        let planned = schema.fields().iter();
        // `VALUES` has the declaration in its schema.
        if let LogicalPlan::Values(values) = &**input {
            let declared = planned.zip(values.schema.fields()).map(|(planned, declared)| {
                let is_cast = planned.data_type() != declared.data_type();
                Arc::clone(if is_cast { planned } else { declared })
            });
            return Ok(Some(declared.collect()));
        }
        let is_declared =
            |(field, held): &(Field, Weak<Field>)| is_enum(field) && held.strong_count() == 0;
        let enums = self.types.iter().filter(|noted| is_declared(noted)).count();
        let is_noted = |field: &&FieldRef| written_number(field.data_type()).is_some();
        let storages: Vec<_> = planned.clone().filter(is_noted).map(|f| f.data_type()).collect();
        if storages.is_empty() || enums == 0 && !self.has_missed_a_table {
            return Ok(None);
        }
        // The casts of defaults come before the declaration, and those of the query after it.
        let mut runs = self.types.windows(storages.len()).filter(|run| {
            run.iter().map(|(field, _)| field.data_type()).eq(storages.iter().copied())
                && run.iter().all(|noted| is_declared(noted) || !is_enum(&noted.0))
                && run.iter().filter(|noted| is_declared(noted)).count() == enums
        });
        let Some(run) = runs.next() else { return Ok(None) };
        if runs.any(|other| other.iter().zip(run).any(|(other, own)| other.0 != own.0)) {
            return plan_err!(
                "cannot tell which column was declared as an enum; run this CREATE TABLE through \
                 arrow_enum::sql::execute"
            );
        }
        // Nothing says which were NOT NULL.
        let mut run = run.iter().map(|(field, _)| field);
        let declared = planned.map(|field| {
            let noted = is_noted(&field).then(|| run.next()).flatten();
            Arc::new(noted.unwrap_or(field).clone().with_nullable(true))
        });
        Ok(Some(declared.collect()))
    }
}
