//! `VALUES`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Values};

use super::Lowering;
use super::common::{Candidate, common_type};
use crate::sql::functions::{Provisional, as_call};
use crate::sql::workarounds::implicit_casts::{without_implicit_casts, written_number};
use crate::types::nested::{has_enum, is_enum, is_text};

impl Lowering<'_> {
    /// `targets` has the type of each column that goes straight into a table's column.
    pub(super) fn values(
        &self,
        values: Values,
        targets: &[Option<FieldRef>],
    ) -> Result<LogicalPlan> {
        let Values { schema, values: mut rows } = values;
        let mut fields = Vec::new();
        for (index, (qualifier, planned)) in schema.iter().enumerate() {
            let cells = rows.iter_mut().map(|row| std::mem::take(&mut row[index])).collect();
            let (cells, field) =
                self.values_column(cells, planned, targets.get(index).and_then(Option::as_ref))?;
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row[index] = cell);
            fields.push((qualifier.cloned(), field));
        }
        let schema = Arc::new(DFSchema::new_with_metadata(fields, schema.metadata().clone())?);
        Ok(LogicalPlan::Values(Values { schema, values: rows }))
    }

    fn values_column(
        &self,
        cells: Vec<Expr>,
        planned: &FieldRef,
        target: Option<&FieldRef>,
    ) -> Result<(Vec<Expr>, FieldRef)> {
        let schema = &DFSchema::empty();
        // The planner casts each cell to a type that it chose by storage.
        let bare =
            cells.iter().map(|cell| without_implicit_casts(cell.clone(), planned.data_type()));
        let bare = bare.collect::<Result<Vec<_>>>()?;
        // In a write, that is the type of the target's column, wherever these rows go.
        let may_be_imposed = target.is_none() && self.is_written.get();
        let retyped = has_enum(planned)
            || may_be_imposed && written_number(planned.data_type()).is_some()
            || target.is_some_and(|target| {
                target.data_type() != planned.data_type() || has_enum(target)
            })
            || bare.iter().any(|cell| as_call::<Provisional>(cell).is_some());
        let typed =
            bare.into_iter().map(|cell| self.expr(cell, schema)).collect::<Result<Vec<_>>>()?;
        if !retyped && typed.iter().all(|cell| cell.enums.is_none()) {
            let cells = cells
                .into_iter()
                .map(|cell| self.expr(cell, schema)?.expr.cast_to(planned.data_type(), schema));
            return Ok((cells.collect::<Result<_>>()?, Arc::clone(planned)));
        }

        let field = match target {
            Some(target) => Arc::clone(target),
            None => {
                let candidates = typed.iter().map(|cell| Candidate::of(cell, schema));
                let candidates = candidates.collect::<Result<Vec<_>>>()?;
                let has = |kind: fn(&DataType) -> bool| {
                    candidates.iter().any(|one| !is_enum(&one.field) && kind(one.field.data_type()))
                };
                // Labels beside codes have no type but the enum that they are written to.
                match is_enum(planned) && has(is_text) && has(DataType::is_numeric) {
                    true => Arc::clone(planned),
                    false => common_type(&candidates, "VALUES")?,
                }
            }
        };
        let mut nullable = planned.is_nullable();
        let cells = typed.into_iter().map(|cell| {
            let cell = self.assign(cell, &field, schema)?;
            let cell = cell.into_column();
            nullable |= cell.nullable(schema)?;
            Ok(cell)
        });
        let cells = cells.collect::<Result<_>>()?;
        Ok((
            cells,
            Arc::new(Field::clone(&field).with_name(planned.name()).with_nullable(nullable)),
        ))
    }
}
