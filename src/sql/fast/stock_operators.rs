//! DataFusion's own projections, joins and hash aggregation, with their expressions on kernels.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::Projector;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode, PhysicalGroupBy};
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{
    HashJoinExec, NestedLoopJoinExec, NestedLoopJoinExecBuilder,
};
use datafusion::physical_plan::projection::ProjectionExec;
use futures::StreamExt;

use super::Plan;
use super::kernel_exec::{Kernel, KernelExec, Start, takes_sieves};
use super::sieve::Sieve;
use super::task::Batches;
use crate::sql::fast::kernel_exprs::{Expr, on_kernels};
use crate::sql::physical_tools::with_children;
use crate::sql::yielding::YieldExec;

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    let mut kernels = Kernels::default();
    let (name, faster): (_, Plan) = if let Some(projection) = plan.downcast_ref::<ProjectionExec>()
    {
        let input = Arc::clone(projection.input());
        let columns = projection.projection_expr().clone();
        let columns = columns.try_map_exprs(|expr| kernels.of(&expr, &input.schema()))?;
        // Between two joins, it has to hand the upper one's keys down.
        if !kernels.any && !takes_sieves(&input) {
            return Ok(None);
        }
        let projector =
            columns.make_projector_with_schema_metadata(&input.schema(), &plan.schema())?;
        return Ok(Some(KernelExec::plan(plan, Projection { input, projector })));
    } else if let Some((join, Some(filter))) =
        plan.downcast_ref::<HashJoinExec>().map(|join| (join, join.filter()))
    {
        (
            "EnumHashJoinExec",
            join.builder().with_filter(Some(kernels.of_filter(filter)?)).build_exec()?,
        )
    } else if let Some((join, Some(filter))) =
        plan.downcast_ref::<NestedLoopJoinExec>().map(|join| (join, join.filter()))
    {
        let filter = Some(kernels.of_filter(filter)?);
        (
            "EnumNestedLoopJoinExec",
            Arc::new(NestedLoopJoinExecBuilder::from(join).with_filter(filter).build()?),
        )
    } else if let Some(faster) =
        plan.downcast_ref().map(aggregate_on_kernels).transpose()?.flatten()
    {
        kernels.any = true;
        ("EnumHashAggregateExec", faster)
    } else {
        return Ok(None);
    };
    kernels.any.then(|| Same::plan(plan, name, &faster)).transpose()
}

/// The same join, with its filter on kernels.
pub(super) fn join_on_kernels(stock: &HashJoinExec) -> Result<HashJoinExec> {
    let filter = stock.filter().map(|filter| Kernels::default().of_filter(filter)).transpose()?;
    stock.builder().with_filter(filter).build()
}

/// `None` if none of its expressions has a kernel.
pub(super) fn aggregate_on_kernels(stock: &AggregateExec) -> Result<Option<Plan>> {
    if !takes_other_expressions(stock) {
        return Ok(None);
    }
    let (schema, mut kernels) = (stock.input().schema(), Kernels::default());
    let faster = with_expressions(stock, |expr| kernels.of(expr, &schema))?;
    kernels.any.then(|| faster(Arc::clone(stock.input()), stock.input_schema())).transpose()
}

/// The node works its order out from the expressions.
pub(super) fn takes_other_expressions(stock: &AggregateExec) -> bool {
    stock.mode().input_mode() == AggregateInputMode::Raw
        && stock.limit_options().is_none()
        && stock.input().output_ordering().is_none()
}

/// Makes an aggregate, of its input and the schema that it states for that.
type Over = Box<dyn FnOnce(Plan, SchemaRef) -> Result<Plan>>;

/// The aggregate with what `replaced` gives for its expressions. A call with sort keys stays.
pub(super) fn with_expressions(
    stock: &AggregateExec,
    mut replaced: impl FnMut(&Expr) -> Result<Expr>,
) -> Result<Over> {
    let (mode, keys) = (*stock.mode(), stock.group_expr());
    let named = keys
        .expr()
        .iter()
        .map(|(key, name)| Ok((replaced(key)?, name.clone())))
        .collect::<Result<_>>()?;
    let keys = PhysicalGroupBy::new(
        named,
        keys.null_expr().to_vec(),
        keys.groups().to_vec(),
        keys.has_grouping_set(),
    );
    let filters = stock
        .filter_expr()
        .iter()
        .map(|filter| filter.as_ref().map(&mut replaced).transpose())
        .collect::<Result<_>>()?;
    let call = |call: &Arc<AggregateFunctionExpr>| {
        let arguments = call.expressions().iter().map(&mut replaced).collect::<Result<_>>()?;
        Ok(call
            .with_new_expressions(arguments, Vec::new())
            .map_or_else(|| Arc::clone(call), Arc::new))
    };
    let calls = stock.aggr_expr().iter().map(call).collect::<Result<_>>()?;
    Ok(Box::new(move |input, schema| {
        Ok(Arc::new(AggregateExec::try_new(mode, keys, calls, filters, input, schema)?) as Plan)
    }))
}

/// Puts expressions on kernels, and notes whether any had one.
#[derive(Default)]
struct Kernels {
    any: bool,
}

impl Kernels {
    fn of(&mut self, expr: &Expr, schema: &Schema) -> Result<Expr> {
        let fast = on_kernels(Arc::clone(expr), schema)?;
        self.any |= fast.transformed;
        Ok(fast.data)
    }

    fn of_filter(&mut self, filter: &JoinFilter) -> Result<JoinFilter> {
        let condition = self.of(filter.expression(), filter.schema())?;
        Ok(JoinFilter::new(
            condition,
            filter.column_indices().to_vec(),
            Arc::clone(filter.schema()),
        ))
    }
}

/// One of DataFusion's nodes, with other expressions.
#[derive(Debug)]
pub(super) struct Same {
    name: &'static str,
    faster: Plan,
}

impl Same {
    pub(super) fn plan(stock: &Plan, name: &'static str, faster: &Plan) -> Result<Plan> {
        let inputs =
            faster.children().into_iter().map(|input| Arc::new(YieldExec(Arc::clone(input))) as _);
        let faster = with_children(faster, inputs.collect())?;
        Ok(KernelExec::plan(stock, Self { name, faster }))
    }
}

impl Kernel for Same {
    fn name(&self) -> &'static str {
        self.name
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        start.input(&self.faster)
    }

    fn delegate(&self) -> Option<&Plan> {
        Some(&self.faster)
    }
}

#[derive(Debug)]
struct Projection {
    input: Plan,
    projector: Projector,
}

impl Kernel for Projection {
    fn name(&self) -> &'static str {
        "EnumProjectionExec"
    }

    fn describe(&self) -> Option<String> {
        let columns = self.projector.projection().iter().map(ToString::to_string);
        Some(format!("expr=[{}]", columns.collect::<Vec<_>>().join(", ")))
    }

    fn takes_sieves(&self) -> bool {
        takes_sieves(&self.input)
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let columns = self.projector.projection().as_ref();
        let below = |sieve: &Sieve| {
            Some(sieve.at(columns[sieve.column].expr.downcast_ref::<Column>()?.index()))
        };
        let sieves = start.sieves.iter().filter_map(below).collect();
        let input = start.sieved(&self.input, start.task.partition, sieves)?;
        Ok(input.map(move |batch| self.projector.project_batch(&batch?)).boxed())
    }
}
