//! Level counting.

use fastica_numerics::levels::{self, Grid};
use fastica_numerics::signal;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::to_py;
use crate::interrupt::run;

#[pyfunction]
fn count_levels<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, f64>,
    start: f64,
    step: f64,
    bins: usize,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let values = values.as_slice()?;
    let grid = Grid::new(start, step, bins).map_err(to_py)?;
    let counts = py.detach(|| levels::count_levels(values, grid));
    Ok(counts.map_err(to_py)?.into_pyarray(py))
}

#[pyfunction]
fn turns(py: Python<'_>, values: PyReadonlyArray1<'_, f64>) -> PyResult<Vec<usize>> {
    let values = values.as_slice()?;
    run(py, || signal::turns(values))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(turns, module)?)?;
    module.add_function(wrap_pyfunction!(count_levels, module)?)
}
