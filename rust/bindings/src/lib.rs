//! `fastica._core`: each function borrows its arrays, releases the GIL, calls and wraps.

mod error;
mod filters;
mod levels;
mod spline;
mod svr;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    filters::register(module)?;
    levels::register(module)?;
    spline::register(module)?;
    svr::register(module)
}
