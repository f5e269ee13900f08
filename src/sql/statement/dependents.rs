//! Bringing views and prepared statements up to date after an `ALTER`.
//!
//! The plan of each shows which of its constants are labels, and whether it has kept its meaning.
//! Its text is edited to say the same, and is planned again on the tables that it was bound to.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    DmlStatement, LogicalPlan, TableScan, TableScanBuilder, TableType, WriteOp,
};
use futures::future::BoxFuture;

use super::bound::constants;
use super::view::View;
use crate::sql::catalog::{Bound, Registry, TypeScope};
use crate::sql::functions::{Provisional, call};
use crate::sql::logical_tools::{columns_of, project, projection};
use crate::sql::lower::{followed, has_enums, is_outdated};

type Table = Arc<dyn TableProvider>;

pub(super) enum Followed {
    Unchanged,
    /// The new record, the plan of its whole statement, and the session that made that.
    Planned(Box<(Bound, LogicalPlan, SessionState)>),
    /// No edit makes the text say what the plan does, as when a label is computed.
    WithoutText(Box<LogicalPlan>),
}

pub(super) struct Follower<'a> {
    state: &'a SessionState,
    registry: &'a Arc<Registry>,
    /// Each view that has been met, and what it has become.
    views: Vec<(Table, Table)>,
}

/// The record of a view, if it has one.
pub(super) fn bound_of(view: &Table, registry: &Registry) -> Option<Bound> {
    view.downcast_ref::<View>().map_or_else(|| registry.bound_of(view), |view| view.bound.clone())
}

impl<'a> Follower<'a> {
    pub(super) fn new(state: &'a SessionState, registry: &'a Arc<Registry>) -> Self {
        Self { state, registry, views: Vec::new() }
    }

    /// The table or view as it is now, for whatever was bound to it.
    pub(super) fn table<'b>(&'b mut self, old: &'b Table) -> BoxFuture<'b, Table> {
        Box::pin(async move {
            if old.table_type() != TableType::View {
                return self.registry.as_planned(old).unwrap_or_else(|| Arc::clone(old));
            } else if let Some((_, new)) = self.views.iter().find(|(met, _)| Arc::ptr_eq(met, old))
            {
                return Arc::clone(new);
            }
            let new =
                self.view(old).await.map_or_else(|| Arc::clone(old), |view| Arc::new(view) as _);
            self.views.push((Arc::clone(old), Arc::clone(&new)));
            new
        })
    }

    async fn view(&mut self, old: &Table) -> Option<View> {
        let (bound, registry) = (bound_of(old, self.registry), self.registry);
        let written = match old.downcast_ref::<View>() {
            Some(view) => view.written.clone(),
            None => old.get_logical_plan()?.into_owned(),
        };
        let new = match &bound {
            Some(bound) => self.statement(bound).await,
            None if !is_outdated(&written, registry) => return None,
            None => {
                followed(written.clone(), registry).map(|plan| Followed::WithoutText(plan.into()))
            }
        };
        let new = match new {
            Ok(Followed::Unchanged) => return None,
            Ok(Followed::Planned(planned)) => Ok((planned.0.plan.clone(), Some(planned.0))),
            Ok(Followed::WithoutText(plan)) => {
                with_new_schemas(*plan, registry).map(|plan| (plan, None))
            }
            Err(cause) => Err(cause),
        };
        let was_lowered = old.downcast_ref::<View>().is_some_and(|view| view.is_lowered);
        let finished = |plan| match named_as(plan, old)? {
            plan if was_lowered && !has_enums(&plan, registry) => still_lowered(plan),
            plan => Ok(plan),
        };
        Some(match new.and_then(|(plan, bound)| Ok((finished(plan)?, bound))) {
            Ok((plan, bound)) => View::try_new(plan.clone(), bound.clone(), registry)
                .unwrap_or_else(|_| View::unchecked(plan, bound)),
            Err(cause) => View::unchecked(written, bound).broken_by(cause),
        })
    }

    pub(super) async fn statement(&mut self, old: &Bound) -> Result<Followed> {
        let (registry, mut tables) = (self.registry, old.tables.clone());
        let mut is_changed = is_outdated(&old.plan, registry);
        for bound in &mut tables {
            let new = self.table(&bound.table).await;
            is_changed |= !Arc::ptr_eq(&new, &bound.table);
            bound.table = new;
        }
        if !is_changed {
            return Ok(Followed::Unchanged);
        }
        let plan = followed(old.plan.clone(), registry)?;
        let scope = TypeScope { types: registry.named_types(), options: Arc::clone(&old.options) };
        let new = old.with_edits(old.type_edits(&scope)?)?;
        let new = Bound { tables, types: scope.types, ..new };
        let session = new.session(self.state, registry)?;
        let changes: Vec<_> = constants(&old.plan).into_iter().zip(constants(&plan)).collect();
        let new = new.with_edits(new.label_edits(&changes, &session, registry).await?)?;

        let whole = new.planned(&session, registry).await?;
        let body = whole.inputs().pop().filter(|body| {
            let found = constants(body);
            match body {
                // These have the table's defaults among their constants.
                LogicalPlan::Dml(DmlStatement { op: WriteOp::Insert(_), .. }) => {
                    changes.iter().all(|(old, new)| old == new || found.contains(new))
                }
                _ => found
                    .iter()
                    .map(ToString::to_string)
                    .eq(changes.iter().map(|(_, new)| new.to_string())),
            }
        });
        Ok(match body.cloned() {
            Some(plan) => Followed::Planned(Box::new((Bound { plan, ..new }, whole, session))),
            None => Followed::WithoutText(plan.into()),
        })
    }
}

/// A column's name may have a label in it, and a view keeps its names.
fn named_as(plan: LogicalPlan, view: &Table) -> Result<LogicalPlan> {
    let old = view.schema();
    let names = || old.fields().iter().map(|field| field.name());
    if names().eq(plan.schema().fields().iter().map(|field| field.name())) {
        return Ok(plan);
    }
    let columns = columns_of(plan.schema()).into_iter().zip(names());
    projection(columns.map(|(column, name)| column.alias(name)).collect(), plan)
}

/// Lowering also mends faults of DataFusion's. A view that loses its last enum keeps that, and so its rows.
fn still_lowered(plan: LogicalPlan) -> Result<LogicalPlan> {
    let columns = columns_of(plan.schema()).into_iter();
    let marked = columns.map(|column| call(Provisional::as_written(), [column])).collect();
    project(plan, marked)
}

/// Lowering works every schema out again, but passes over a plan without enums.
fn with_new_schemas(plan: LogicalPlan, registry: &Registry) -> Result<LogicalPlan> {
    if has_enums(&plan, registry) {
        return Ok(plan);
    }
    let fresh = plan.transform_up_with_subqueries(|node| {
        Ok(Transformed::yes(match node {
            LogicalPlan::TableScan(scan) => {
                let fresh =
                    TableScanBuilder::new(scan.table_name.clone(), Arc::clone(&scan.source))
                        .with_projection(scan.projection.clone())
                        .build()?;
                LogicalPlan::TableScan(TableScan {
                    projected_schema: fresh.projected_schema,
                    ..scan
                })
            }
            other => other.recompute_schema()?,
        }))
    });
    Ok(fresh?.data)
}
