//! Everything that needs DataFusion, in one binary so that it is linked once.

mod alter;
mod dataframe;
mod differential;
mod files;
mod functions;
mod limits;
mod neighbours;
mod operators;
mod others_files;
#[cfg(feature = "proto")]
mod proto;
mod pruning;
#[cfg(feature = "proto")]
mod schedulers;
mod schemas;
mod shell;
mod slt;
mod support;
mod text_files;
mod whole_writes;
mod workarounds;
