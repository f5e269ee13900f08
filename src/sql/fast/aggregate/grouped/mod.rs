//! Aggregates with keys. Whatever does not fit a layout or the pool is left to DataFusion.

mod run;

use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use futures::{StreamExt, TryStreamExt, stream};

use self::run::Run;
use super::Source;
use super::call::{Call, Simple, states_merge_in_any_order};
use super::fold::is_folded;
use crate::sql::fast::Plan;
use crate::sql::fast::kernel_exec::{Kernel, KernelExec, Start, details_of, takes_sieves};
use crate::sql::fast::kernel_exprs::{
    Expr, enum_inputs, numbered_branches, on_kernels, over_columns, widened_column,
};
use crate::sql::fast::sieve::Sieve;
use crate::sql::fast::slots::Layout;
use crate::sql::fast::stock_operators::aggregate_on_kernels;
use crate::sql::fast::task::Batches;
use crate::types::AnyEnum;
use crate::types::nested::is_enum;

/// Up to this many members, counting a batch's codes beats counting its rows one by one.
const MAX_COUNTED_MEMBERS: usize = 256;

pub(super) fn replace(plan: &Plan, stock: &AggregateExec) -> Result<Option<Plan>> {
    let (source, written, calls) = (Source::of(stock), stock.group_expr(), stock.aggr_expr());
    let may_merge = calls.iter().all(states_merge_in_any_order);
    let takes_any_order =
        *stock.mode() == AggregateMode::Partial && stock.input().output_ordering().is_none();
    let has_order = calls.iter().any(|call| !call.order_bys().is_empty());
    if !may_merge && !written.is_single() || !takes_any_order && has_order {
        return Ok(None);
    }
    let mut exprs =
        written.input_exprs().iter().map(|key| source.expr(key)).collect::<Result<Vec<_>>>()?;
    let mut bases: Vec<Expr> = Vec::new();
    for key in &mut exprs {
        let mut inputs = enum_inputs(key, &source.schema).filter(|_| may_merge);
        if may_merge
            && inputs.is_none()
            && let Some((number, value)) = numbered_branches(key)
        {
            (inputs, *key) = (Some(vec![number]), value);
        }
        for base in inputs.unwrap_or_else(|| vec![Arc::clone(key)]) {
            bases.extend((!bases.contains(&base)).then_some(base));
        }
    }
    let fields =
        bases.iter().map(|base| base.return_field(&source.schema)).collect::<Result<Vec<_>>>()?;
    let Some(layout) = Layout::new(&fields) else { return Ok(None) };
    let calls = Call::all(stock, &source, is_folded)?;
    let counts_rows = |call: &Call| {
        call.simple == Some(Simple::Count) && call.arguments.is_empty() && call.filter.is_none()
    };
    let counted = match &fields[..] {
        [only] if calls.iter().all(counts_rows) => AnyEnum::from_field(only)?,
        _ => None,
    };
    let named = exprs
        .iter()
        .zip(written.expr())
        .map(|(key, (_, name))| Ok((over_columns(key, &bases)?, name.clone())));
    let keys = PhysicalGroupBy::new(
        named.collect::<Result<_>>()?,
        written.null_expr().to_vec(),
        written.groups().to_vec(),
        written.has_grouping_set(),
    );
    let fields =
        fields.iter().map(|field| Field::clone(field).with_name("member").with_nullable(true));
    let bases = bases
        .into_iter()
        .map(|base| Ok(on_kernels(base, &source.schema)?.data))
        .collect::<Result<_>>()?;
    // A sieve may leave part of a group, of which no result may be computed.
    let is_partial = *stock.mode() == AggregateMode::Partial && written.is_single();
    let column = |key| widened_column(key, &source.schema);
    let key_columns = exprs.iter().filter(|_| is_partial).map(column);
    let dense = Dense {
        key_columns: key_columns.collect(),
        steps: Steps::of(stock)?,
        bases,
        base_schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        keys,
        layout,
        calls: calls.into(),
        counted: counted.filter(|known| known.member_count() <= MAX_COUNTED_MEMBERS),
        source,
    };
    Ok(Some(KernelExec::plan(plan, dense)))
}

/// DataFusion's aggregate, and the same in two steps if it has one.
#[derive(Debug)]
struct Steps {
    whole: Plan,
    partial: Plan,
    last: Option<Plan>,
}

impl Steps {
    fn of(stock: &AggregateExec) -> Result<Self> {
        let fast = |step: AggregateExec| {
            Ok::<Plan, DataFusionError>(
                aggregate_on_kernels(&step)?.unwrap_or_else(|| Arc::new(step)),
            )
        };
        let whole = fast(stock.clone())?;
        if *stock.mode() == AggregateMode::Partial {
            return Ok(Self { partial: Arc::clone(&whole), whole, last: None });
        }
        let step = |mode, keys: PhysicalGroupBy, input: &Plan| {
            let (calls, filters) = (stock.aggr_expr().to_vec(), stock.filter_expr().to_vec());
            AggregateExec::try_new(
                mode,
                keys,
                calls,
                filters,
                Arc::clone(input),
                stock.input_schema(),
            )
        };
        let partial =
            fast(step(AggregateMode::Partial, stock.group_expr().clone(), stock.input())?)?;
        let last = step(AggregateMode::Final, stock.group_expr().as_final(), &partial)?;
        Ok(Self { whole, partial, last: Some(Arc::new(last)) })
    }
}

#[derive(Debug)]
struct Dense {
    steps: Steps,
    source: Source,
    /// What rows are grouped by.
    bases: Vec<Expr>,
    base_schema: SchemaRef,
    /// The keys, over the bases.
    keys: PhysicalGroupBy,
    /// The column of the input that each key is or widens, for a sieve on that key.
    key_columns: Vec<Option<usize>>,
    layout: Layout,
    calls: Arc<[Call]>,
    /// The one base, if all that is wanted of a batch is how often each code occurs.
    counted: Option<AnyEnum>,
}

impl Dense {
    fn is_by_enums(&self) -> bool {
        self.base_schema.fields().iter().all(|field| is_enum(field))
    }
}

impl Kernel for Dense {
    fn name(&self) -> &'static str {
        "EnumAggregateExec"
    }

    fn describe(&self) -> Option<String> {
        Some(details_of(self.steps.whole.as_ref()))
    }

    fn takes_sieves(&self) -> bool {
        // Above any other node, testing each row costs more than grouping it by enums.
        takes_sieves(&self.source.rows) || !self.is_by_enums()
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        let below = |sieve: &Sieve| Some(sieve.at((*self.key_columns.get(sieve.column)?)?));
        let (sieves, task) = (start.sieves.iter().filter_map(below).collect(), start.task.clone());
        let input = start.sieved(&self.source.rows, task.partition, sieves)?;
        let run = Run { dense: self, reservation: task.spillable(), task };
        Ok(stream::once(run.start(input)).try_flatten().boxed())
    }
}
