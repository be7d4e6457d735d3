//! The normal equations of a linearised problem, and the damped step that they give.

use std::array::from_fn;

use super::Bounds;
use crate::vector::{add_scaled, dot, dots};
use crate::vectorised;

/// Columns multiplied together at once: their nine sums stay in registers.
const TILE: usize = 3;
/// Rows taken at once, so that every column's share stays in the cache.
const BAND: usize = 512;
/// A bound is near once the move to it, squared in the residuals, is this fraction of the cost.
const NEAR: f64 = 1e-3;

/// JᵀJ, with Jᵀr as one more row.
#[derive(Debug, Clone)]
pub(super) struct NormalEquations {
    size: usize,
    /// The lower triangle of the products of the columns of `[J r]`, by rows.
    products: Vec<f64>,
}

impl NormalEquations {
    pub fn new(size: usize) -> Self {
        let products = vec![0.0; (size + 1) * (size + 1)];
        Self { size, products }
    }

    /// Forms the equations, and returns whether they are finite.
    pub fn assemble(&mut self, jacobian: &[f64], residuals: &[f64]) -> bool {
        let (size, count) = (self.size, residuals.len());
        self.products.fill(0.0);
        vectorised!(for first in (0..count).step_by(BAND) {
            let rows = first..count.min(first + BAND);
            let column = |j: usize| match j < size {
                true => &jacobian[j * count..][rows.clone()],
                false => &residuals[rows.clone()],
            };
            for i in (0..=size).step_by(TILE) {
                for j in (0..=i).step_by(TILE) {
                    let tile = dots::<TILE>(from_fn(|k| column(i + k)), from_fn(|k| column(j + k)));
                    for (row, sums) in self.products.chunks_mut(size + 1).skip(i).zip(tile) {
                        row[j..].iter_mut().zip(sums).for_each(|(p, sum)| *p += sum);
                    }
                }
            }
        });
        self.products.iter().all(|product| product.is_finite())
    }

    /// An entry of JᵀJ.
    pub fn curvature(&self, i: usize, j: usize) -> f64 {
        self.products[i.max(j) * (self.size + 1) + i.min(j)]
    }

    /// rᵀr.
    fn cost(&self) -> f64 {
        self.curvature(self.size, self.size)
    }

    /// An entry of Jᵀr.
    fn gradient(&self, j: usize) -> f64 {
        self.curvature(self.size, j)
    }
}

/// What the linear model says of a step.
pub(super) struct Step {
    pub expected_fall: f64,
    /// The step's length over that of the parameters, each scaled by its effect.
    pub relative_length: f64,
}

/// Scratch space for damped steps.
pub(super) struct Stepper {
    /// The greatest curvature yet seen along each parameter: Moré's scaling of the damping.
    scales: Vec<f64>,
    free: Vec<usize>,
    cholesky: Vec<f64>,
    solution: Vec<f64>,
}

impl Stepper {
    pub fn new(size: usize) -> Self {
        Self {
            scales: vec![0.0; size],
            free: Vec::with_capacity(size),
            cholesky: vec![0.0; size * size],
            solution: vec![0.0; size],
        }
    }

    /// Writes the next point to `trial`; `None` if the equations need more damping.
    ///
    /// A parameter goes at most halfway to a bound until it is near, and the others are then solved
    /// for again. A model often degenerates on a bound, and one rash step would strand it there.
    pub fn propose(
        &mut self,
        normal: &NormalEquations,
        damping: f64,
        from: &[f64],
        bounds: &[Bounds],
        trial: &mut [f64],
    ) -> Option<Step> {
        self.free.clear();
        for (j, &[low, high]) in bounds.iter().enumerate() {
            self.scales[j] = self.scales[j].max(normal.curvature(j, j));
            let downhill = if normal.gradient(j) > 0.0 { low } else { high };
            if from[j] != downhill && self.scales[j] > 0.0 {
                self.free.push(j);
            }
        }
        trial.copy_from_slice(from);
        loop {
            self.solve_free(normal, damping, from, trial)?;
            let target = |slot: usize| from[self.free[slot]] + self.solution[slot];
            let stop = |slot: usize| {
                let j = self.free[slot];
                let [low, high] = bounds[j].map(|bound| {
                    let distance = bound - from[j];
                    let near = self.scales[j] * distance * distance <= NEAR * normal.cost();
                    if near {
                        bound
                    } else {
                        from[j] + 0.5 * distance
                    }
                });
                target(slot).clamp(low, high)
            };
            let reach = |slot: usize| (stop(slot) - from[self.free[slot]]) / self.solution[slot];
            let first_stopped = (0..self.free.len())
                .filter(|&slot| stop(slot) != target(slot))
                .min_by(|&a, &b| reach(a).total_cmp(&reach(b)));
            let Some(slot) = first_stopped else {
                for (slot, &j) in self.free.iter().enumerate() {
                    trial[j] = target(slot);
                }
                return Some(self.describe(normal, from, trial));
            };
            trial[self.free[slot]] = stop(slot);
            self.free.remove(slot);
        }
    }

    /// Solves for the free parameters' steps, the others having moved from `from` to `trial`.
    fn solve_free(
        &mut self,
        normal: &NormalEquations,
        damping: f64,
        from: &[f64],
        trial: &[f64],
    ) -> Option<()> {
        let size = self.free.len();
        for (slot, &i) in self.free.iter().enumerate() {
            let (above, row) = self.cholesky.split_at_mut(slot * size);
            for (k, other) in above.chunks_exact(size).enumerate() {
                let entry = normal.curvature(i, self.free[k]);
                row[k] = (entry - dot(&row[..k], &other[..k])) * other[k];
            }
            let diagonal = normal.curvature(i, i) + damping * self.scales[i];
            // The diagonal is kept as its reciprocal.
            row[slot] = (diagonal - dot(&row[..slot], &row[..slot])).sqrt().recip();
            let pull = normal.gradient(i) + curvature_along(normal, i, from, trial);
            self.solution[slot] = (-pull - dot(&row[..slot], &self.solution[..slot])) * row[slot];
        }
        for slot in (0..size).rev() {
            let row = &self.cholesky[slot * size..];
            self.solution[slot] *= row[slot];
            let (rest, solved) = self.solution.split_at_mut(slot);
            add_scaled(rest, -solved[0], row);
        }
        let finite = self.solution[..size].iter().all(|step| step.is_finite());
        finite.then_some(())
    }

    fn describe(&self, normal: &NormalEquations, from: &[f64], trial: &[f64]) -> Step {
        let (mut expected_fall, mut moved, mut length) = (0.0, 0.0, f64::MIN_POSITIVE);
        for (i, scale) in self.scales.iter().enumerate() {
            let step = trial[i] - from[i];
            expected_fall -=
                step * (2.0 * normal.gradient(i) + curvature_along(normal, i, from, trial));
            moved += scale * step * step;
            length += scale * from[i] * from[i];
        }
        Step {
            expected_fall,
            relative_length: (moved / length).sqrt(),
        }
    }
}

/// Entry `i` of JᵀJ (`to` − `from`).
fn curvature_along(normal: &NormalEquations, i: usize, from: &[f64], to: &[f64]) -> f64 {
    let term = |j: usize| normal.curvature(i, j) * (to[j] - from[j]);
    (0..from.len()).map(term).sum()
}
