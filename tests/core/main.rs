//! Everything that needs only arrow.

mod avro;
mod casts;
mod changes;
mod edges;
mod files;
mod kernels;
mod limits;
mod pipelines;
#[cfg(feature = "derive")]
mod rust_enums;
mod saved_files;
mod support;
mod types;
