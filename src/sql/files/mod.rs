//! Enums in file-backed tables and in `COPY`.
//!
//! A table with enums converts its own scans and writes, whatever is wrapped around it. A table
//! without enums stays DataFusion's. A scan that was planned by neither is found in the physical
//! plan, and is converted there or refused.

// Each module imports only those above it.
mod listing;

mod object;

mod reading;

mod source;

mod stored;

mod dictionaries;

mod infer;

pub(super) mod dictionary_pages;

mod adapter;

mod parquet;

mod checked;

mod stage;

mod text_sink;

mod sink;

mod options;

mod format;

mod provider_scans;

mod partition_prefix;

mod wrapped;

mod table;

mod declaration;

mod create;

mod path_table;

#[cfg(feature = "proto")]
pub(super) mod portable;

pub(super) use adapter::{EnumAdapterFactory, Speedup};
pub(super) use checked::{
    CHECK_NAME, CheckScans, CheckedScanExec, adapter_of, is_check, parquet_config,
    with_checked_scans,
};
pub(super) use create::EnumTableFactory;
pub(super) use format::{EnumFormatFactory, for_copy};
pub(super) use listing::{natural_order, with_clean_listings};
pub(super) use options::has_own_options;
pub(super) use parquet::{map_columns, projection_of};
pub use path_table::ReadOptions;
pub(super) use path_table::{table_at, why_no_table};
pub(super) use provider_scans::ConvertForeignScans;
pub(super) use table::{FileTable, for_execution};
