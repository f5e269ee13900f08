//! The record of a view or a prepared statement: its text, and what each name in it stands for.

use std::sync::{Arc, Weak};

use datafusion::catalog::TableProvider;
use datafusion::common::ResolvedTableReference;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::{LogicalPlan, TableSource};

use super::named_types::NamedTypes;

/// It is made once. An `ALTER` edits it and plans it again, and an export prints it.
#[derive(Clone, Debug)]
pub(in crate::sql) struct Bound {
    /// The whole statement, with the labels and the names of types that `types` and `tables` have.
    pub(in crate::sql) text: String,
    pub(in crate::sql) options: Arc<ConfigOptions>,
    pub(in crate::sql) tables: Vec<BoundTable>,
    pub(in crate::sql) types: Arc<NamedTypes>,
    /// Of its query or its write, not yet analyzed.
    pub(in crate::sql) plan: LogicalPlan,
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct BoundTable {
    pub(in crate::sql) name: ResolvedTableReference,
    pub(in crate::sql) table: Arc<dyn TableProvider>,
    /// Whether the name is that of files, and not one in the catalog.
    pub(in crate::sql) is_path: bool,
}

#[derive(Clone)]
pub(in crate::sql) struct Prepared {
    pub(in crate::sql) bound: Bound,
    /// Those in the plan that DataFusion holds. They end with it, as after a `DEALLOCATE`.
    pub(in crate::sql) sources: Vec<Weak<dyn TableSource>>,
}
