//! Kernels of the stand-ins for other libraries.

use fastica_numerics::{resample, savgol, spline};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::interrupt::run;

#[pyfunction]
fn onto_grid<'py>(
    py: Python<'py>,
    x: PyReadonlyArray1<'py, f64>,
    y: PyReadonlyArray1<'py, f64>,
    grid: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (x, y, grid) = (x.as_slice()?, y.as_slice()?, grid.as_slice()?);
    let values = run(py, || resample::onto_grid(x, y, grid))?;
    Ok(values.into_pyarray(py))
}

#[pyfunction]
fn savgol_any_window<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, f64>,
    window: usize,
    order: usize,
    derivative: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let values = values.as_slice()?;
    let result = run(py, || {
        savgol::savgol_any_window(values, window, order, derivative)
    })?;
    Ok(result.into_pyarray(py))
}

#[pyfunction]
fn gcv_score<'py>(
    py: Python<'py>,
    x: PyReadonlyArray1<'py, f64>,
    y: PyReadonlyArray1<'py, f64>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    lam: f64,
) -> PyResult<f64> {
    let (x, y) = (x.as_slice()?, y.as_slice()?);
    let weights = weights.as_ref().map(|w| w.as_slice()).transpose()?;
    run(py, || spline::gcv_score(x, y, weights, lam))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(gcv_score, module)?)?;
    module.add_function(wrap_pyfunction!(onto_grid, module)?)?;
    module.add_function(wrap_pyfunction!(savgol_any_window, module)?)
}
