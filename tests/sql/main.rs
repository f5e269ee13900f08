//! Everything that needs DataFusion, in one binary so that it is linked once.

mod differential;
mod slt;
mod support;
