//! Everything that needs only arrow.

mod casts;
mod changes;
mod files;
mod kernels;
mod limits;
mod pipelines;
#[cfg(feature = "derive")]
mod rust_enums;
mod saved_files;
mod support;
mod types;
