//! The capacity of a cell in the field, from one fit to all its partial charges.
//!
//! Each period has its own capacity, which nothing pulls towards the others, so a sudden drop stays.
//! The periods share the overpotential, the way in which the cell ages, and corrections to the half
//! cells. `points` averages the log, `cell` is the voltage, `model` its misfit, `nested` the solver,
//! `search` finds the start, and `periods` reads the answers from the solution.

mod cell;
mod model;
mod nested;
mod parameters;
mod periods;
mod points;
mod search;

use std::ops::Range;

use fastica_numerics::check;

use super::balance::{AMOUNTS, Pair, Quantity};
use super::in_parallel;
use crate::Result;
use cell::Cell;
use model::{MIN_MISFIT, Stretch, median};
use nested::{linearise, solve};
use parameters::{LOG_CAPACITY, SIZE, priors};
pub use points::Log;
use search::RoughFit;

/// The most steps of the final fit, and the fraction of the cost that a step must still promise.
const FINE: (usize, f64) = (20, 3e-3);
/// The cell's largest charge is averaged into this many points, and the others in equal steps.
const POINTS_OF_LARGEST: f64 = 30.0;
/// The capacity is first taken as this many times the largest charge.
const FIRST_CAPACITY: f64 = 1.5;
/// Half cells from another source usually leave this misfit, and are then corrected by the usual
/// difference between sources. The correction grows with the square of the misfit, within these
/// bounds. Where the half cells fit as they are, it would only absorb errors of the overpotential.
const USUAL_MISFIT: f64 = 0.3;
const MISMATCH: [f64; 2] = [0.05, 3.0];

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
    let mut starts = search::search(&stretches(FIRST_CAPACITY * largest), chemistries)?;
    let Some(log_capacity) = starts.first().map(|best| best.values[LOG_CAPACITY]) else {
        return Ok(results);
    };
    for start in &mut starts {
        start.values[LOG_CAPACITY] -= log_capacity;
    }
    let nominal_ah = FIRST_CAPACITY * largest * log_capacity.exp();
    let stretches = stretches(nominal_ah);
    let fits = in_parallel(&starts, |start| {
        let cell = Cell::new(chemistries[start.chemistry]);
        search::extend(cell, &stretches, start).map(|rough| refine(rough, nominal_ah))
    })?;
    for (start, fits) in starts.iter().zip(fits) {
        for (period, fit) in fits.into_iter().flatten() {
            results[start.chemistry][period] = (fit.capacity.value > 0.0).then_some(fit);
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

/// Corrects the half cells, as far as the misfit of the `rough` fit calls for it.
fn refine(rough: RoughFit, nominal_ah: f64) -> Vec<(usize, PeriodFit)> {
    let (mut model, mut values) = (rough.model, rough.values);
    let misfit = median(model.misfits(&values));
    let mismatch = (misfit / USUAL_MISFIT).powi(2);
    let priors = priors(mismatch.clamp(MISMATCH[0], MISMATCH[1]));
    for _ in 0..2 {
        model.distrust_outliers(&values);
        model.error_scale = median(model.misfits(&values)).max(MIN_MISFIT);
        values = solve::<SIZE>(&model, &priors, values, FINE).values;
    }
    // The corrections absorb much of the model's error, so the misfit without them is its measure.
    model.error_scale = misfit.max(MIN_MISFIT);
    let solution = linearise::<SIZE>(&model, &priors, values, 0.0);
    periods::period_fits(&model, &solution, nominal_ah, misfit)
}
