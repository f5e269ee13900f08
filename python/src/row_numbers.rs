//! Following each row of a table through a query, so that a pandas index can go with it.

use std::sync::Arc;

use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias};

/// `plan` over the scan `numbered` in the place of the table `name`, with that scan's last column as
/// its own last, and whether it sorts. `None` if it makes rows that are not one row of the table.
pub(crate) fn carried(
    plan: LogicalPlan,
    name: &str,
    numbered: &LogicalPlan,
) -> Result<Option<(LogicalPlan, bool)>> {
    let LogicalPlan::TableScan(scan) = numbered else { return Ok(None) };
    let Some(number) = numbered.schema().fields().last().map(|field| field.name()) else {
        return Ok(None);
    };
    let input = match (&plan, &plan.inputs()[..]) {
        (LogicalPlan::TableScan(own), _)
            if own.table_name.table() == name && own.projection.is_none() =>
        {
            let scan =
                LogicalPlanBuilder::scan(own.table_name.clone(), Arc::clone(&scan.source), None)?;
            return Ok(Some((scan.build()?, false)));
        }
        (_, [only]) => LogicalPlan::clone(only),
        _ => return Ok(None),
    };
    let Some((input, sorts)) = carried(input, name, numbered)? else { return Ok(None) };
    let column = Column::from(input.schema().qualified_field_with_unqualified_name(number)?);
    let sorts = sorts || matches!(plan, LogicalPlan::Sort(_));
    let plan = match plan {
        LogicalPlan::Projection(Projection { mut expr, .. }) => {
            expr.push(Expr::Column(column));
            LogicalPlan::Projection(Projection::try_new(expr, input.into())?)
        }
        LogicalPlan::SubqueryAlias(own) => {
            LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(input.into(), own.alias)?)
        }
        LogicalPlan::Extension(ref own) if own.node.name() == "EnumsLowered" => {
            plan.with_new_exprs(Vec::new(), vec![input])?
        }
        LogicalPlan::Filter(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Window(_) => plan.with_new_exprs(plan.expressions(), vec![input])?,
        _ => return Ok(None),
    };
    Ok(Some((plan, sorts)))
}
