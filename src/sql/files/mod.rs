//! Enums in file-backed tables and in `COPY`.
//!
//! The catalog and logical plans hold DataFusion's own tables wherever they can. Those get the
//! wrappers of this module only on their way into a physical plan.

mod checked;
mod format;
mod object;
mod parquet;
mod partitioned;
mod schema;
mod sink;
mod source;
mod table;
mod tsv;

pub(super) use checked::CheckedScanExec;
pub(super) use format::{EnumFormatFactory, for_copy};
pub(super) use table::{EnumTableFactory, FileTable, for_execution, table_at};
