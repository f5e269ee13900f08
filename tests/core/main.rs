//! Everything that needs only arrow.

mod casts;
mod changes;
mod files;
mod kernels;
mod limits;
mod saved_files;
mod support;
mod types;
