//! Everything that needs only arrow.

mod avro;
mod casts;
mod changes;
mod edges;
mod files;
mod kernels;
mod limits;
#[cfg(feature = "parquet")]
mod pages;
mod pipelines;
mod read_back;
#[cfg(feature = "derive")]
mod rust_enums;
mod saved_files;
mod support;
mod types;
