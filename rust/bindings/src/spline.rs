//! Smoothing splines. Python keeps a spline as the flat array of its pieces.

use fastica_numerics::spline::{self, Smoothing, Spline};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::interrupt;

/// Returns the pieces and `p`. With neither `p` nor `lam`, the smoothing is automatic.
#[pyfunction]
#[pyo3(signature = (x, y, weights, *, p=None, lam=None))]
fn fit_spline<'py>(
    py: Python<'py>,
    x: PyReadonlyArray1<'py, f64>,
    y: PyReadonlyArray1<'py, f64>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    p: Option<f64>,
    lam: Option<f64>,
) -> PyResult<(Bound<'py, PyArray1<f64>>, f64)> {
    let (x, y) = (x.as_slice()?, y.as_slice()?);
    let weights = weights.as_ref().map(|w| w.as_slice()).transpose()?;
    let smoothing = p.map(Smoothing::P).or(lam.map(Smoothing::Lambda));
    let smoothing = smoothing.unwrap_or(Smoothing::Automatic);
    let spline = interrupt::run(py, || Spline::fit(x, y, weights, smoothing))?;
    let p = p.unwrap_or(spline.p());
    Ok((spline.into_pieces().into_flattened().into_pyarray(py), p))
}

#[pyfunction]
fn evaluate_spline<'py>(
    py: Python<'py>,
    pieces: PyReadonlyArray1<'py, f64>,
    x: PyReadonlyArray1<'py, f64>,
    derivative: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let ((pieces, _), x) = (pieces.as_slice()?.as_chunks(), x.as_slice()?);
    let values = interrupt::run(py, || spline::evaluate(pieces, x, derivative))?;
    Ok(values.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_spline, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate_spline, module)?)
}
