//! The nodes that touch tables: scans, `INSERT`, `UPDATE` and `DELETE`.

use std::sync::Arc;

use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::{DFSchema, Result, not_impl_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{
    DmlStatement, LogicalPlan, TableScan, TableScanBuilder, TableSource, WriteOp,
};

use super::Lowering;
use super::plan::{reproject, typed_columns, with_marks_kept};
use crate::sql::files::FileTable;
use crate::sql::functions::{Required, call};
use arrow::datatypes::Fields;

impl Lowering<'_> {
    pub(super) fn scan(&self, scan: TableScan) -> Result<LogicalPlan> {
        let source = self.table(&scan.source)?;
        let schema =
            DFSchema::try_from_qualified_schema(scan.table_name.clone(), &source.schema())?;
        let filters = scan
            .filters
            .into_iter()
            .map(|filter| self.predicate(filter, &schema))
            .collect::<Result<_>>()?;
        let rebuilt = TableScanBuilder::new(scan.table_name, source)
            .with_projection(scan.projection)
            .with_filters(filters)
            .build()?;
        let TableScan { fetch, skip, statistics_requests, .. } = scan;
        Ok(LogicalPlan::TableScan(TableScan { fetch, skip, statistics_requests, ..rebuilt }))
    }

    /// The table, which for a recursive CTE has the true types of its first term.
    fn table(&self, source: &Arc<dyn TableSource>) -> Result<Arc<dyn TableSource>> {
        let Ok(planned) = source_as_provider(source) else { return Ok(Arc::clone(source)) };
        let is_inferred = FileTable::of(&planned).is_some_and(|files| files.has_inferred_types());
        self.has_inferred_numbers.update(|known| known || is_inferred);
        if let Some(work_table) = planned.downcast_ref::<CteWorkTable>() {
            let known = self.work_tables.borrow();
            if let Some((name, schema)) =
                known.iter().rev().find(|(name, _)| name == work_table.name())
            {
                return Ok(provider_as_source(Arc::new(CteWorkTable::new(
                    name,
                    Arc::clone(schema),
                ))));
            }
        }
        Ok(Arc::clone(source))
    }

    pub(super) fn dml(&self, dml: DmlStatement) -> Result<LogicalPlan> {
        let target = self.table(&dml.target)?;
        let input = Arc::unwrap_or_clone(dml.input);
        let input = match dml.op {
            WriteOp::Insert(_) => {
                let columns = target.schema();
                with_marks_kept(without_nulls(
                    self.assign_columns(input, columns.fields())?,
                    columns.fields(),
                )?)
            }
            WriteOp::Update => self.assign_columns(input, target.schema().fields())?,
            WriteOp::Delete | WriteOp::Truncate | WriteOp::Ctas => self.plan(input)?,
            ref other => return not_impl_err!("{other} is not supported together with enums"),
        };
        Ok(LogicalPlan::Dml(DmlStatement { target, input: Arc::new(input), ..dml }))
    }
}

/// DataFusion's own check gives a column's number, and not its name.
fn without_nulls(plan: LogicalPlan, targets: &Fields) -> Result<LogicalPlan> {
    let columns =
        typed_columns(plan.schema()).into_iter().zip(plan.schema().fields().iter().zip(targets));
    let columns = columns.map(|(column, (given, target))| {
        match given.is_nullable() && !target.is_nullable() {
            true => column.map(|value| call(Required { column: target.name().clone() }, [value])),
            false => column,
        }
    });
    let columns = columns.collect();
    reproject(plan, columns)
}
