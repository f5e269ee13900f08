//! Hooks in DataFusion's planners, before and after the analyzer.

mod contexts;
mod display;
mod expr_planner;
mod prepared;
mod query;
mod relations;
mod types;

pub(super) use contexts::{plans_types_for, state_of, under_own_settings, with_type_planner};
pub(super) use display::registrations;
pub(super) use expr_planner::EnumExprPlanner;
pub(super) use prepared::DeferUnanalyzed;
pub(super) use query::EnumQueryPlanner;
pub(super) use relations::{EnumRelationPlanner, with_true_types};
