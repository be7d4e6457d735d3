//! `fastica._core`: each function borrows its arrays, releases the GIL, calls and wraps.

mod allocator;
mod arrow;
mod clock;
mod compat;
mod counter;
mod curve;
mod derived;
mod electrodes;
mod error;
mod filters;
mod groups;
mod health;
mod interrupt;
mod levels;
mod method;
mod records;
mod shape_preserving;
mod sigmoids;
mod spline;
mod stream;
mod svr;
mod tables;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    clock::register(module)?;
    compat::register(module)?;
    counter::register(module)?;
    curve::register(module)?;
    electrodes::register(module)?;
    derived::register(module)?;
    filters::register(module)?;
    shape_preserving::register(module)?;
    health::register(module)?;
    groups::register(module)?;
    levels::register(module)?;
    method::register(module)?;
    sigmoids::register(module)?;
    spline::register(module)?;
    stream::register(module)?;
    svr::register(module)?;
    tables::register(module)
}
