//! On macOS an extension module needs flags for the linker, which only maturin would pass.

fn main() {
    pyo3_build_config::add_extension_module_link_args();
}
