//! Thermal curves, Kalman fusion and degradation modes.

use fastica_cycles::modes::{self, Fit, Series};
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

#[pyclass(frozen, module = "fastica._core")]
struct Electrode(modes::Electrode);

#[pymethods]
impl Electrode {
    #[new]
    fn new(lithiation: Values<'_>, voltage: Values<'_>) -> PyResult<Self> {
        let electrode = modes::Electrode::new(lithiation.as_slice()?, voltage.as_slice()?);
        electrode.map(Self).map_err(to_py)
    }
}

type FitColumn = (&'static str, fn(&Fit) -> f64);

const FIT_COLUMNS: [FitColumn; 12] = [
    ("rmse_v", |fit| fit.rmse),
    ("lithium_ah", |fit| fit.lithium.value),
    ("negative_ah", |fit| fit.negative.value),
    ("positive_ah", |fit| fit.positive.value),
    ("lithium_ah_stderr", |fit| fit.lithium.error),
    ("negative_ah_stderr", |fit| fit.negative.error),
    ("positive_ah_stderr", |fit| fit.positive.error),
    ("negative_empty", |fit| fit.windows[0][0]),
    ("negative_full", |fit| fit.windows[0][1]),
    ("positive_empty", |fit| fit.windows[1][0]),
    ("positive_full", |fit| fit.windows[1][1]),
    ("offset_v", |fit| fit.offset),
];

/// Named columns with a row for each curve, NaN where the fit failed, and why it failed.
type Fits<'py> = (Vec<(&'static str, Array<'py>)>, Vec<Option<String>>);

#[pyfunction]
fn fit_electrodes<'py>(
    negative: &Electrode,
    positive: &Electrode,
    start: Values<'py>,
    step: Values<'py>,
    offsets: Vec<usize>,
    dqdv: Values<'py>,
) -> PyResult<Fits<'py>> {
    let py = dqdv.py();
    let series = Series {
        start: start.as_slice()?,
        step: step.as_slice()?,
        offsets: &offsets,
        dqdv: dqdv.as_slice()?,
    };
    let fits = run(py, || modes::fit_series(&negative.0, &positive.0, series))?;
    let column = |(name, value): FitColumn| {
        let values = fits.iter().map(|fit| fit.as_ref().map_or(f64::NAN, value));
        (name, PyArray1::from_iter(py, values))
    };
    let failures = fits
        .iter()
        .map(|fit| fit.as_ref().err().map(Error::to_string));
    Ok((FIT_COLUMNS.map(column).into(), failures.collect()))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Electrode>()?;
    module.add_function(wrap_pyfunction!(fit_electrodes, module)?)?;
    module.add_function(wrap_pyfunction!(fuse, module)?)?;
    module.add_function(wrap_pyfunction!(thermal, module)?)
}
