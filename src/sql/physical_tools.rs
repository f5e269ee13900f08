//! Small tools for physical expressions and plans.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::ScalarUDFImpl;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::{ChildrenPropertiesMode, ExecutionPlan, ReplaceChildrenOptions};

type Plan = Arc<dyn ExecutionPlan>;
pub(super) type Expr = Arc<dyn PhysicalExpr>;

/// The function and its first argument, if `expr` calls a function of this type.
pub(super) fn function<F: ScalarUDFImpl>(expr: &Expr) -> Option<(&F, &Expr)> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    call.fun().inner().downcast_ref().zip(call.args().first())
}

pub(super) fn column_of(schema: &Schema, index: usize) -> Expr {
    Arc::new(Column::new(schema.field(index).name(), index))
}

/// The value of `expr` for each row of the one column of `schema`.
pub(super) fn evaluate_on(expr: &Expr, schema: &SchemaRef, column: ArrayRef) -> Result<ArrayRef> {
    let batch = RecordBatch::try_new(Arc::clone(schema), vec![column])?;
    expr.evaluate(&batch)?.into_array(batch.num_rows())
}

pub(super) fn with_children(plan: &Plan, children: Vec<Plan>) -> Result<Plan> {
    Arc::clone(plan)
        .replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute))
}

/// The methods of a node that gives its one input's rows, and so has its statistics.
///
/// A filter above works out from them that a column is constant, and a sort may rely on that.
macro_rules! statistics_of_input {
    () => {
        fn child_stats_requests(
            &self,
            partition: Option<usize>,
        ) -> Vec<datafusion::physical_plan::ChildStats> {
            vec![datafusion::physical_plan::ChildStats::At(partition)]
        }

        fn statistics_from_inputs(
            &self,
            inputs: &[Arc<datafusion::common::Statistics>],
            _: &datafusion::physical_plan::StatisticsArgs,
        ) -> Result<Arc<datafusion::common::Statistics>> {
            let [input] = datafusion::common::utils::take_function_args(self.name(), inputs)?;
            Ok(Arc::clone(input))
        }
    };
}
pub(super) use statistics_of_input;
