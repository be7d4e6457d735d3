//! `fastica._core`: each function borrows its arrays, releases the GIL, calls and wraps.

mod compat;
mod error;
mod filters;
mod levels;
mod sigmoids;
mod spline;
mod svr;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    compat::register(module)?;
    filters::register(module)?;
    levels::register(module)?;
    sigmoids::register(module)?;
    spline::register(module)?;
    svr::register(module)
}
