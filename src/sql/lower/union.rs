//! `UNION`, plain and recursive.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, RecursiveQuery, Union, lit};

use super::Lowering;
use super::common::{Candidate, common_type};
use super::plan::{reproject, typed_columns, with_marks_kept};
use super::typed::{Typed, plain_field};
use crate::compute::Conversion;
use crate::types::nested::has_enum;

impl Lowering<'_> {
    pub(super) fn union(&self, union: Union) -> Result<LogicalPlan> {
        let inputs =
            union.inputs.into_iter().map(|input| self.input(input)).collect::<Result<Vec<_>>>()?;
        let mut columns: Vec<_> =
            inputs.iter().map(|input| typed_columns(input.schema())).collect();
        for index in 0..union.schema.fields().len() {
            if !inputs.iter().any(|input| has_enum(input.schema().field(index))) {
                continue;
            }
            let values: Vec<_> = inputs.iter().map(|input| constants(input, index)).collect();
            let sides = || inputs.iter().zip(&values);
            let candidate = |(input, values): (&Arc<LogicalPlan>, &Option<Vec<_>>)| {
                Candidate::of_column(input.schema().field(index), values.as_deref())
            };
            let common = common_type(&sides().map(candidate).collect::<Vec<_>>(), "UNION")?;
            for ((input, values), columns) in sides().zip(&mut columns) {
                let value = match values.as_deref() {
                    Some([only]) => Typed::plain(lit(only.clone())),
                    Some(nulls) if nulls.iter().all(ScalarValue::is_null) => {
                        Typed::plain(lit(ScalarValue::Null))
                    }
                    other => {
                        check_constants(other.unwrap_or_default(), &common)?;
                        columns[index].clone()
                    }
                };
                columns[index] = self.convert(value, &common, input.schema())?;
            }
        }
        let inputs = inputs
            .into_iter()
            .zip(columns)
            .map(|(input, columns)| reproject(Arc::unwrap_or_clone(input), columns).map(Arc::new));
        Ok(LogicalPlan::Union(Union::try_new_with_loose_types(inputs.collect::<Result<_>>()?)?))
    }

    /// The first term decides the types, as in PostgreSQL.
    pub(super) fn recursive_query(&self, query: RecursiveQuery) -> Result<LogicalPlan> {
        let first = self.input(query.static_term)?;
        let fields = first.schema().fields();
        let nullable: Vec<_> =
            fields.iter().map(|field| Field::clone(field).with_nullable(true)).collect();
        let work_table = Schema::new_with_metadata(nullable, first.schema().metadata().clone());
        self.work_tables.borrow_mut().push((query.name.clone(), Arc::new(work_table)));
        let step =
            self.assign_columns_as(Arc::unwrap_or_clone(query.recursive_term), fields, false);
        self.work_tables.borrow_mut().pop();
        Ok(LogicalPlan::RecursiveQuery(RecursiveQuery::try_new(
            query.name,
            // DataFusion wants the two to agree to the last mark.
            Arc::new(with_marks_kept(Arc::unwrap_or_clone(first))),
            Arc::new(with_marks_kept(step?)),
            query.is_distinct,
        )?))
    }
}

impl Candidate {
    /// `constants` is what [`constants`] found for the column.
    pub(super) fn of_column(field: &FieldRef, constants: Option<&[ScalarValue]>) -> Self {
        let only_nulls = constants.is_some_and(|values| values.iter().all(ScalarValue::is_null));
        let field = if only_nulls { plain_field(DataType::Null) } else { Arc::clone(field) };
        Self::new(&field, constants.is_some())
    }
}

/// The values of a column without enums that the query spells out, as in `SELECT 'a'`.
///
/// A derived table's column is a column like any other, so this stops at an alias.
pub(super) fn constants(plan: &LogicalPlan, index: usize) -> Option<Vec<ScalarValue>> {
    if has_enum(plan.schema().field(index)) {
        return None;
    }
    let value = |expr: &Expr| Typed::plain(expr.clone().unalias_nested().data).constant();
    match plan {
        LogicalPlan::Projection(projection) => {
            match projection.expr[index].clone().unalias_nested().data {
                Expr::Column(column) => constants(
                    &projection.input,
                    projection.input.schema().index_of_column(&column).ok()?,
                ),
                expr => Some(vec![value(&expr)?]),
            }
        }
        LogicalPlan::Values(values) => values.values.iter().map(|row| value(&row[index])).collect(),
        LogicalPlan::Union(union) => Some(
            union
                .inputs
                .iter()
                .map(|input| constants(input, index))
                .collect::<Option<Vec<_>>>()?
                .concat(),
        ),
        LogicalPlan::Distinct(Distinct::All(_)) | LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => {
            constants(plan.inputs()[0], index)
        }
        LogicalPlan::Window(window) if index < window.input.schema().fields().len() => {
            constants(&window.input, index)
        }
        _ => None,
    }
}

/// Refuses a constant that is no member now, and not when its row comes by.
pub(super) fn check_constants(values: &[ScalarValue], common: &FieldRef) -> Result<()> {
    for value in values.iter().filter(|value| has_enum(common) && !value.is_null()) {
        let conversion = Conversion::try_new(&plain_field(value.data_type()), common)?;
        conversion.apply(&value.to_array()?).map_err(|error| error.map_row(|_| None))?;
    }
    Ok(())
}
