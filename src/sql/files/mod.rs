//! Enums in file-backed tables and in `COPY`.
//!
//! The catalog and logical plans hold DataFusion's own tables wherever they can. Those get the
//! wrappers of this module only on their way into a physical plan.

// Each module imports only those above it.
mod object;

mod reading;

mod source;

mod stored;

mod dictionaries;

mod infer;

mod pages;

mod adapter;

mod parquet;

mod checked;

pub(super) mod cast_scan;

mod stage;

mod text_sink;

mod sink;

mod options;

mod format;

mod wrapped;

mod table;

mod declaration;

mod create;

#[cfg(feature = "proto")]
pub(super) mod portable;

pub(super) use checked::CheckedScanExec;
pub(super) use create::{EnumTableFactory, table_at, why_no_table};
pub(super) use format::{EnumFormatFactory, for_copy};
pub(super) use options::has_own_options;
pub(super) use stage::ESCAPED;
pub(super) use table::{FileTable, for_execution};
