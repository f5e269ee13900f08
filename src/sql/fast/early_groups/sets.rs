//! Grouping sets, from the states of the groups by all their keys.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::concat_batches;
use arrow::datatypes::Schema;
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::physical_expr::expressions::{case, lit};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, PhysicalGroupBy, evaluate_group_by};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::CrossJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::UnionExec;

use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exprs::{Expr, column_of};
use crate::sql::physical_tools::with_children;

/// What the partial aggregate `stock` gives: each group once for each set, without the other keys.
pub(super) fn in_each_set(stock: &AggregateExec, groups: Plan) -> Result<Plan> {
    let (wanted, keys) = (stock.schema(), stock.group_expr().expr().len());
    let crossed: Plan = Arc::new(CrossJoinExec::new(sets_of(stock.group_expr())?, groups));
    let schema = crossed.schema();
    let column = |index| column_of(&schema, index);
    let key = |key| case(None, vec![(column(key), column(keys + 1 + key))], None);
    let others = [keys].into_iter().chain(2 * keys + 1..schema.fields().len()).map(column);
    let columns = (0..keys).map(key).chain(others.map(Ok)).collect::<Result<Vec<_>>>()?;
    let named = columns.into_iter().zip(wanted.fields().iter().map(|field| field.name().clone()));
    let rows = Arc::new(ProjectionExec::try_new(named, crossed)?);
    // A set without keys has a row even if there are no groups.
    let nothing = Arc::new(EmptyExec::new(stock.input().schema()));
    UnionExec::try_new(vec![rows, with_children(&(Arc::new(stock.clone()) as _), vec![nothing])?])
}

/// A row for each set: whether it has each key, and then DataFusion's number for the set.
fn sets_of(keys: &PhysicalGroupBy) -> Result<Plan> {
    let all = |has_key| -> Vec<(Expr, String)> {
        let places = 0..keys.expr().len();
        places.map(|key| (lit(ScalarValue::from(has_key)), format!("has_key_{key}"))).collect()
    };
    let marks = PhysicalGroupBy::new(all(true), all(false), keys.groups().to_vec(), true);
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    let schema = marks.group_schema(row.schema_ref())?;
    let sets = evaluate_group_by(&marks, &row)?.into_iter();
    let sets = sets.map(|set| RecordBatch::try_new(Arc::clone(&schema), set));
    let sets = concat_batches(&schema, &sets.collect::<Result<Vec<_>, _>>()?)?;
    Ok(MemorySourceConfig::try_new_exec(&[vec![sets]], schema, None)?)
}
