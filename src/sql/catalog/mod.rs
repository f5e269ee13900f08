//! What a session knows beyond DataFusion's catalog: named types, and tables that were altered.

mod bound;
mod memory;
mod named_types;
mod pg;
mod registry;
mod regtype;
mod reshaped;
mod type_names;
mod type_path;

pub(super) use bound::{Bound, BoundTable, Prepared};
pub(super) use memory::MemoryWriter;
pub(super) use named_types::{NamedType, NamedTypes, is_within};
pub(super) use pg::{PG_CATALOG, PgCatalog};
pub(super) use registry::{Registry, Rewrite, Succession};
pub(super) use regtype::Regtype;
pub(super) use reshaped::Reshaped;
pub(super) use type_names::{TypeScope, inner_types};
pub(super) use type_path::{TypePath, identifier, schema_path};
