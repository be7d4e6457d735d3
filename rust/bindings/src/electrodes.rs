//! Half cells, and the fits of their balance.

use fastica_cycles::Error;
use fastica_cycles::modes::{
    self, AMOUNTS, Charge, CheckupFit, Chemistry, Log, PeriodFit, Quantity, Settings, SlowCurve,
};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::to_py;
use crate::interrupt::run;

type Values<'py> = PyReadonlyArray1<'py, f64>;
type Array<'py> = Bound<'py, PyArray1<f64>>;
/// Named columns with a row for each fit, which are NaN where the fit failed.
type FitTable<'py> = Vec<(String, Array<'py>)>;
type Column<T> = (&'static str, fn(&T) -> f64);

#[pyclass(frozen, module = "fastica._core")]
struct HalfCell(modes::HalfCell);

#[pymethods]
impl HalfCell {
    #[new]
    fn new(lithiation: Values<'_>, voltage: Values<'_>) -> PyResult<Self> {
        let curve = modes::HalfCell::new(lithiation.as_slice()?, voltage.as_slice()?);
        curve.map(Self).map_err(to_py)
    }
}

#[pyclass(frozen, module = "fastica._core")]
struct Electrode(modes::Electrode);

#[pymethods]
impl Electrode {
    #[new]
    #[pyo3(signature = (first, second=None))]
    fn new(first: &HalfCell, second: Option<&HalfCell>) -> Self {
        Self(match second {
            Some(second) => modes::Electrode::blend(&first.0, &second.0),
            None => modes::Electrode::new(first.0.clone()),
        })
    }

    #[getter]
    fn bounds(&self) -> (f64, f64) {
        self.0.bounds().into()
    }

    fn potential<'py>(&self, lithiation: Values<'py>, share: f64, spread: f64) -> Array<'py> {
        let potential = |&x: &f64| self.0.potential(x, share, spread);
        PyArray1::from_iter(lithiation.py(), lithiation.as_array().iter().map(potential))
    }
}

type Pair = [Py<Electrode>; 2];

fn borrowed(pair: &Pair) -> modes::Pair<'_> {
    pair.each_ref().map(|electrode| &electrode.get().0)
}

/// The `columns` of the fits, and each of their `amounts` with its standard error.
fn table<'py, T>(
    py: Python<'py>,
    fits: &[Option<&T>],
    columns: &[Column<T>],
    amounts: fn(&T) -> &[Quantity; AMOUNTS.len()],
) -> FitTable<'py> {
    let mut table = Vec::new();
    let mut add = |name: String, value: &dyn Fn(&T) -> f64| {
        let values = fits.iter().map(|fit| fit.map_or(f64::NAN, value));
        table.push((name, PyArray1::from_iter(py, values)));
    };
    for (name, value) in columns {
        add(name.to_string(), value);
    }
    for (k, name) in AMOUNTS.into_iter().enumerate() {
        add(name.into(), &|fit| amounts(fit)[k].value);
        add(format!("{name}_stderr"), &|fit| amounts(fit)[k].error);
    }
    table
}

fn of_second_curve(fit: &CheckupFit, k: usize) -> f64 {
    fit.placements.get(1).map_or(f64::NAN, |place| place[k])
}

const CHECKUP_COLUMNS: [Column<CheckupFit>; 15] = [
    ("rmse_v", |fit| fit.rmse),
    ("misfit", |fit| fit.misfit),
    ("negative_empty", |fit| fit.windows[0][0]),
    ("negative_full", |fit| fit.windows[0][1]),
    ("positive_empty", |fit| fit.windows[1][0]),
    ("positive_full", |fit| fit.windows[1][1]),
    ("negative_share", |fit| fit.shares[0]),
    ("positive_share", |fit| fit.shares[1]),
    ("negative_spread", |fit| fit.spreads[0]),
    ("positive_spread", |fit| fit.spreads[1]),
    ("offset_v", |fit| fit.placements[0][1]),
    ("discharge_start", |fit| of_second_curve(fit, 0)),
    ("discharge_offset_v", |fit| of_second_curve(fit, 1)),
    ("wanted_offset_v", |fit| fit.wanted_offset),
    ("offset_excess_v", |fit| fit.offset_excess),
];

/// The electrodes, the voltages, the capacity and the C-rate.
type Curve<'py> = (Pair, Values<'py>, f64, f64);

/// Returns the fits, and why each one failed.
#[pyfunction]
fn fit_checkups<'py>(
    py: Python<'py>,
    checkups: Vec<Vec<Curve<'py>>>,
    slope_weight: f64,
    inhomogeneity: bool,
) -> PyResult<(FitTable<'py>, Vec<Option<String>>)> {
    fn slow_curve<'a>((pair, voltage, capacity, c_rate): &'a Curve) -> PyResult<SlowCurve<'a>> {
        Ok(SlowCurve {
            pair: borrowed(pair),
            voltage: voltage.as_slice()?,
            capacity: *capacity,
            c_rate: *c_rate,
        })
    }
    let checkups = checkups.iter().map(|c| c.iter().map(slow_curve).collect());
    let checkups: Vec<Vec<SlowCurve>> = checkups.collect::<PyResult<_>>()?;
    let settings = Settings {
        slope_weight,
        inhomogeneity,
    };
    let results = run(py, || modes::fit_checkups(&checkups, settings))?;
    let fits: Vec<_> = results.iter().map(|fit| fit.as_ref().ok()).collect();
    let failures = results.iter().map(|fit| fit.as_ref().err());
    Ok((
        table(py, &fits, &CHECKUP_COLUMNS, |fit| &fit.amounts),
        failures.map(|error| error.map(Error::to_string)).collect(),
    ))
}

const PERIOD_COLUMNS: [Column<PeriodFit>; 5] = [
    ("capacity_ah", |fit| fit.capacity.value),
    ("capacity_ah_stderr", |fit| fit.capacity.error),
    ("shared_stderr_ah", |fit| fit.shared_error),
    ("rmse_v", |fit| fit.rmse),
    ("misfit", |fit| fit.misfit),
];

/// `log` is time, voltage, current and temperature. A charge is its first row, the row after its
/// last, its capacity, its period and the factor on its error. Returns a row for each period of each
/// chemistry.
#[pyfunction]
fn fit_partial_charges<'py>(
    py: Python<'py>,
    log: [Values<'py>; 4],
    charges: Vec<(usize, usize, f64, usize, f64)>,
    period_count: usize,
    chemistries: Vec<(Pair, [f64; 2])>,
) -> PyResult<FitTable<'py>> {
    let log = Log {
        time: log[0].as_slice()?,
        voltage: log[1].as_slice()?,
        current: log[2].as_slice()?,
        temperature: log[3].as_slice()?,
    };
    let charge = |(start, end, capacity, period, error_factor)| Charge {
        rows: start..end,
        capacity,
        period,
        error_factor,
    };
    let charges: Vec<Charge> = charges.into_iter().map(charge).collect();
    let chemistries = chemistries.iter().map(|(pair, cut_offs)| Chemistry {
        pair: borrowed(pair),
        cut_offs: *cut_offs,
    });
    let chemistries: Vec<Chemistry> = chemistries.collect();
    let fit = || modes::fit_partial_charges(log, &charges, period_count, &chemistries);
    let results = run(py, fit)?;
    let fits: Vec<_> = results.iter().flatten().map(Option::as_ref).collect();
    Ok(table(py, &fits, &PERIOD_COLUMNS, |fit| &fit.amounts))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<HalfCell>()?;
    module.add_class::<Electrode>()?;
    module.add_function(wrap_pyfunction!(fit_checkups, module)?)?;
    module.add_function(wrap_pyfunction!(fit_partial_charges, module)?)
}
