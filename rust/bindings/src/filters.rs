//! Banded and Savitzky-Golay filters.

use fastica_numerics::Error;
use fastica_numerics::filter::{self, Ends};
use fastica_numerics::savgol::savgol as savitzky_golay;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::to_py;
use crate::interrupt;

fn ends(full: bool) -> Ends {
    if full { Ends::Full } else { Ends::Square }
}

#[pyfunction]
fn named_filter<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let weights = filter::named(name).ok_or_else(|| Error::Invalid {
        name: "a filter's name",
        requirement: format!("{}, got '{name}'", filter::NAMES),
    });
    Ok(weights.map_err(to_py)?.into_pyarray(py))
}

#[pyfunction]
fn smooth<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, f64>,
    weights: PyReadonlyArray1<'py, f64>,
    full: bool,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (values, weights) = (values.as_slice()?, weights.as_slice()?);
    let smoothed = interrupt::run(py, || filter::smooth(values, weights, ends(full)))?;
    Ok(smoothed.into_pyarray(py))
}

#[pyfunction]
fn unsmooth<'py>(
    py: Python<'py>,
    smoothed: PyReadonlyArray1<'py, f64>,
    weights: PyReadonlyArray1<'py, f64>,
    full: bool,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (smoothed, weights) = (smoothed.as_slice()?, weights.as_slice()?);
    let values = interrupt::run(py, || filter::unsmooth(smoothed, weights, ends(full)))?;
    Ok(values.into_pyarray(py))
}

#[pyfunction]
fn savgol<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, f64>,
    window: usize,
    order: usize,
    derivative: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let values = values.as_slice()?;
    let result = interrupt::run(py, || savitzky_golay(values, window, order, derivative))?;
    Ok(result.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(named_filter, module)?)?;
    module.add_function(wrap_pyfunction!(savgol, module)?)?;
    module.add_function(wrap_pyfunction!(smooth, module)?)?;
    module.add_function(wrap_pyfunction!(unsmooth, module)?)
}
