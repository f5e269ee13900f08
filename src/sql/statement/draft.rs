//! A table's columns as an `ALTER` is to leave them, and where the values of each come from.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{Constraint, Constraints, DataFusionError, Result, plan_err};
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::PhysicalExpr;

use super::column::{ColumnChange, checked_default};
use crate::error::Error;
use crate::sql::catalog::{Registry, Rewrite};
use crate::sql::functions::Tag;
use crate::types::nested::{is_enum, is_text};

pub(super) struct Draft {
    pub(super) old: SchemaRef,
    pub(super) columns: Vec<Column>,
}

pub(super) struct Column {
    pub(super) field: FieldRef,
    pub(super) default: Option<Expr>,
    /// Its place in the old table, unless it is new.
    pub(super) origin: Option<usize>,
    pub(super) values: Values,
}

pub(super) enum Values {
    Kept,
    Converted(ColumnChange),
    /// From the old row.
    Computed(Arc<dyn PhysicalExpr>),
}

impl Column {
    pub(super) fn convert(&mut self, change: ColumnChange, registry: &Arc<Registry>) -> Result<()> {
        self.retype(Arc::clone(&change.new), |value| change.apply(value), registry)?;
        self.values = Values::Converted(change);
        Ok(())
    }

    /// Gives it a new type, and puts its default through `change`.
    pub(super) fn retype(
        &mut self,
        new: FieldRef,
        change: impl FnOnce(&ArrayRef) -> crate::Result<ArrayRef>,
        registry: &Arc<Registry>,
    ) -> Result<()> {
        if !matches!(self.values, Values::Kept) {
            return plan_err!("column {} is altered twice", self.field.name());
        }
        let default = self
            .default
            .as_ref()
            .map(|default| checked_default(default, &self.field, &new, change, registry));
        (self.default, self.field) = (default.transpose()?, new);
        Ok(())
    }
}

/// Whether no two values can become one, as 1.2 and 1.4 do as integers.
fn keeps_values_apart(old: &FieldRef, new: &FieldRef) -> bool {
    let is_exact = |field: &FieldRef| field.data_type().is_integer() || is_text(field.data_type());
    // The strings '1' and '01' are one number.
    let is_parsed = is_text(old.data_type()) && new.data_type().is_integer() && !is_enum(new);
    old.data_type() == new.data_type() || is_exact(old) && is_exact(new) && !is_parsed
}

impl Draft {
    pub(super) fn of(table: &Arc<dyn TableProvider>) -> Self {
        let old = table.schema();
        let columns = old.fields().iter().enumerate().map(|(index, field)| Column {
            field: Arc::clone(field),
            default: table.get_column_default(field.name()).cloned(),
            origin: Some(index),
            values: Values::Kept,
        });
        Self { columns: columns.collect(), old }
    }

    pub(super) fn find(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.field.name() == name)
    }

    pub(super) fn schema(&self) -> SchemaRef {
        let fields: Vec<_> = self.columns.iter().map(|column| Arc::clone(&column.field)).collect();
        Arc::new(Schema::new_with_metadata(fields, self.old.metadata().clone()))
    }

    pub(super) fn defaults(&self) -> HashMap<String, Expr> {
        self.columns
            .iter()
            .filter_map(|column| Some((column.field.name().clone(), column.default.clone()?)))
            .collect()
    }

    /// Where each old column goes.
    pub(super) fn places(&self) -> Vec<Option<usize>> {
        (0..self.old.fields().len())
            .map(|old| self.columns.iter().position(|column| column.origin == Some(old)))
            .collect()
    }

    /// Each change of type, with the field that it changes.
    pub(super) fn changes(&self) -> impl Iterator<Item = (&FieldRef, &ColumnChange)> {
        self.columns.iter().filter_map(|column| match &column.values {
            Values::Converted(change) => Some((&self.old.fields()[column.origin?], change)),
            _ => None,
        })
    }

    /// Whether nothing but types and defaults change, and no value is computed.
    pub(super) fn only_retypes(&self) -> bool {
        let is_same = |((index, old), new): ((usize, &FieldRef), &Column)| {
            new.origin == Some(index)
                && (old.name(), old.is_nullable()) == (new.field.name(), new.field.is_nullable())
                && !matches!(new.values, Values::Computed(_))
        };
        self.columns.len() == self.old.fields().len()
            && self.old.fields().iter().enumerate().zip(&self.columns).all(is_same)
    }

    /// The keys whose columns all stay, with their values. The optimizer relies on them.
    pub(super) fn constraints(&self, old: &Constraints) -> Constraints {
        let places = self.places();
        let moved = |columns: &Vec<usize>| {
            let place = |&old: &usize| {
                places[old].filter(|&new| match &self.columns[new].values {
                    Values::Kept => true,
                    Values::Converted(change) => {
                        keeps_values_apart(&self.old.fields()[old], &change.new)
                    }
                    Values::Computed(_) => false,
                })
            };
            columns.iter().map(place).collect::<Option<Vec<_>>>()
        };
        let kept = old.iter().filter_map(|constraint| match constraint {
            Constraint::PrimaryKey(columns) => moved(columns).map(Constraint::PrimaryKey),
            Constraint::Unique(columns) => moved(columns).map(Constraint::Unique),
        });
        Constraints::new_unverified(kept.collect())
    }

    pub(super) fn into_rewrite(self) -> Rewrite {
        let schema = self.schema();
        Arc::new(move |batch, rows_before| {
            let values = |Column { field, origin, values, .. }: &Column| {
                let located = |error: Error| {
                    error.map_row(|row| Some(rows_before + row)).in_column(field.name())
                };
                let old = || batch.column(origin.unwrap_or_default());
                let values = match values {
                    Values::Kept => Arc::clone(old()),
                    Values::Converted(change) => change.apply(old()).map_err(located)?,
                    Values::Computed(expr) => {
                        let values = expr
                            .evaluate(batch)
                            .and_then(|values| values.into_array(batch.num_rows()));
                        Tag::new(field).apply(&values.map_err(|error| {
                            error.context(format!("column '{}'", field.name()))
                        })?)?
                    }
                };
                let nulls = values
                    .logical_nulls()
                    .filter(|nulls| !field.is_nullable() && nulls.null_count() > 0);
                match nulls {
                    Some(nulls) => Err(located(Error::UnexpectedNull {
                        row: nulls.iter().position(|is_valid| !is_valid),
                    })
                    .into()),
                    None => Ok::<_, DataFusionError>(values),
                }
            };
            Ok(RecordBatch::try_new(
                Arc::clone(&schema),
                self.columns.iter().map(values).collect::<Result<_>>()?,
            )?)
        })
    }
}
