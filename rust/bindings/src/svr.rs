//! Support vector regression.

use fastica_numerics::check;
use fastica_numerics::svr::{self, Model, Settings, SupportVector, Target};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::interrupt;

/// The centre, sigma and coefficient of each support vector.
type Terms = Vec<(f64, f64, f64)>;

/// Returns the offset, the terms, the objective, the status, the pivots and the gap.
#[pyfunction]
fn fit_svr(
    py: Python<'_>,
    x: PyReadonlyArray1<'_, f64>,
    y: PyReadonlyArray1<'_, f64>,
    sigmas: Vec<f64>,
    epsilon: f64,
    weight: f64,
    slope: bool,
) -> PyResult<(f64, Terms, f64, &'static str, usize, f64)> {
    let (x, y) = (x.as_slice()?, y.as_slice()?);
    let settings = Settings {
        sigmas: &sigmas,
        epsilon,
        weight,
        target: if slope { Target::Slope } else { Target::Value },
    };
    let fit = interrupt::run(py, || svr::fit(x, y, settings))?;
    let Model { offset, support } = fit.model;
    let terms = support.iter().map(|v| (v.centre, v.sigma, v.coefficient));
    let status = fit.status.name();
    Ok((
        offset,
        terms.collect(),
        fit.objective,
        status,
        fit.pivots,
        fit.gap,
    ))
}

#[pyfunction]
fn evaluate_svr<'py>(
    py: Python<'py>,
    offset: f64,
    terms: Terms,
    x: PyReadonlyArray1<'py, f64>,
    slope: bool,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let x = x.as_slice()?;
    let term = |(centre, sigma, coefficient)| SupportVector {
        centre,
        sigma,
        coefficient,
    };
    let support = terms.into_iter().map(term).collect();
    let model = Model { offset, support };
    let evaluate = if slope { Model::slopes } else { Model::values };
    let results = interrupt::run(py, || check::finite("x", x).map(|()| evaluate(&model, x)))?;
    Ok(results.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit_svr, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate_svr, module)?)
}
