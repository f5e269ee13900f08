//! The extension module of the Python package. `arrow_enum/_native.pyi` documents it.

// Each module imports only those above it.
mod error;

mod waiting;

mod exchange;

mod values;

mod column;

mod frame;

mod session;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        column::{Enum, EnumArray},
        frame::{Batches, Frame},
        session::Session,
        values::Array,
    };
}
