//! `first_value`, `last_value` and `nth_value`: DataFusion picks the rows, from frames that we find.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::functions_window::nth_value::NthValue;
use datafusion::physical_expr::window::{
    StandardWindowExpr, StandardWindowFunctionExpr, WindowExpr,
};
use datafusion::physical_plan::windows::WindowUDFExpr;

#[derive(Debug)]
pub(super) struct Picked {
    function: Arc<dyn StandardWindowFunctionExpr>,
}

impl Picked {
    pub(super) fn of(call: &dyn WindowExpr) -> Option<Self> {
        let function = call.as_any().downcast_ref::<StandardWindowExpr>()?.get_standard_func_expr();
        let own = function.as_any().downcast_ref::<WindowUDFExpr>()?;
        let field = call.field().ok()?;
        // One long string in many rows would overflow offsets.
        let fits = field.data_type().is_primitive()
            || matches!(field.data_type(), DataType::Boolean | DataType::Utf8View);
        let applies = own.fun().inner().is::<NthValue>() && fits && respects_nulls(own);
        applies.then(|| Self { function: Arc::clone(function) })
    }

    /// Its value for each row over its frame.
    pub(super) fn evaluate(&self, rows: &RecordBatch, frames: Vec<Range<u32>>) -> Result<ArrayRef> {
        let frames = frames.into_iter();
        let frames = Vec::from_iter(frames.map(|frame| frame.start as usize..frame.end as usize));
        let values = self.function.evaluate_args(rows)?;
        self.function.create_evaluator()?.evaluate_ranges(&values, &frames)
    }
}

/// `IGNORE NULLS` would search each frame anew. It has no accessor, so should this text change, all
/// calls stay with DataFusion.
fn respects_nulls(function: &WindowUDFExpr) -> bool {
    format!("{function:?}").ends_with("ignore_nulls: false }")
}
