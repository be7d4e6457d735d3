//! One curve.

use fastica_cycles::{Analysed, Direction, Peak, Single, analyze_one};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::interrupt;
use crate::method::Method;
use crate::records::Columns;

/// What Python builds an `IcCurve` from.
#[derive(IntoPyObject)]
pub struct Curve<'py> {
    start_v: f64,
    step_v: f64,
    dqdv: Bound<'py, PyArray1<f64>>,
    direction: &'static str,
    cv_capacity_ah: f64,
    variance: Option<(f64, f64)>,
    peaks: Vec<[f64; 5]>,
    method: String,
    fit: Option<String>,
    warnings: Vec<String>,
}

impl<'py> Curve<'py> {
    pub fn of_single(py: Python<'py>, single: Single<Analysed>) -> Self {
        let warnings = single.warnings();
        let Analysed {
            curve,
            peaks,
            method,
            ..
        } = single.outcome;
        Self {
            cv_capacity_ah: single.held,
            ..Self::new(py, curve, &peaks, single.direction, method, warnings)
        }
    }

    /// `method` is JSON.
    pub fn new(
        py: Python<'py>,
        curve: fastica_cycles::Curve,
        peaks: &[Peak],
        direction: Direction,
        method: String,
        warnings: Vec<String>,
    ) -> Self {
        Self {
            start_v: curve.start,
            step_v: curve.step,
            dqdv: curve.dqdv.into_pyarray(py),
            direction: direction.name(),
            cv_capacity_ah: 0.0,
            variance: curve.error.map(|error| (error.gain, error.floor)),
            peaks: peaks.iter().map(|peak| peak.values()).collect(),
            method,
            fit: curve.fit.map(|fit| fit.to_string()),
            warnings,
        }
    }
}

#[pyfunction]
fn ica<'py>(py: Python<'py>, columns: Columns<'py>, method: &Method) -> PyResult<Curve<'py>> {
    let records = columns.records()?;
    let single = interrupt::run(py, || analyze_one(records, |trace| method.0.apply(trace)))?;
    Ok(Curve::of_single(py, single))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("PEAK_COLUMNS", Peak::COLUMNS)?;
    module.add_function(wrap_pyfunction!(ica, module)?)
}
