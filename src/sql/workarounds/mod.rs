//! Answers to faults of DataFusion 56, one a file. They touch only statements with enums.
//!
//! `tests/sql/workarounds.rs` shows each fault on stock DataFusion, and so fails once one is mended.
//!
//! Three facts reach us by a side door, since the SQL planner drops them and has no hook for them:
//!
//! | fact | carried by | in |
//! |---|---|---|
//! | The user wrote this numeric cast | The address of its target field | [`implicit_casts`] |
//! | `CREATE TABLE AS` declared an enum | Notes of the planning thread | [`declared_types`] |
//! | The user qualified this join key | Its span in the SQL text | [`using_keys`] |

pub(super) mod aggregate_check;
pub(super) mod bag_operations;
pub(super) mod correlations;
pub(super) mod declared_types;
pub(super) mod dml_input;
pub(super) mod drop_schema;
mod empty_groups;
pub(super) mod guarded_casts;
pub(super) mod hidden_types;
pub(super) mod ignored_clauses;
pub(super) mod implicit_casts;
mod pushdown;
pub(super) mod raw_metadata;
pub(super) mod same_names;
pub(super) mod sort_names;
pub(super) mod total_rows;
pub(super) mod unique_keys;
pub(super) mod using_keys;
