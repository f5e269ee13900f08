//! Hooks in DataFusion's planners, before and after the analyzer.

mod display;
mod exprs;
mod prepared;
mod query;
mod relations;
mod types;

pub(super) use display::registrations;
pub(super) use exprs::EnumExprPlanner;
pub(super) use prepared::DeferUnanalyzed;
pub(super) use query::EnumQueryPlanner;
pub(super) use relations::{EnumRelationPlanner, with_true_types};
pub(super) use types::EnumTypePlanner;
