//! Views over enums, and views that have followed an `ALTER`.
//!
//! DataFusion stores a view's plan after type coercion alone, which has by then turned `'7'` into
//! code 7. This view keeps the plan as written, to be lowered with each query that uses it.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::physical_plan::ExecutionPlan;

use crate::sql::catalog::{Bound, Registry};
use crate::sql::lower::{Depth, has_enums};
use crate::sql::planning::with_true_types;

#[derive(Debug)]
pub(in crate::sql) struct View {
    pub(super) written: LogicalPlan,
    /// `None` if no text says what it gives, as when it was made from a DataFrame.
    pub(super) bound: Option<Bound>,
    typed: ViewTable,
    /// Whether it has or has had enums.
    pub(super) is_lowered: bool,
    /// Why a change has left it without a meaning. A later one may mend it.
    pub(super) broken: Option<Arc<DataFusionError>>,
}

impl View {
    pub(super) fn try_new(
        written: LogicalPlan,
        bound: Option<Bound>,
        registry: &Arc<Registry>,
    ) -> Result<Self> {
        let mut names = written.schema().fields().iter().map(|field| field.name());
        let mut seen = std::collections::HashSet::new();
        if let Some(name) = names.find(|name| !seen.insert(*name)) {
            return plan_err!("a view cannot have two columns named {name}");
        }
        let is_lowered = has_enums(&written, registry);
        let typed = match is_lowered {
            true => with_true_types(written.clone(), Depth::Whole, registry)?,
            false => TypeCoercion::new().analyze(written.clone(), &registry.options())?,
        };
        let view = Self::unchecked(written, bound);
        let text = view.get_table_definition().map(String::from);
        Ok(Self { typed: ViewTable::new(typed, text), is_lowered, ..view })
    }

    /// A view that says what is wrong with it when it is used.
    pub(super) fn unchecked(written: LogicalPlan, bound: Option<Bound>) -> Self {
        let typed = ViewTable::new(written.clone(), bound.as_ref().map(|bound| bound.text.clone()));
        Self { written, bound, typed, is_lowered: true, broken: None }
    }

    pub(super) fn broken_by(self, cause: DataFusionError) -> Self {
        Self { broken: Some(Arc::new(cause)), ..self }
    }
}

#[async_trait]
impl TableProvider for View {
    fn schema(&self) -> SchemaRef {
        self.typed.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.typed.get_table_definition()
    }

    fn get_logical_plan(&self) -> Option<Cow<'_, LogicalPlan>> {
        self.typed.get_logical_plan().filter(|_| self.broken.is_none())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match &self.broken {
            Some(cause) => Err(DataFusionError::Shared(Arc::clone(cause))),
            None => self.typed.scan(state, projection, filters, limit).await,
        }
    }
}
