//! Views over enums.
//!
//! DataFusion stores a view's plan after type coercion alone, which has by then turned `'7'` into
//! code 7. This view keeps the plan as written, to be lowered with each query that uses it.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::datasource::{ViewTable, provider_as_source, source_as_provider};
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableType, lit};
use datafusion::physical_plan::ExecutionPlan;

use crate::sql::catalog::Registry;
use crate::sql::lower::{lower, map_all_exprs};
use crate::sql::planning::with_true_types;

#[derive(Debug)]
pub(in crate::sql) struct View {
    written: LogicalPlan,
    typed: ViewTable,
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
        Ok(Self {
            typed: ViewTable::new(with_true_types(written.clone(), registry)?, definition),
            written,
        })
    }

    /// The plan of a view, of this kind or DataFusion's.
    pub(super) fn plan_of(table: &Arc<dyn TableProvider>) -> Option<&LogicalPlan> {
        let ours = table.downcast_ref::<Self>().map(|view| &view.written);
        ours.or_else(|| table.downcast_ref::<ViewTable>().map(ViewTable::logical_plan))
    }

    /// The view after an `ALTER`, which gave the labels in `renamed` new names.
    pub(super) fn follow(
        plan: &LogicalPlan,
        definition: Option<&str>,
        renamed: &[(String, String)],
        registry: &Arc<Registry>,
    ) -> Result<Self> {
        // Lowering would find the new tables, but the plan would keep the old ones' rows alive.
        let current = plan.clone().transform_up_with_subqueries(|node| {
            let LogicalPlan::TableScan(scan) = &node else { return Ok(Transformed::no(node)) };
            Ok(
                match source_as_provider(&scan.source)
                    .ok()
                    .and_then(|table| registry.successor(&table))
                {
                    Some((table, _)) => Transformed::yes(LogicalPlan::TableScan(TableScan {
                        source: provider_as_source(table),
                        ..scan.clone()
                    })),
                    None => Transformed::no(node),
                },
            )
        });
        Self::try_new(
            with_labels_renamed(current?.data, renamed, registry)?,
            definition.map(Into::into),
            registry,
        )
    }
}

/// Renames each string constant that is used as the old label, and leaves other strings alone.
///
/// A constant is so used if, with all other suspects NULL, the plan lowers only with the new label.
fn with_labels_renamed(
    plan: LogicalPlan,
    renamed: &[(String, String)],
    registry: &Arc<Registry>,
) -> Result<LogicalPlan> {
    #[derive(Clone, Copy)]
    enum Text {
        Old,
        New,
        Null,
    }
    let suspects = Cell::new(0);
    let rewrite = |text_of: &dyn Fn(usize) -> Text| {
        suspects.set(0);
        map_all_exprs(plan.clone(), &|expr| {
            let Expr::Literal(value, None) = &expr else { return Ok(Transformed::no(expr)) };
            let Some((_, new)) =
                renamed.iter().find(|(old, _)| value.try_as_str() == Some(Some(old)))
            else {
                return Ok(Transformed::no(expr));
            };
            Ok(match text_of(suspects.replace(suspects.get() + 1)) {
                Text::Old => Transformed::no(expr),
                Text::New => Transformed::yes(lit(new)),
                Text::Null => Transformed::yes(lit(ScalarValue::Utf8(None))),
            })
        })
    };
    let lowers = |suspect: usize, text: Text| {
        rewrite(&|other| if other == suspect { text } else { Text::Null })
            .and_then(|plan| lower(plan, registry))
            .is_ok()
    };
    rewrite(&|_| Text::Old)?;
    let is_label: Vec<_> = (0..suspects.get())
        .map(|suspect| !lowers(suspect, Text::Old) && lowers(suspect, Text::New))
        .collect();
    rewrite(&|suspect| if is_label[suspect] { Text::New } else { Text::Old })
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
        self.typed.get_logical_plan()
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.typed.scan(state, projection, filters, limit).await
    }
}
