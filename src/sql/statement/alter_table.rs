//! `ALTER TABLE`: types, defaults and nullability, and adding, dropping and renaming columns.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};
use datafusion::common::{
    DFSchema, Result, ScalarValue, not_impl_err, plan_datafusion_err, plan_err,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::planner::IdentNormalizer;
use datafusion::sql::sqlparser::ast::{
    self, AlterColumnOperation, AlterTable, AlterTableOperation, ColumnDef, ColumnOption, Ident,
};

use super::alter::{Entry, Replacement, commit};
use super::column::{ColumnChange, checked_default, expr_of, field_of};
use super::draft::{Column, Draft, Values};
use crate::compute::{CodeRequest, Conversion};
use crate::sql::catalog::Registry;
use crate::sql::lower::lower_assigned;
use crate::types::nested::as_plain;

pub(super) async fn alter(
    state: &SessionState,
    registry: &Arc<Registry>,
    alter: &AlterTable,
) -> Result<()> {
    let _writing = registry.writing.lock().await;
    let entry = match Entry::named(state, &alter.name).await? {
        Some(entry) => entry,
        None if alter.if_exists => return Ok(()),
        None => return plan_err!("table '{}' not found", alter.name),
    };
    let draft = Draft::of(&entry.table);
    let old_row = DFSchema::try_from_qualified_schema(entry.reference.clone(), &draft.old)?;
    let mut altering = Altering { state, registry, table: &entry.name, old_row, draft };
    alter.operations.iter().try_for_each(|operation| altering.apply(operation))?;
    let draft = altering.draft;
    if draft.columns.is_empty() {
        return plan_err!("table '{}' would have no columns left", entry.name);
    }
    commit(vec![Replacement::try_new(entry, draft, state).await?], None, state, registry).await
}

struct Altering<'a> {
    state: &'a SessionState,
    registry: &'a Arc<Registry>,
    table: &'a str,
    /// What `USING` sees, whatever else the statement changes.
    old_row: DFSchema,
    draft: Draft,
}

impl Altering<'_> {
    fn name(&self, ident: &Ident) -> String {
        IdentNormalizer::new(self.state.config_options().sql_parser.enable_ident_normalization)
            .normalize(ident.clone())
    }

    fn place(&self, ident: &Ident) -> Result<usize> {
        let name = self.name(ident);
        self.draft
            .find(&name)
            .ok_or_else(|| plan_datafusion_err!("table '{}' has no column {name}", self.table))
    }

    fn free_name(&self, ident: &Ident) -> Result<String> {
        match self.place(ident) {
            Ok(_) => plan_err!("table '{}' has a column {} already", self.table, self.name(ident)),
            Err(_) => Ok(self.name(ident)),
        }
    }

    fn change_field(&mut self, column: &Ident, change: impl FnOnce(Field) -> Field) -> Result<()> {
        let place = self.place(column)?;
        let field = &mut self.draft.columns[place].field;
        *field = Arc::new(change(Field::clone(field)));
        Ok(())
    }

    fn apply(&mut self, operation: &AlterTableOperation) -> Result<()> {
        use AlterColumnOperation::*;
        use AlterTableOperation::*;
        match operation {
            ModifyColumn { col_name, data_type, options, column_position: None }
                if options.is_empty() =>
            {
                self.retype(col_name, data_type, None)
            }
            AlterColumn { column_name, op: SetDataType { data_type, using, .. } } => {
                self.retype(column_name, data_type, using.as_ref())
            }
            AlterColumn { column_name, op: op @ (SetDefault { .. } | DropDefault) } => {
                let place = self.place(column_name)?;
                self.draft.columns[place].default = match op {
                    SetDefault { value } => {
                        Some(self.default(value, &self.draft.columns[place].field)?)
                    }
                    _ => None,
                };
                Ok(())
            }
            AlterColumn { column_name, op: op @ (SetNotNull | DropNotNull) } => {
                self.change_field(column_name, |field| field.with_nullable(*op == DropNotNull))
            }
            AddColumn { if_not_exists: true, column_def, .. }
                if self.place(&column_def.name).is_ok() =>
            {
                Ok(())
            }
            AddColumn { column_def, column_position: None, .. } => self.add(column_def),
            DropColumn { column_names, if_exists, .. } => {
                column_names.iter().try_for_each(|name| match self.place(name) {
                    Err(_) if *if_exists => Ok(()),
                    place => place.map(|place| drop(self.draft.columns.remove(place))),
                })
            }
            RenameColumn { old_column_name, new_column_name } => {
                let name = self.free_name(new_column_name)?;
                self.change_field(old_column_name, |field| field.with_name(name))
            }
            other => not_impl_err!(
                "ALTER TABLE can add, drop and rename a column, and change its type, default or \
                 nullability; found {other}"
            ),
        }
    }

    fn default(&self, value: &ast::Expr, field: &FieldRef) -> Result<Expr> {
        let default = expr_of(self.state, value.clone(), &DFSchema::empty())?;
        let default =
            checked_default(&default, field, field, |value| Ok(Arc::clone(value)), self.registry)?;
        // A constant that does not fit is refused now, and not at some later `INSERT`.
        self.computed(default.clone(), field)
            .map_err(|error| error.context(format!("the default of column {}", field.name())))?;
        Ok(default)
    }

    fn computed(&self, expr: Expr, field: &FieldRef) -> Result<Values> {
        let row = Arc::new(self.old_row.clone());
        let context = SimplifyContext::builder()
            .with_schema(Arc::clone(&row))
            .with_config_options(Arc::clone(self.state.config_options()));
        let simplifier = ExprSimplifier::new(context.with_current_time().build());
        let expr = simplifier.coerce(lower_assigned(expr, &row, field, self.registry)?, &row)?;
        Ok(Values::Computed(self.state.create_physical_expr(simplifier.simplify(expr)?, &row)?))
    }

    fn retype(
        &mut self,
        column: &Ident,
        sql_type: &ast::DataType,
        using: Option<&ast::Expr>,
    ) -> Result<()> {
        let (place, declared) = (self.place(column)?, field_of(self.state, sql_type)?);
        let old = Arc::clone(&self.draft.columns[place].field);
        let mut new = as_plain(&old, declared.data_type().clone());
        new.metadata_mut().extend(declared.metadata());
        let new = Arc::new(new);
        let Some(using) = using else {
            let change = ColumnChange::try_new(&old, new, false)
                .map_err(|error| error.in_column(old.name()))?;
            return self.draft.columns[place].convert(change, self.registry);
        };
        let values = self.computed(expr_of(self.state, using.clone(), &self.old_row)?, &new)?;
        let cast = |value: &_| {
            Conversion::try_new(&old, &new)?.with_request(CodeRequest::Absent).apply(value)
        };
        self.draft.columns[place].retype(Arc::clone(&new), cast, self.registry)?;
        self.draft.columns[place].values = values;
        Ok(())
    }

    fn add(&mut self, column: &ColumnDef) -> Result<()> {
        let field = Field::clone(&*field_of(self.state, &column.data_type)?)
            .with_name(self.free_name(&column.name)?);
        let is_required = column.options.iter().any(|one| one.option == ColumnOption::NotNull);
        let (field, mut default) = (Arc::new(field.with_nullable(!is_required)), None);
        for option in column.options.iter().map(|one| &one.option) {
            match option {
                ColumnOption::Default(value) => default = Some(self.default(value, &field)?),
                ColumnOption::Null | ColumnOption::NotNull => {}
                other => {
                    return not_impl_err!("ADD COLUMN takes DEFAULT and NOT NULL, found {other}");
                }
            }
        }
        let values = self.computed(default.clone().unwrap_or(lit(ScalarValue::Null)), &field)?;
        self.draft.columns.push(Column { field, default, origin: None, values });
        Ok(())
    }
}
