//! Thermal curves and Kalman fusion.

use fastica_cycles::{Error, analyze_one};
use fastica_numerics::kalman;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::curve::Curve;
use crate::error::to_py;
use crate::interrupt::run;
use crate::method::Method;
use crate::records::Columns;

type Values<'py> = PyReadonlyArray1<'py, f64>;
type Array<'py> = Bound<'py, PyArray1<f64>>;

/// Returns the curve, dT/dV and dT/dt on its buckets, and how many readings were left out.
#[pyfunction]
fn thermal<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    method: &Method,
) -> PyResult<(Curve<'py>, Array<'py>, Array<'py>, usize)> {
    let records = columns.records()?;
    let mut single = run(py, || analyze_one(records, |trace| method.0.apply(trace)))?;
    let thermal = single.outcome.thermal.take();
    let thermal = thermal.ok_or_else(|| to_py(Error::NoValues("temperature")))?;
    Ok((
        Curve::of_single(py, single),
        thermal.dtdv.into_pyarray(py),
        thermal.dtdt.into_pyarray(py),
        thermal.rejected,
    ))
}

#[pyfunction]
fn fuse<'py>(
    py: Python<'py>,
    readings: [Values<'py>; 2],
    variances: [f64; 2],
    drift: Values<'py>,
) -> PyResult<Array<'py>> {
    let readings = [readings[0].as_slice()?, readings[1].as_slice()?];
    let drift = drift.as_slice()?;
    let fused = run(py, || kalman::fuse(readings, variances, drift))?;
    Ok(fused.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fuse, module)?)?;
    module.add_function(wrap_pyfunction!(thermal, module)?)
}
