//! One curve.

use fastica_cycles::{Analysed, Faults, Peak, analyze_one};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::error::to_py;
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
    pub fn new(
        py: Python<'py>,
        analysed: Analysed,
        direction: &'static str,
        held: f64,
        faults: &Faults,
    ) -> Self {
        let mut warnings: Vec<String> = faults
            .iter()
            .map(|(fault, &count)| fault.describe(count))
            .collect();
        warnings.extend(analysed.correction.describe());
        warnings.extend(analysed.curve.caveats.into_iter().map(|caveat| caveat.1));
        Self {
            start_v: analysed.curve.start,
            step_v: analysed.curve.step,
            dqdv: analysed.curve.dqdv.into_pyarray(py),
            direction,
            cv_capacity_ah: held,
            variance: analysed.curve.error.map(|error| (error.gain, error.floor)),
            peaks: analysed.peaks.into_iter().map(Peak::values).collect(),
            method: analysed.method,
            fit: analysed.curve.fit.map(|fit| fit.to_string()),
            warnings,
        }
    }
}

#[pyfunction]
#[pyo3(signature = (columns, method, correct_current = true))]
fn ica<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    method: &Method,
    correct_current: bool,
) -> PyResult<Curve<'py>> {
    let analyse = if correct_current {
        Analysed::new
    } else {
        Analysed::uncorrected
    };
    let records = columns.records()?;
    let single = py
        .detach(|| analyze_one(records, |trace| analyse(trace, &method.0)))
        .map_err(to_py)?;
    Ok(Curve::new(
        py,
        single.outcome,
        single.direction.name(),
        single.held,
        &single.faults,
    ))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("PEAK_COLUMNS", Peak::COLUMNS)?;
    module.add_function(wrap_pyfunction!(ica, module)?)
}
