//! Views over enums.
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
use datafusion::physical_plan::ExecutionPlan;

use crate::sql::catalog::Registry;
use crate::sql::lower::{Depth, followed, has_enums};
use crate::sql::planning::with_true_types;

/// Old and new names, in the order of the changes.
#[derive(Clone, Debug, Default)]
pub(super) struct Renames {
    pub(super) labels: Vec<(String, String)>,
    pub(super) types: Vec<(String, String)>,
}

#[derive(Debug)]
pub(in crate::sql) struct View {
    pub(super) written: LogicalPlan,
    /// What its text does not know of.
    pub(super) renames: Renames,
    typed: ViewTable,
    /// Why a change has left it without a meaning.
    pub(super) broken: Option<Arc<DataFusionError>>,
}

impl View {
    pub(in crate::sql) fn try_new(
        written: LogicalPlan,
        definition: Option<String>,
        registry: &Arc<Registry>,
    ) -> Result<Self> {
        let mut names = written.schema().fields().iter().map(|field| field.name());
        let mut seen = std::collections::HashSet::new();
        if let Some(name) = names.find(|name| !seen.insert(*name)) {
            return plan_err!("a view cannot have two columns named {name}");
        }
        let typed = with_true_types(written.clone(), Depth::Whole, registry)?;
        Ok(Self {
            typed: ViewTable::new(typed, definition),
            written,
            renames: Renames::default(),
            broken: None,
        })
    }

    /// What a table is to be after an `ALTER` that made these renames, if it is a
    /// view that has to do with enums.
    pub(super) fn following(
        table: &Arc<dyn TableProvider>,
        renamed: &Renames,
        registry: &Arc<Registry>,
    ) -> Option<Self> {
        let old = match table.downcast_ref::<Self>() {
            Some(view) => view.broken.is_none().then(|| view.written.clone())?,
            None => table.get_logical_plan()?.into_owned(),
        };
        if !has_enums(&old, registry) || table.table_type() != TableType::View {
            return None;
        }
        let definition = table.get_table_definition().map(String::from);
        let as_it_is = |written: LogicalPlan, broken| Self {
            typed: ViewTable::new(written.clone(), definition.clone()),
            written,
            renames: Renames::default(),
            broken,
        };
        let mut renames =
            table.downcast_ref::<Self>().map(|view| view.renames.clone()).unwrap_or_default();
        renames.labels.extend_from_slice(&renamed.labels);
        renames.types.extend_from_slice(&renamed.types);
        let gone: Vec<_> = renamed.labels.iter().map(|(old, _)| old.clone()).collect();
        let view = match followed(old.clone(), &gone, registry) {
            // If it does not lower, it says so when it is used, and a later change may mend it.
            Ok(new) => Self::try_new(new.clone(), definition.clone(), registry)
                .unwrap_or_else(|_| as_it_is(new, None)),
            Err(cause) => as_it_is(old, Some(Arc::new(cause))),
        };
        Some(Self { renames, ..view })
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
