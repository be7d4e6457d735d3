//! Least squares for parameters on three levels: of a stretch, of a period, and of the cell.
//!
//! One small matrix holds the normal equations. The parameters of a stretch are eliminated from it
//! as soon as its rows are in, and those of a period after its last stretch. So the cost is linear
//! in the number of charges. Every parameter has a prior, so no pivot is zero.

use std::mem::take;

use fastica_numerics::interrupt::poll;
use fastica_numerics::vector::{add_scaled, dot};
use fastica_numerics::vectorised;

use super::parameters::{OF_CELL, OF_PERIOD, Priors, SIZE, Values};

/// The damping of a step, as a fraction of each parameter's curvature: at first, and the factors by
/// which it changes after a step that lowers the cost and after one that does not.
const FIRST_DAMPING: f64 = 1e-3;
const LESS_DAMPING: f64 = 0.2;
const MORE_DAMPING: f64 = 20.0;

/// The derivatives of a residual by each parameter, and then the residual.
pub(super) type Row = [f64; SIZE + 1];

/// Stretches in order of period.
pub(super) trait Stretches {
    fn period(&self, stretch: usize) -> usize;

    /// Passes each row of one stretch to `add`.
    fn rows(&self, stretch: usize, values: &Values, add: impl FnMut(&Row));
}

/// The problem, linearised at some values.
pub(super) struct Solution {
    /// All the values that each stretch sees. Those of its period and of the cell are repeated.
    pub values: Vec<Values>,
    /// The sum of the squared residuals, the priors included.
    pub cost: f64,
    /// For each stretch, the rows of the Cholesky factor that were completed after it.
    factor: Vec<Vec<Row>>,
}

/// Takes Levenberg-Marquardt steps until one promises less than the fraction `tolerance` of the cost.
///
/// Only the first `FREE` parameters move.
pub(super) fn solve<const FREE: usize>(
    stretches: &impl Stretches,
    priors: &Priors,
    start: Vec<Values>,
    (max_steps, tolerance): (usize, f64),
) -> Solution {
    let mut damping = FIRST_DAMPING;
    let mut best = linearise::<FREE>(stretches, priors, start, damping);
    for _ in 0..max_steps {
        let trial = linearise::<FREE>(stretches, priors, best.stepped(), LESS_DAMPING * damping);
        if trial.cost < best.cost {
            (best, damping) = (trial, LESS_DAMPING * damping);
        } else {
            damping *= MORE_DAMPING;
            best = linearise::<FREE>(stretches, priors, best.values, damping);
        }
        let promised: f64 = best
            .factor
            .iter()
            .flatten()
            .map(|row| row[SIZE].powi(2))
            .sum();
        if promised < tolerance * best.cost {
            break;
        }
    }
    best
}

/// The problem at these `values`. Standard errors need it without damping.
pub(super) fn linearise<const FREE: usize>(
    stretches: &impl Stretches,
    priors: &Priors,
    values: Vec<Values>,
    damping: f64,
) -> Solution {
    let mut normal = Normal::<FREE> {
        products: [[0.0; FREE]; FREE],
        gradient: [0.0; FREE],
    };
    let mut curvatures = [0.0; FREE];
    let (mut cost, mut factor) = (0.0, Vec::with_capacity(values.len()));
    for (k, own) in values.iter().enumerate() {
        poll(SIZE * SIZE);
        stretches.rows(k, own, |row| {
            cost += row[SIZE] * row[SIZE];
            normal.add(row, 1.0);
            for (j, curvature) in curvatures.iter_mut().enumerate() {
                *curvature += row[j] * row[j];
            }
        });
        let finished = match k + 1 == values.len() {
            true => SIZE,
            false if stretches.period(k + 1) != stretches.period(k) => OF_CELL,
            false => OF_PERIOD,
        };
        let eliminate = |j: usize| {
            let [mean, deviation] = priors[j];
            let residual = (own[j] - mean) / deviation;
            cost += residual * residual;
            normal.products[j][j] += deviation.powi(-2) + damping * take(&mut curvatures[j]);
            normal.gradient[j] += residual / deviation;
            normal.eliminate(j)
        };
        factor.push((0..finished.min(FREE)).map(eliminate).collect());
    }
    Solution {
        values,
        cost,
        factor,
    }
}

/// JᵀJ, of which only the upper triangle is valid, and Jᵀr.
struct Normal<const FREE: usize> {
    products: [[f64; FREE]; FREE],
    gradient: [f64; FREE],
}

impl<const FREE: usize> Normal<FREE> {
    /// Adds a row, or takes it out if `sign` is −1. About half of a row's entries are zero.
    #[inline]
    fn add(&mut self, row: &Row, sign: f64) {
        vectorised!(for j in 0..FREE {
            let factor = sign * row[j];
            if factor != 0.0 {
                // Whole rows are faster than the triangle, since their length is fixed.
                for (k, sum) in self.products[j].iter_mut().enumerate() {
                    *sum += factor * row[k];
                }
                self.gradient[j] += factor * row[SIZE];
            }
        });
    }

    /// Takes parameter `j` out, and returns its row of the Cholesky factor. Its place is then free.
    fn eliminate(&mut self, j: usize) -> Row {
        let (mut row, scale) = ([0.0; SIZE + 1], self.products[j][j].sqrt().recip());
        add_scaled(&mut row[j..FREE], scale, &self.products[j][j..]);
        row[SIZE] = scale * self.gradient[j];
        self.add(&row, -1.0);
        (self.products[j], self.gradient[j]) = ([0.0; FREE], 0.0);
        row
    }
}

impl Solution {
    /// The values after one step, which is found by back substitution.
    fn stepped(&self) -> Vec<Values> {
        let (mut stepped, mut step) = (self.values.clone(), [0.0; SIZE]);
        for (values, rows) in stepped.iter_mut().zip(&self.factor).rev() {
            for (j, row) in rows.iter().enumerate().rev() {
                step[j] = -(row[SIZE] + dot(&row[j + 1..SIZE], &step[j + 1..])) / row[j];
            }
            add_scaled(values, 1.0, &step);
        }
        stepped
    }

    /// The error of a quantity of the period that ends with `stretch`, from its `gradient`.
    ///
    /// Returns it as independent parts, whose squares add up to its variance. Those from
    /// [`OF_CELL`] on have the same causes in every period.
    pub fn error_parts(&self, stretch: usize, mut gradient: Values) -> Values {
        for j in OF_PERIOD..SIZE {
            let owner = if j < OF_CELL {
                stretch
            } else {
                self.factor.len() - 1
            };
            let row = &self.factor[owner][j];
            gradient[j] /= row[j];
            let part = gradient[j];
            add_scaled(&mut gradient[j + 1..], -part, &row[j + 1..SIZE]);
        }
        gradient
    }
}
