//! The misfit of a [`Cell`] to stretches of its charges, weighted by the error that is expected.

use super::cell::{Cell, Load};
use super::nested::{Row, Stretches};
use super::parameters::{LOG_CAPACITY, SIZE, START, Values};
use super::points::Point;

const REFERENCE_TEMPERATURE_C: f64 = 25.0;
/// The current, in C, above which the overpotential of the reaction grows only slowly.
const EXCHANGE_CURRENT: f64 = 0.2;

// These weigh the points against each other. Their common size is measured in each fit.
/// The model is expected to err by this many volts, and by this many more for each C of current.
const ERROR_V: f64 = 0.002;
const ERROR_V_PER_C: f64 = 0.008;
/// A rest voltage errs by this many volts more, since it may lie on the other hysteresis branch.
const ERROR_AT_REST_V: f64 = 0.005;
/// An error of the state, which matters where the voltage is steep.
const ERROR_OF_STATE: f64 = 0.004;
/// The errors of two points are alike if they are within this much of the state.
const CORRELATED_OVER: f64 = 0.3;
const MAX_CORRELATION: f64 = 0.8;
/// However well the model fits, its errors are taken as at least this fraction of the expected ones.
pub(super) const MIN_MISFIT: f64 = 0.2;
/// A stretch is trusted less if its misfit is over this many times that of the better stretches.
const OUTLIER_RATIO: f64 = 2.0;
/// The start of a stretch is first looked for among this many states, with this many of its points.
const START_STATES: usize = 16;
const START_POINTS: usize = 4;

#[derive(Debug, Clone, Copy)]
struct Sample {
    load: Load,
    voltage: f64,
    /// In volts.
    expected_error: f64,
    /// The correlation of its error with that of the previous sample.
    correlation: f64,
}

/// A stretch of a charge in the units of the model.
#[derive(Debug, Clone)]
pub(super) struct Stretch {
    pub period: usize,
    samples: Vec<Sample>,
}

impl Stretch {
    pub fn new(points: &[Point], period: usize, nominal_ah: f64, error_factor: f64) -> Self {
        let sample = |(i, point): (usize, &Point)| {
            let before = points[i.saturating_sub(1)];
            let after = points[(i + 1).min(points.len() - 1)];
            let [fast, slow] = point.delayed.map(|current| current / nominal_ah);
            let current = point.current / nominal_ah;
            let cold = (REFERENCE_TEMPERATURE_C - point.temperature) / 10.0;

            let span = ((after.charge - before.charge) / nominal_ah).max(0.5 * ERROR_OF_STATE);
            let slope = match before.at_rest || after.at_rest {
                true => 0.0,
                false => (after.voltage - before.voltage) / span,
            };
            let at_rest = if point.at_rest { ERROR_AT_REST_V } else { 0.0 };
            let error = ERROR_V + ERROR_V_PER_C * current.abs().max(slow.abs()) + at_rest;
            let distance = (point.charge - before.charge).abs() / nominal_ah;
            Sample {
                load: Load {
                    charge: point.charge / nominal_ah,
                    currents: [current, (current / EXCHANGE_CURRENT).asinh(), fast, slow],
                    cold: if cold.is_nan() { 0.0 } else { cold },
                },
                voltage: point.voltage,
                expected_error: error_factor * error.hypot(ERROR_OF_STATE * slope),
                correlation: match i == 0 || point.at_rest || before.at_rest {
                    true => 0.0,
                    false => (-distance / CORRELATED_OVER).exp().min(MAX_CORRELATION),
                },
            }
        };
        Self {
            period,
            samples: points.iter().enumerate().map(sample).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// The states at its first and its last point.
    pub fn states(&self, p: &Values) -> [f64; 2] {
        let charge = self.samples[self.len() - 1].load.charge;
        [p[START], p[START] + charge * (-p[LOG_CAPACITY]).exp()]
    }

    /// The same values, with the start at which this stretch fits best.
    pub fn placed(&self, cell: &Cell, mut p: Values) -> Values {
        let [first, last] = self.states(&p);
        let mut best = (f64::INFINITY, 0.0);
        for k in 0..START_STATES {
            p[START] = (1.0 - (last - first)) * (k as f64 + 0.5) / START_STATES as f64;
            let some = self.samples.iter().rev().step_by(self.len() / START_POINTS);
            let cost = some.map(|sample| sample.error(cell, &p).powi(2)).sum();
            if cost < best.0 {
                best = (cost, p[START]);
            }
        }
        p[START] = best.1;
        p
    }

    /// The RMS error of the voltage, in volts.
    pub fn rmse(&self, cell: &Cell, p: &Values) -> f64 {
        let squares = self.samples.iter().map(|one| one.error(cell, p).powi(2));
        (squares.sum::<f64>() / self.len() as f64).sqrt()
    }
}

impl Sample {
    fn error(&self, cell: &Cell, p: &Values) -> f64 {
        cell.voltage(p, &self.load)[SIZE] - self.voltage
    }
}

/// Stretches in order of period.
pub(super) struct Model<'a> {
    pub cell: Cell<'a>,
    pub stretches: &'a [Stretch],
    /// A factor on all expected errors, and a further one for each stretch.
    pub error_scale: f64,
    distrust: Vec<f64>,
}

impl<'a> Model<'a> {
    pub fn new(cell: Cell<'a>, stretches: &'a [Stretch]) -> Self {
        Self {
            cell,
            stretches,
            error_scale: 1.0,
            distrust: vec![1.0; stretches.len()],
        }
    }

    /// For each stretch, its RMS error as a multiple of the expected one, without any factor.
    pub fn misfits(&self, values: &[Values]) -> Vec<f64> {
        let misfit = |(k, p): (usize, &Values)| {
            let mut squares = 0.0;
            self.rows(k, p, |row| squares += row[SIZE] * row[SIZE]);
            self.error_scale * self.distrust[k] * (squares / self.stretches[k].len() as f64).sqrt()
        };
        values.iter().enumerate().map(misfit).collect()
    }

    /// Lowers the trust in stretches that fit far worse than the others, such as one with a wrong
    /// current. Returns whether that changed enough to be worth another fit.
    pub fn distrust_outliers(&mut self, values: &[Values]) -> bool {
        let misfits = self.misfits(values);
        let mut sorted = misfits.clone();
        sorted.sort_by(f64::total_cmp);
        // An outlier spoils the fit of others too, so the lower quartile is the measure.
        let limit = OUTLIER_RATIO * sorted[sorted.len() / 4].max(MIN_MISFIT);
        let mut changed = false;
        for (distrust, misfit) in self.distrust.iter_mut().zip(misfits) {
            let new = (misfit / limit).max(1.0).powi(2);
            changed |= new > OUTLIER_RATIO * *distrust;
            *distrust = new;
        }
        changed
    }

    /// The geometric mean of the factors of the stretches.
    pub fn mean_distrust(&self) -> f64 {
        let logarithms = self.distrust.iter().map(|factor| factor.ln());
        (logarithms.sum::<f64>() / self.distrust.len() as f64).exp()
    }
}

impl Stretches for Model<'_> {
    fn period(&self, stretch: usize) -> usize {
        self.stretches[stretch].period
    }

    fn rows(&self, stretch: usize, values: &Values, mut add: impl FnMut(&Row)) {
        let (mut previous, mut previous_weight) = ([0.0; SIZE + 1], 0.0);
        for sample in &self.stretches[stretch].samples {
            let mut row = self.cell.voltage(values, &sample.load);
            row[SIZE] -= sample.voltage;
            // Only the part of an error that the previous one does not predict counts.
            let weight =
                (self.error_scale * self.distrust[stretch] * sample.expected_error).recip();
            let scale = (1.0 - sample.correlation.powi(2)).sqrt().recip();
            let (now, before) = (scale * weight, scale * sample.correlation * previous_weight);
            for (j, entry) in previous.iter_mut().enumerate() {
                *entry = now * row[j] - before * *entry;
            }
            add(&previous);
            (previous, previous_weight) = (row, weight);
        }
    }
}

/// The lower median of one value or more.
pub(super) fn median(mut values: Vec<f64>) -> f64 {
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
