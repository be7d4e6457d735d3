//! Rough fits with the half cells as they are: which chemistries are plausible, and where to start.

use std::cmp::min_by;
use std::collections::HashSet;

use super::Chemistry;
use super::cell::Cell;
use super::model::{Model, Stretch};
use super::nested::solve;
use super::parameters::{AGEING, BALANCE, CORRECTION, DEVIATION, LOG_CAPACITY, Values, priors};
use crate::Result;
use crate::modes::in_parallel;

/// The most steps of a fit, and the fraction of the cost that a step must still promise.
const COARSE: (usize, f64) = (6, 5e-2);
const ROUGH: (usize, f64) = (15, 1e-2);
/// A fit is repeated at most this many times, with less trust in the stretches that fit worst.
const MAX_REPEATS: usize = 2;
/// The search starts from these multiples of the nominal capacity, and these fractions of the
/// negative electrode that are full at state 1. The steps of graphite make false minima.
const STARTS: [[f64; 2]; 3] = [[0.85, 0.9], [1.1, 0.65], [1.6, 0.75]];
/// It uses this many of the longest stretches of one period.
const SEARCH_STRETCHES: usize = 6;
/// This many of the best chemistries are fitted again, from where the best one ended.
const RESTARTED_CHEMISTRIES: usize = 6;
/// It keeps at most this many chemistries, whose misfit is at most this many times the best.
const MAX_CHEMISTRIES: usize = 3;
const MAX_MISFIT_RATIO: f64 = 2.0;
/// The start is in doubt if all periods together fit that many times worse than the one that was
/// searched, or if their stretches are trusted this many times less on average. The fit then also
/// starts afresh, with these ways of ageing: only lithium is lost, or everything is lost alike.
const MAX_DISTRUST: f64 = 1.1;
const OTHER_AGEINGS: [[f64; 2]; 2] = [[0.9, 0.8], [0.0, 0.0]];

pub(super) struct RoughFit<'a> {
    pub model: Model<'a>,
    pub values: Vec<Values>,
    /// The RMS residual, with the priors, and with a price on each stretch that is not trusted.
    score: f64,
}

/// Where the fit of one chemistry to all periods starts.
pub(super) struct Start {
    pub chemistry: usize,
    pub values: Values,
    score: f64,
}

fn rough_fit<'a>(cell: Cell<'a>, stretches: &'a [Stretch], start: Values) -> RoughFit<'a> {
    let mut model = Model::new(cell, stretches);
    let priors = priors(0.0);
    let placed: Vec<Values> = stretches
        .iter()
        .map(|one| one.placed(&cell, start))
        .collect();
    let fit = |model: &Model| {
        // The cell is held at first, so that a poor start cannot distort it.
        let held = solve::<DEVIATION>(model, &priors, placed.clone(), COARSE);
        solve::<CORRECTION>(model, &priors, held.values, ROUGH)
    };
    let mut solution = fit(&model);
    for _ in 0..MAX_REPEATS {
        if !model.distrust_outliers(&solution.values) {
            break;
        }
        // The outliers may have led to a false minimum, or only have held back a right one.
        let continued = solve::<CORRECTION>(&model, &priors, solution.values, ROUGH);
        solution = min_by(continued, fit(&model), |a, b| a.cost.total_cmp(&b.cost));
    }
    let points: usize = stretches.iter().map(Stretch::len).sum();
    RoughFit {
        score: (solution.cost / points as f64).sqrt() * model.mean_distrust(),
        model,
        values: solution.values,
    }
}

/// The best start of each chemistry, the best first.
fn best_of_each(mut starts: Vec<Start>) -> Vec<Start> {
    starts.sort_by(|a, b| a.score.total_cmp(&b.score));
    let mut seen = HashSet::new();
    starts.retain(|start| start.score.is_finite() && seen.insert(start.chemistry));
    starts
}

/// Fits every chemistry to the period with the most points. Returns the plausible ones, the best
/// first.
pub(super) fn search(stretches: &[Stretch], chemistries: &[Chemistry]) -> Result<Vec<Start>> {
    let periods = stretches.chunk_by(|a, b| a.period == b.period);
    let point_count = |period: &&[Stretch]| period.iter().map(Stretch::len).sum::<usize>();
    let Some(mut longest) = periods.max_by_key(point_count).map(<[_]>::to_vec) else {
        return Ok(Vec::new());
    };
    longest.sort_by_key(|stretch| std::cmp::Reverse(stretch.len()));
    longest.truncate(SEARCH_STRETCHES);

    let fit = |chemistry: usize, values: Values| {
        let fit = rough_fit(Cell::new(chemistries[chemistry]), &longest, values);
        Start {
            chemistry,
            values: fit.values[0],
            score: fit.score,
        }
    };
    let indices: Vec<usize> = (0..chemistries.len()).collect();
    let starts = in_parallel(&indices, |&chemistry| {
        STARTS.map(|[capacity, negative_full]| {
            let mut start = priors(0.0).map(|[mean, _]| mean);
            (start[LOG_CAPACITY], start[BALANCE]) = (capacity.ln(), negative_full);
            fit(chemistry, start)
        })
    })?;
    let mut starts = best_of_each(starts.into_iter().flatten().collect());
    starts.truncate(RESTARTED_CHEMISTRIES);
    if let [best, others @ ..] = &starts[..] {
        starts.extend(in_parallel(others, |other| {
            fit(other.chemistry, best.values)
        })?);
    }
    let mut starts = best_of_each(starts);
    starts.truncate(MAX_CHEMISTRIES);
    let limit = starts
        .first()
        .map_or(0.0, |best| MAX_MISFIT_RATIO * best.score);
    starts.retain(|start| start.score <= limit);
    Ok(starts)
}

/// A rough fit of all periods.
pub(super) fn extend<'a>(
    cell: Cell<'a>,
    stretches: &'a [Stretch],
    start: &Start,
) -> Option<RoughFit<'a>> {
    let first = rough_fit(cell, stretches, start.values);
    if first.score <= MAX_MISFIT_RATIO * start.score && first.model.mean_distrust() < MAX_DISTRUST {
        return Some(first);
    }
    let others = OTHER_AGEINGS.map(|ageing| {
        let mut values = priors(0.0).map(|[mean, _]| mean);
        values[LOG_CAPACITY] = start.values[LOG_CAPACITY];
        values[AGEING..][..ageing.len()].copy_from_slice(&ageing);
        rough_fit(cell, stretches, values)
    });
    let fits = others.into_iter().chain([first]);
    fits.filter(|fit| fit.score.is_finite())
        .min_by(|a, b| a.score.total_cmp(&b.score))
}
