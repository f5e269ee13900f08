//! Everything that needs DataFusion, in one binary so that it is linked once.

mod alter;
mod dataframe;
mod differential;
mod files;
mod functions;
mod limits;
mod neighbours;
mod operators;
#[cfg(feature = "proto")]
mod proto;
mod pruning;
mod schemas;
mod shell;
mod slt;
mod support;
mod workarounds;
