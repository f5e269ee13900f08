//! Everything that needs DataFusion, in one binary so that it is linked once.

mod alter;
mod contract;
mod dataframe;
mod differential;
mod embedding;
mod evidence;
mod files;
mod full_pool;
mod functions;
mod in_order;
mod keys;
mod limits;
mod manual;
mod migrations;
mod neighbours;
mod operators;
mod ordered_groups;
mod others_files;
mod pasted;
#[cfg(feature = "proto")]
mod proto;
mod pruning;
mod random_sessions;
mod saved;
#[cfg(feature = "proto")]
mod schedulers;
mod schemas;
mod shell;
mod slt;
mod stars;
mod statistics;
mod support;
mod text_files;
mod whole_writes;
mod windows;
mod workarounds;
mod wrapper;
