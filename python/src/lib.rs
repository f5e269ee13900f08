//! The extension module of the Python package. `arrow_enum/_native.pyi` has its types.

// Each module imports only those above it.
mod error;

mod waiting;

mod exchange;

mod values;

// These two name each other, as a type makes arrays and an array has a type.
mod column;
mod enum_type;

mod batches;

mod row_numbers;

mod frame;

mod tables;

mod files;

mod session;

/// As in the shell. The system's allocator gives large blocks back at once, and faults them in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        batches::Batches, column::EnumArray, enum_type::Enum, files::Files, frame::Frame,
        session::Session, values::Array,
    };
}
