//! How large the sides of a join are, roughly.
//!
//! DataFusion takes the result of a join for small, and knows nothing of a text file or of a group
//! by enums. Here a join is as large as its largest side, as it is on a foreign key.

use arrow::datatypes::{DataType, Field};
use datafusion::common::{JoinSide, JoinType};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlanProperties, StatisticsArgs, StatisticsContext};

use super::super::Plan;
use super::super::kernel_exprs::{Expr, column_of, enum_inputs, inlined};
use super::keys::can_be_key;
use super::lookup::origins_of;
use crate::types::AnyEnum;

/// What DataFusion assumes of a filter.
const KEPT_BY_A_FILTER: f64 = 0.2;
/// For a file without statistics.
const BYTES_A_VALUE: f64 = 8.0;
/// A side of up to this many rows may always be collected, and one of more than the second never.
const FEW_ROWS: f64 = 131_072.0;
const MAX_COLLECTED_ROWS: f64 = 4_194_304.0;

#[derive(Clone, Copy, Debug)]
pub(in super::super) struct Size {
    /// The rows before any filter, which tell a table of facts from its dimensions.
    pub(in super::super) whole: f64,
    pub(in super::super) kept: f64,
}

impl Size {
    fn exactly(rows: f64) -> Self {
        Self { whole: rows, kept: rows }
    }

    fn with(self, other: Self, join: fn(f64, f64) -> f64) -> Self {
        Self { whole: join(self.whole, other.whole), kept: join(self.kept, other.kept) }
    }

    /// Whether to collect this side, and have the rows of `larger` look their partners up.
    pub(super) fn is_dimension_of(self, larger: Self) -> bool {
        self.whole <= larger.whole && self.may_be_collected_for(larger)
    }

    /// Whether its filters leave few enough rows for that, however large it is.
    pub(super) fn may_be_collected_for(self, other: Self) -> bool {
        self.kept <= other.kept.clamp(FEW_ROWS, MAX_COLLECTED_ROWS)
    }

    /// Whether both are large, and about as large.
    fn rivals(self, other: Self) -> bool {
        self.kept.min(other.kept) > FEW_ROWS.max(self.kept.max(other.kept) / 2.0)
    }

    #[recursive::recursive]
    pub(in super::super) fn of(plan: &Plan) -> Option<Self> {
        use JoinType::*;
        if plan.boundedness().is_unbounded() {
            return None;
        }
        let children = plan.children();
        let all = |join| {
            let sizes = children.iter().map(|child| Self::of(child));
            sizes.reduce(|left, right| Some(left?.with(right?, join)))?
        };
        let size = if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            match join.join_type() {
                LeftSemi | LeftAnti | LeftMark => Self::of(join.left()),
                RightSemi | RightAnti | RightMark => Self::of(join.right()),
                _ => all(f64::max),
            }
        } else if plan.is::<CrossJoinExec>() || plan.is::<NestedLoopJoinExec>() {
            all(|left, right| left * right)
        } else if plan.is::<FilterExec>() {
            all(f64::max).map(|size| Self { kept: size.kept * KEPT_BY_A_FILTER, ..size })
        } else if children.is_empty() {
            rows_of_source(plan).map(Self::exactly)
        } else if plan.name() == "UnnestExec" || plan.name() == "RecursiveQueryExec" {
            None
        } else {
            all(|left, right| left + right)
        };
        let most = plan.fetch().map(|rows| rows as f64).or_else(|| groups_of(plan));
        match most.map(Self::exactly) {
            Some(most) => Some(size.map_or(most, |size| size.with(most, f64::min))),
            None => size,
        }
    }
}

/// Whether no lookup serves its keys, and hashing one side on a single thread would take longer than
/// partitioning both.
pub(super) fn is_better_partitioned(join: &HashJoinExec) -> bool {
    let has_lookup = matches!(
        join.on(),
        [(key, _)] if key.data_type(&join.left().schema()).is_ok_and(|own| can_be_key(&own))
    );
    let sizes = || Size::of(join.left()).zip(Size::of(join.right()));
    !has_lookup && sizes().is_some_and(|(left, right)| left.rivals(right))
}

fn rows_of_source(plan: &Plan) -> Option<f64> {
    let statistics =
        StatisticsContext::new().compute(plan.as_ref(), &StatisticsArgs::new()).ok()?;
    statistics.num_rows.get_value().map(|&rows| rows as f64).or_else(|| {
        let source = plan.downcast_ref::<DataSourceExec>()?.data_source();
        let config = source.downcast_ref::<FileScanConfig>()?;
        let files = config.file_groups.iter().flat_map(|group| group.iter());
        let bytes: u64 = files.map(|file| file.effective_size()).sum();
        Some(bytes as f64 / BYTES_A_VALUE / config.file_schema().fields().len().max(1) as f64)
    })
}

/// The most groups that an aggregate by enums can have.
fn groups_of(plan: &Plan) -> Option<f64> {
    let keys = plan.downcast_ref::<AggregateExec>()?.group_expr();
    let schema = plan.schema();
    let members = schema.fields().iter().take(keys.expr().len()).map(|key| values_in(key));
    Some(members.product::<Option<f64>>()? * keys.groups().len().max(1) as f64)
}

/// The members of an enum, and NULL.
fn values_in(field: &Field) -> Option<f64> {
    Some(AnyEnum::from_field(field).ok()??.member_count() as f64 + 1.0)
}

/// How many values an expression has in the rows of a plan. `None` for a number of the largest table.
#[recursive::recursive]
pub(in super::super) fn values_of(expr: &Expr, plan: &Plan) -> Option<f64> {
    let schema = plan.schema();
    if plan.equivalence_properties().is_expr_constant(expr).is_some() {
        return Some(1.0);
    } else if expr.data_type(&schema).ok()? == DataType::Boolean {
        return Some(2.0);
    } else if let Some(enums) = enum_inputs(expr, &schema) {
        return enums.iter().map(|own| values_in(&*own.return_field(&schema).ok()?)).product();
    } else if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return values_of(&inlined(expr, projection.projection_expr())?, projection.input());
    }
    let join = plan.downcast_ref::<HashJoinExec>()?;
    let ColumnIndex { index, side } = origins_of(join)[expr.downcast_ref::<Column>()?.index()];
    match side {
        // The numbers that describe a dimension, such as a day's year, repeat.
        JoinSide::Left => Some(Size::of(join.left())?.kept.sqrt()),
        JoinSide::Right => values_of(&column_of(&join.right().schema(), index), join.right()),
        JoinSide::None => None,
    }
}
