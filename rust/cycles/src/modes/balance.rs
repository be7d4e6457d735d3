//! Where two electrodes stand at the two ends of one slow curve: V = U⁺(y) − U⁻(x) + offset.

use fastica_numerics::least_squares::{Options, Problem, Solution, solve};
use fastica_numerics::vector::dot;

use super::{Electrode, Fit, Quantity};
use crate::{Error, Result};

/// Points of the final fit, and of the search for its start. Both are evenly spaced in charge.
const POINTS: usize = 400;
const SEARCH_POINTS: usize = 40;
/// The windows to start from, as fractions of an electrode's table, from least to most lithiated.
const NEGATIVE_STARTS: [[f64; 2]; 3] = [[0.01, 0.9], [0.01, 0.6], [0.3, 0.8]];
const POSITIVE_STARTS: [[f64; 2]; 3] = [[0.02, 0.95], [0.02, 0.7], [0.3, 0.85]];
/// The best of those fits may be a local one if fewer starts than this lead to it, or if the curve
/// spans fewer volts than this, as a partial one does.
const AGREEING_STARTS: usize = 4;
const WHOLE_SPAN_V: f64 = 0.7;
/// Then every window between two of these fractions is tried too.
const WINDOW_ENDS: [f64; 5] = [0.01, 0.25, 0.5, 0.75, 0.97];
/// Two fits are the same if no parameter differs by more than this.
const SAME_FIT: f64 = 0.01;
/// A misfit is taken to run in about this many independent waves.
const WAVES: f64 = 10.0;
/// A fit that is worse than the best by under this many standard deviations is a rival to it.
const RIVAL_SIGMAS: f64 = 3.0;
/// The most overpotential and hysteresis that the offset may take up, in volts.
const MAX_OFFSET_V: f64 = 0.15;
/// However well a curve fits, the half-cell curves are trusted to this many volts, no closer.
const MIN_ERROR_V: f64 = 0.0005;
/// The least window of lithiation that makes an electrode's capacity meaningful.
const MIN_WINDOW: f64 = 0.01;

/// The parameters are the lithiation of the negative electrode at the lowest and at the highest
/// voltage, the same of the positive electrode, and the offset.
struct Balance<'a> {
    negative: &'a Electrode,
    positive: &'a Electrode,
    voltage: Vec<f64>,
    /// Each electrode's slope at each point, from the latest residuals.
    slopes: Vec<[f64; 2]>,
}

/// The state of charge at the middle of stretch `i` of `count`.
fn state(i: usize, count: usize) -> f64 {
    (i as f64 + 0.5) / count as f64
}

impl Problem for Balance<'_> {
    fn residual_count(&self) -> usize {
        self.voltage.len()
    }

    fn residuals(&mut self, p: &[f64], residuals: &mut [f64]) {
        for (i, residual) in residuals.iter_mut().enumerate() {
            let z = state(i, self.voltage.len());
            let negative = self.negative.at(p[0] + z * (p[1] - p[0]));
            let positive = self.positive.at(p[2] + z * (p[3] - p[2]));
            *residual = positive[0] - negative[0] + p[4] - self.voltage[i];
            self.slopes[i] = [-negative[1], positive[1]];
        }
    }

    fn jacobian(&mut self, _: &[f64], jacobian: &mut [f64]) {
        let count = self.voltage.len();
        for (i, [negative, positive]) in self.slopes.iter().enumerate() {
            let (z, rest) = (state(i, count), 1.0 - state(i, count));
            let row = [
                negative * rest,
                negative * z,
                positive * rest,
                positive * z,
                1.0,
            ];
            for (j, entry) in row.into_iter().enumerate() {
                jacobian[j * count + i] = entry;
            }
        }
    }
}

impl<'a> Balance<'a> {
    fn new([negative, positive]: [&'a Electrode; 2], voltage: Vec<f64>) -> Self {
        Self {
            negative,
            positive,
            slopes: vec![[0.0; 2]; voltage.len()],
            voltage,
        }
    }

    fn solve(&mut self, start: &[f64], max_iterations: usize, tolerance: f64) -> Result<Solution> {
        let (negative, positive) = (self.negative.bounds(), self.positive.bounds());
        let offset = [-MAX_OFFSET_V, MAX_OFFSET_V];
        let options = Options {
            max_iterations,
            tolerance,
        };
        let bounds = [negative, negative, positive, positive, offset];
        Ok(solve(self, start, &bounds, options)?)
    }

    /// Rough fits from each pair of windows, of those in which both electrodes run the right way.
    fn solve_from(
        &mut self,
        negative: &[[f64; 2]],
        positive: &[[f64; 2]],
    ) -> Result<Vec<Solution>> {
        let mut found = Vec::new();
        for negative in negative {
            for positive in positive {
                let [x0, x1] = negative.map(|part| self.negative.lithiation(part));
                let [y1, y0] = positive.map(|part| self.positive.lithiation(part));
                found.push(self.solve(&[x0, x1, y0, y1, 0.0], 25, 1e-3)?);
            }
        }
        found.retain(|one| runs_forwards(&one.parameters));
        Ok(found)
    }

    /// Rough fits from several starts, the best first.
    fn search(&mut self) -> Result<Vec<Solution>> {
        let by_cost = |a: &Solution, b: &Solution| a.cost.total_cmp(&b.cost);
        let mut found = self.solve_from(&NEGATIVE_STARTS, &POSITIVE_STARTS)?;
        found.sort_by(by_cost);
        let agreeing = found.iter().filter(|one| same_fit(one, &found[0]));
        let span = self.voltage[self.voltage.len() - 1] - self.voltage[0];
        if agreeing.count() < AGREEING_STARTS || span < WHOLE_SPAN_V {
            let above = |k: usize| {
                WINDOW_ENDS[k + 1..]
                    .iter()
                    .map(move |&to| [WINDOW_ENDS[k], to])
            };
            let windows: Vec<[f64; 2]> = (0..WINDOW_ENDS.len()).flat_map(above).collect();
            found.extend(self.solve_from(&windows, &windows)?);
            found.sort_by(by_cost);
        }
        Ok(found)
    }

    /// What to multiply the solver's standard errors by. It takes the residuals for independent,
    /// but they are mostly the model's misfit, which runs in long waves.
    fn error_inflation(&mut self, solution: &Solution) -> f64 {
        let count = self.voltage.len();
        let mut residuals = vec![0.0; count];
        self.residuals(&solution.parameters, &mut residuals);
        let cost = solution.cost.max(f64::MIN_POSITIVE);
        let correlations =
            (1..count / 4).map(|lag| dot(&residuals[lag..], &residuals[..count - lag]) / cost);
        let wave = 1.0 + 2.0 * correlations.take_while(|&r| r > 0.0).sum::<f64>();
        let floor = MIN_ERROR_V * MIN_ERROR_V * count as f64 / cost;
        (wave + floor * count as f64 / WAVES).sqrt()
    }
}

fn runs_forwards(p: &[f64]) -> bool {
    p[1] - p[0] > MIN_WINDOW && p[2] - p[3] > MIN_WINDOW
}

fn same_fit(a: &Solution, b: &Solution) -> bool {
    let mut pairs = a.parameters.iter().zip(&b.parameters);
    pairs.all(|(a, b)| (a - b).abs() <= SAME_FIT)
}

/// The lithium and the capacity of each electrode, as multiples of the curve's charge.
fn amounts(p: &[f64]) -> [f64; 3] {
    let (negative, positive) = (1.0 / (p[1] - p[0]), 1.0 / (p[2] - p[3]));
    [p[0] * negative + p[2] * positive, negative, positive]
}

/// The least standard errors of the `amounts` that allow for the rivals among the `rough` fits.
/// The curvature at the best fit knows nothing of another valley that is nearly as deep.
fn rival_errors(rough: &[Solution]) -> [f64; 3] {
    let best = amounts(&rough[0].parameters);
    let variance = (rough[0].cost + MIN_ERROR_V.powi(2) * SEARCH_POINTS as f64) / WAVES;
    let mut errors = [0.0_f64; 3];
    for rival in rough.iter().filter(|one| !same_fit(one, &rough[0])) {
        let sigmas = ((rival.cost - rough[0].cost) / variance).sqrt();
        if sigmas < RIVAL_SIGMAS {
            let theirs = amounts(&rival.parameters);
            errors =
                [0, 1, 2].map(|k| errors[k].max((theirs[k] - best[k]).abs() / sigmas.max(1.0)));
        }
    }
    errors
}

fn no_match() -> Error {
    Error::Untrustworthy(
        "the half-cell curves cannot be matched to this curve; check that they are this cell's"
            .into(),
    )
}

/// The voltage at `count` evenly spaced states of charge, of a curve that starts at `edge` volts.
fn voltages(edge: f64, step: f64, dqdv: &[f64], count: usize) -> Vec<f64> {
    let total: f64 = dqdv.iter().sum();
    let (mut bucket, mut below) = (0, 0.0);
    let voltage = |i: usize| {
        let wanted = total * state(i, count);
        while bucket + 1 < dqdv.len() && below + dqdv[bucket] < wanted {
            below += dqdv[bucket];
            bucket += 1;
        }
        edge + step * (bucket as f64 + (wanted - below) / dqdv[bucket])
    };
    (0..count).map(voltage).collect()
}

/// Fits the negative and the positive electrode to a dQ/dV curve whose first bucket is centred on
/// `start` volts.
pub fn fit(electrodes: [&Electrode; 2], start: f64, step: f64, dqdv: &[f64]) -> Result<Fit> {
    let capacity = step * dqdv.iter().sum::<f64>();
    if !(capacity > 0.0 && capacity.is_finite()) {
        return Err(Error::NoCharge);
    }
    let sampled = |count| Balance::new(electrodes, voltages(start - 0.5 * step, step, dqdv, count));
    let rough = sampled(SEARCH_POINTS).search()?;
    let mut balance = sampled(POINTS);
    let solution = balance.solve(&rough.first().ok_or_else(no_match)?.parameters, 100, 1e-5)?;
    let p = &solution.parameters;
    // With the offset at its limit, the windows would be bent to make up the rest.
    if !runs_forwards(p) || p[4].abs() >= MAX_OFFSET_V {
        return Err(no_match());
    }

    let (covariance, inflation) = (solution.covariance(), balance.error_inflation(&solution));
    let (values, rivals) = (amounts(p), rival_errors(&rough));
    let quantity = |k: usize, gradient: [f64; 5], determined: bool| Quantity {
        value: capacity * values[k],
        error: match determined {
            true => capacity * rivals[k].max(inflation * covariance.standard_error(&gradient)),
            false => f64::INFINITY,
        },
    };
    let (dn, dp) = (values[1].powi(2), values[2].powi(2));
    Ok(Fit {
        lithium: quantity(0, [p[1] * dn, -p[0] * dn, -p[3] * dp, p[2] * dp, 0.0], true),
        negative: quantity(
            1,
            [dn, -dn, 0.0, 0.0, 0.0],
            electrodes[0].has_scale([p[0], p[1]]),
        ),
        positive: quantity(
            2,
            [0.0, 0.0, -dp, dp, 0.0],
            electrodes[1].has_scale([p[2], p[3]]),
        ),
        windows: [[p[0], p[1]], [p[2], p[3]]],
        offset: p[4],
        rmse: (solution.cost / POINTS as f64).sqrt(),
    })
}
