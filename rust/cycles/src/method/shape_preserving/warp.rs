//! The default form: `V(x) = g(line(x) + warp(x)) + offset(x)`, at the fraction `x` of the charge.
//!
//! The warp and the offset are cubic B-splines with a penalty on their fourth differences. Its
//! stiffness is chosen by marginal likelihood, so a cell that is like its reference keeps that
//! shape through much noise, and one that is not follows its own data. The equations are banded,
//! so a Gauss-Newton step is O(points).

use std::array::from_fn;
use std::f64::consts::LN_10;

use fastica_numerics::symmetric_band::Band;
use fastica_numerics::vector::{add_scaled, dot};
use fastica_numerics::vectorised;
use serde_json::json;

use super::align::Alignment;
use super::fitted::{Fitted, even_fractions};
use super::points::Points;
use super::reference::Reference;
use crate::{Error, Result};

/// The pieces of each spline.
const PIECES: usize = 32;
/// The coefficients of the warp and of the offset take turns.
const UNKNOWNS: usize = 2 * (PIECES + 3);
const FOURTH_DIFFERENCE: [f64; 9] = [1.0, 0.0, -4.0, 0.0, 6.0, 0.0, -4.0, 0.0, 1.0];
const DIFFERENCES: usize = UNKNOWNS + 1 - FOURTH_DIFFERENCE.len();
/// The decimal logarithm of the penalty's weight: the least, and the greatest and first.
const STIFFNESS: [f64; 2] = [0.0, 10.0];
/// The stiffness is searched in such steps, and ends one above the likeliest, since a slope needs
/// more smoothing than the voltage does.
const STIFFNESS_STEP: f64 = 0.5;
/// It falls by at most this many steps at a time, so that the peaks line up before anything bends.
const MAX_SOFTENING: usize = 4;
/// The pull of each coefficient to zero. Where the reference is straight, a warp and an offset do
/// the same, and neither should run off.
const RIDGE: f64 = 300.0;
const MAX_STEPS: usize = 60;
/// The fit ends once a step lowers its cost by less than this fraction.
const TOLERANCE: f64 = 1e-4;
/// A step that is still no improvement after this many halvings is given up.
const MAX_HALVINGS: usize = 12;
/// A floor on the weighted residuals, so that an exact match does not seem infinitely likely.
const MIN_MEAN_SQUARE: f64 = 1e-3;

struct Model<'a> {
    reference: &'a Reference,
    alignment: &'a Alignment,
    /// The unit of the offset, in volts, so that no penalty depends on the voltage's.
    scale: f64,
}

/// The four B-splines that are not zero at a fraction, and the first unknown that they weigh.
#[derive(Clone, Copy)]
struct Basis {
    fraction: f64,
    first: usize,
    values: [f64; 4],
}

/// The weighted least squares of the model made linear around some coefficients.
struct Linearised {
    normal: Band<{ FOURTH_DIFFERENCE.len() }>,
    right: Vec<f64>,
    /// The sum of the squares of the targets.
    squares: f64,
    count: f64,
}

/// The best coefficients of a [`Linearised`] at one stiffness.
struct Trial {
    stiffness: f64,
    coefficients: Vec<f64>,
    /// Minus twice the logarithm of the marginal likelihood, except for a constant.
    deviance: f64,
}

pub fn fit(reference: &Reference, points: &Points, alignment: &Alignment) -> Result<Fitted> {
    let model = Model {
        reference,
        alignment,
        scale: points.spread(),
    };
    let bases: Vec<Basis> = points
        .fraction
        .iter()
        .map(|&fraction| Basis::at(fraction))
        .collect();
    let mut coefficients = vec![0.0; UNKNOWNS];
    let (mut stiffness, mut chosen) = (STIFFNESS[1], false);
    let (mut steps, mut converged) = (0, false);
    while steps < MAX_STEPS && !converged {
        steps += 1;
        let linear = vectorised!(model.linearise(points, &bases, &coefficients));
        let mut trial = linear.solve(stiffness);
        if steps > 1 && !chosen {
            trial = linear.softened(trial);
            chosen = trial.stiffness == stiffness;
            if chosen {
                trial = linear.solve(stiffness + STIFFNESS_STEP);
            }
        }
        if trial.deviance.is_nan() {
            return Err(Error::Untrustworthy(
                "the reference cannot be bent through the points; check that it is of the same type of cell".into(),
            ));
        }
        stiffness = trial.stiffness;
        let cost = |at: &[f64]| model.squares(points, &bases, at) + penalty(stiffness, at);
        converged = descend(&mut coefficients, trial.coefficients, cost) < TOLERANCE && chosen;
    }
    let voltage = |basis: Basis| model.at(basis, &coefficients)[0];
    Ok(Fitted {
        at_points: bases.iter().copied().map(voltage).collect(),
        throughout: even_fractions()
            .into_iter()
            .map(Basis::at)
            .map(voltage)
            .collect(),
        report: json!({"converged": converged, "iterations": steps, "stiffness": stiffness}),
    })
}

/// Moves `from` towards `to`, halving the step until the cost falls. Returns the fraction it fell by.
fn descend(from: &mut Vec<f64>, mut to: Vec<f64>, cost: impl Fn(&[f64]) -> f64) -> f64 {
    let before = cost(from);
    for _ in 0..MAX_HALVINGS {
        let after = cost(&to);
        if after < before {
            *from = to;
            return 1.0 - after / before;
        }
        to.iter_mut()
            .zip(&*from)
            .for_each(|(to, from)| *to = to.midpoint(*from));
    }
    0.0
}

impl Basis {
    #[inline(always)]
    fn at(fraction: f64) -> Self {
        let piece = ((fraction * PIECES as f64) as usize).min(PIECES - 1);
        let t = fraction * PIECES as f64 - piece as f64;
        let outer = |t: f64| t * t * t / 6.0;
        let inner = |t: f64| 2.0 / 3.0 - t * t * (1.0 - 0.5 * t);
        Self {
            fraction,
            first: 2 * piece,
            values: [outer(1.0 - t), inner(t), inner(1.0 - t), outer(t)],
        }
    }
}

impl Model<'_> {
    /// The voltage, and the reference's slope there.
    #[inline(always)]
    fn at(&self, basis: Basis, coefficients: &[f64]) -> [f64; 2] {
        let near = &coefficients[basis.first..basis.first + 8];
        let [warp, offset] = from_fn(|which| {
            (0..4)
                .map(|k| basis.values[k] * near[2 * k + which])
                .sum::<f64>()
        });
        let line = self.alignment;
        let [voltage, slope] = self
            .reference
            .at(line.start + line.stretch * (basis.fraction + warp));
        [
            voltage + line.offset + self.scale * offset,
            slope * line.stretch,
        ]
    }

    fn squares(&self, points: &Points, bases: &[Basis], coefficients: &[f64]) -> f64 {
        let residual =
            |k: usize| (self.at(bases[k], coefficients)[0] - points.voltage[k]) * points.weight[k];
        (0..bases.len()).map(|k| residual(k).powi(2)).sum()
    }

    #[inline(always)]
    fn linearise(&self, points: &Points, bases: &[Basis], coefficients: &[f64]) -> Linearised {
        let mut linear = Linearised {
            normal: Band(vec![[0.0; FOURTH_DIFFERENCE.len()]; UNKNOWNS]),
            right: vec![0.0; UNKNOWNS],
            squares: 0.0,
            count: bases.len() as f64,
        };
        for ((&basis, measured), weight) in bases.iter().zip(&points.voltage).zip(&points.weight) {
            let [voltage, slope] = self.at(basis, coefficients);
            let row: [f64; 8] =
                from_fn(|k| weight * basis.values[k / 2] * [slope, self.scale][k % 2]);
            let near = basis.first..basis.first + 8;
            let target = weight * (measured - voltage) + dot(&row, &coefficients[near.clone()]);
            linear.normal.add_outer(basis.first, row);
            add_scaled(&mut linear.right[near], target, &row);
            linear.squares += target * target;
        }
        linear
    }
}

impl Linearised {
    fn solve(&self, stiffness: f64) -> Trial {
        let mut matrix = self.normal.clone();
        let difference = FOURTH_DIFFERENCE.map(|weight| weight * 10f64.powf(0.5 * stiffness));
        (0..DIFFERENCES).for_each(|first| matrix.add_outer(first, difference));
        matrix.0.iter_mut().for_each(|row| row[0] += RIDGE);
        let (matrix, mut coefficients) = (matrix.factored(), self.right.clone());
        matrix.solve(&mut coefficients);
        let unexplained =
            (self.squares - dot(&coefficients, &self.right)).max(MIN_MEAN_SQUARE * self.count);
        let deviance = self.count * unexplained.ln() + matrix.log_determinant()
            - LN_10 * DIFFERENCES as f64 * stiffness;
        Trial {
            stiffness,
            coefficients,
            deviance,
        }
    }

    /// The likeliest of `from` and the next few below its stiffness.
    fn softened(&self, from: Trial) -> Trial {
        let first = from.stiffness;
        let softer = (1..=MAX_SOFTENING).map(|k| first - k as f64 * STIFFNESS_STEP);
        let trials = softer
            .filter(|&stiffness| stiffness >= STIFFNESS[0])
            .map(|stiffness| self.solve(stiffness));
        trials.fold(from, |best, trial| {
            if trial.deviance < best.deviance {
                trial
            } else {
                best
            }
        })
    }
}

fn penalty(stiffness: f64, coefficients: &[f64]) -> f64 {
    let differences = coefficients.windows(FOURTH_DIFFERENCE.len());
    let roughness: f64 = differences
        .map(|near| dot(near, &FOURTH_DIFFERENCE).powi(2))
        .sum();
    10f64.powf(stiffness) * roughness + RIDGE * dot(coefficients, coefficients)
}
