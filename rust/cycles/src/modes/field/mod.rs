//! The capacity of a cell in the field, from one fit to all its partial charges.
//!
//! Each period has its own capacity, which nothing pulls towards the others, so a sudden drop stays.
//! The periods share the overpotential, the way in which the cell ages, and corrections to the half
//! cells. `points` averages the log, `cell` is the voltage, `model` its misfit, `nested` the solver,
//! and `periods` reads the answers from the solution.

mod cell;
mod model;
mod nested;
mod parameters;
mod periods;
mod points;

use std::ops::Range;

use fastica_numerics::check;

use super::balance::{AMOUNTS, Pair, Quantity};
use super::in_parallel;
use crate::Result;
use cell::Cell;
use model::{Model, Stretch};
use nested::{Solution, linearise, solve};
use parameters::{BALANCE, CORRECTION, DEVIATION, LOG_CAPACITY, SIZE, Values, priors};
pub use points::Log;

/// The most steps of a fit, and the fraction of the cost that a step must still gain.
const COARSE: (usize, f64) = (6, 5e-2);
const ROUGH: (usize, f64) = (15, 1e-2);
const FINE: (usize, f64) = (20, 3e-3);
/// The cell's largest charge is averaged into this many points, and the others in equal steps.
const POINTS_OF_LARGEST: f64 = 20.0;
/// The capacity is first taken as this many times the largest charge.
const FIRST_CAPACITY: f64 = 1.5;
/// The search starts from these multiples of that, and these fractions of the negative electrode
/// that are full at state 1. The steps of graphite make false minima.
const STARTS: [[f64; 2]; 3] = [[0.85, 0.9], [1.1, 0.65], [1.6, 0.75]];
/// It uses this many of the longest stretches of one period.
const SEARCH_STRETCHES: usize = 6;
/// It keeps at most this many chemistries, whose misfit is at most this many times the best.
const MAX_CHEMISTRIES: usize = 3;
const MAX_MISFIT_RATIO: f64 = 2.0;
/// The half cells are corrected by their usual error if they leave this misfit. The correction grows
/// with the square of the misfit, within these bounds. Where they fit well as they are, a
/// correction would only absorb the errors of the overpotential.
const USUAL_MISFIT: f64 = 0.45;
const MISMATCH: [f64; 2] = [0.25, 2.0];
/// A misfit under this shows that the half cells are the cell's own: what is left is the error of
/// the overpotential. The points are never trusted more than this.
const MIN_MISFIT: f64 = 0.4;
/// A stretch whose misfit is over this many times the usual one is trusted less.
const OUTLIER_RATIO: f64 = 2.5;

/// One charge in a [`Log`].
#[derive(Debug, Clone)]
pub struct Charge {
    /// Its rows.
    pub rows: Range<usize>,
    /// Its charge in ampere-hours.
    pub capacity: f64,
    /// The period that it belongs to, counted from 0.
    pub period: usize,
    /// How many times less exact than a logged voltage its voltage is.
    pub error_factor: f64,
}

/// A pair of electrodes, and the voltages between which its capacity is counted.
#[derive(Debug, Clone, Copy)]
pub struct Chemistry<'a> {
    /// The electrodes during a charge.
    pub pair: Pair<'a>,
    /// The lower and the upper cut-off, in volts.
    pub cut_offs: [f64; 2],
}

/// The balance that explains the charges of one period.
#[derive(Debug, Clone, PartialEq)]
pub struct PeriodFit {
    /// The charge between the cut-offs. Its error leaves out what is common to all periods.
    pub capacity: Quantity,
    /// That common standard error, in ampere-hours.
    pub shared_error: f64,
    /// As named by [`AMOUNTS`]. Their errors leave out what is common to all periods.
    pub amounts: [Quantity; AMOUNTS.len()],
    /// The RMS error of the voltage of a typical charge, in volts.
    pub rmse: f64,
    /// The error of the uncorrected half cells over all periods, as a multiple of the expected one.
    pub misfit: f64,
}

/// Returns for each chemistry a fit for each period. There is none for a chemistry that fits far
/// worse than another, or for a period without a usable charge.
pub fn fit_partial_charges(
    log: Log,
    charges: &[Charge],
    period_count: usize,
    chemistries: &[Chemistry],
) -> Result<Vec<Vec<Option<PeriodFit>>>> {
    validate(log, charges, period_count)?;
    let largest = charges.iter().map(|one| one.capacity).fold(0.0, f64::max);
    let mut averaged = Vec::new();
    for charge in charges {
        let found = points::stretches(log, charge.rows.clone(), largest / POINTS_OF_LARGEST);
        averaged.extend(found.into_iter().map(|points| (charge, points)));
    }
    averaged.sort_by_key(|(charge, _)| charge.period);
    let stretches = |nominal_ah: f64| -> Vec<Stretch> {
        let scaled = averaged.iter().map(|(charge, points)| {
            Stretch::new(points, charge.period, nominal_ah, charge.error_factor)
        });
        scaled.collect()
    };

    let mut results = vec![vec![None; period_count]; chemistries.len()];
    let mut starts = search(&stretches(FIRST_CAPACITY * largest), chemistries)?;
    let Some(log_capacity) = starts.first().map(|(_, best)| best[LOG_CAPACITY]) else {
        return Ok(results);
    };
    for (_, start) in &mut starts {
        start[LOG_CAPACITY] -= log_capacity;
    }
    let nominal_ah = FIRST_CAPACITY * largest * log_capacity.exp();
    let stretches = stretches(nominal_ah);
    let fits = in_parallel(&starts, |&(index, start)| {
        fit_cell(Cell::new(chemistries[index]), &stretches, start, nominal_ah)
    })?;
    for ((index, _), fits) in starts.into_iter().zip(fits) {
        for (period, fit) in fits.into_iter().filter(|(_, fit)| fit.capacity.value > 0.0) {
            results[index][period] = Some(fit);
        }
    }
    Ok(results)
}

fn validate(log: Log, charges: &[Charge], period_count: usize) -> Result<()> {
    for column in [log.voltage, log.current, log.temperature] {
        check::same_length(["time", "each column"], [log.time.len(), column.len()])?;
    }
    let outside = charges.iter().find(|Charge { rows, period, .. }| {
        rows.start > rows.end || rows.end > log.time.len() || *period >= period_count
    });
    let wanted = "within the log and the periods";
    Ok(check::that("charges", outside, outside.is_none(), wanted)?)
}

/// A rough fit with the half cells as they are, from the same `start` for all stretches.
fn first_fit<'a>(cell: Cell<'a>, stretches: &'a [Stretch], start: Values) -> (Model<'a>, Solution) {
    let model = Model {
        cell,
        stretches,
        error_factors: vec![1.0; stretches.len()],
    };
    let placed = stretches.iter().map(|one| one.placed(&cell, start));
    // The cell is held at first, so that a poor start cannot distort it.
    let held = solve::<DEVIATION>(&model, &priors(0.0), placed.collect(), COARSE);
    let solution = solve::<CORRECTION>(&model, &priors(0.0), held.values, ROUGH);
    (model, solution)
}

/// Fits every chemistry to the period with the most charge. Returns the plausible ones, the best
/// first, each as its index and the values that it found.
fn search(stretches: &[Stretch], chemistries: &[Chemistry]) -> Result<Vec<(usize, Values)>> {
    let periods = stretches.chunk_by(|a, b| a.period == b.period);
    let point_count = |period: &&[Stretch]| period.iter().map(Stretch::len).sum::<usize>();
    let mut longest = periods.max_by_key(point_count).unwrap_or_default().to_vec();
    longest.sort_by_key(|stretch| std::cmp::Reverse(stretch.len()));
    longest.truncate(SEARCH_STRETCHES);

    let expected = priors(0.0).map(|[mean, _]| mean);
    let fits = in_parallel(chemistries, |&chemistry| {
        let fits = STARTS.map(|[capacity, negative_full]| {
            let mut start = expected;
            (start[LOG_CAPACITY], start[BALANCE]) = (capacity.ln(), negative_full);
            first_fit(Cell::new(chemistry), &longest, start).1
        });
        let fits = fits.into_iter().filter(|fit| fit.cost.is_finite());
        let best = fits.min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        Some((best.cost, *best.values.first()?))
    })?;
    let numbered = fits.into_iter().enumerate();
    let mut found: Vec<_> = numbered.filter_map(|(k, fit)| Some((k, fit?))).collect();
    found.sort_by(|(_, a), (_, b)| a.0.total_cmp(&b.0));
    let limit = found.first().map_or(0.0, |(_, best)| best.0) * MAX_MISFIT_RATIO.powi(2);
    let plausible = found.into_iter().filter(|(_, (cost, _))| *cost <= limit);
    let starts = plausible.map(|(index, (_, values))| (index, values));
    Ok(starts.take(MAX_CHEMISTRIES).collect())
}

/// Fits one chemistry to all periods: first as it is, and then with corrections, as far as that
/// first misfit calls for them.
fn fit_cell(
    cell: Cell,
    stretches: &[Stretch],
    start: Values,
    nominal_ah: f64,
) -> Vec<(usize, PeriodFit)> {
    let (mut model, mut solution) = first_fit(cell, stretches, start);
    let misfit = median(model.misfits(&solution.values));
    let mismatch = (misfit / USUAL_MISFIT)
        .powi(2)
        .clamp(MISMATCH[0], MISMATCH[1]);
    let priors = priors(mismatch);
    for _ in 0..2 {
        // The expected errors follow the misfits, and a stretch that fits far worse counts little.
        let misfits = model.misfits(&solution.values).into_iter();
        let errors: Vec<f64> = misfits
            .zip(&model.error_factors)
            .map(|(a, b)| a * b)
            .collect();
        let usual = median(errors.clone()).max(MIN_MISFIT);
        let factor = |error: &f64| usual * (error / (OUTLIER_RATIO * usual)).max(1.0).powi(2);
        model.error_factors = errors.iter().map(factor).collect();
        solution = solve::<SIZE>(&model, &priors, solution.values, FINE);
    }
    // The fit absorbs much of the model's error, so its residuals understate that error.
    for factor in &mut model.error_factors {
        *factor = factor.max(misfit) / MIN_MISFIT;
    }
    let solution = linearise::<SIZE>(&model, &priors, solution.values, 0.0);
    periods::period_fits(&model, &solution, nominal_ah, misfit)
}

/// The lower median of one value or more.
fn median(mut values: Vec<f64>) -> f64 {
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
