//! Nonlinear least squares within box bounds, by Levenberg-Marquardt.
//!
//! Describe the model as a [`Problem`] and call [`solve`]. The steps do not depend on the units of
//! the parameters, and the same input always gives the same bits.

mod covariance;
mod normal;
#[cfg(test)]
mod tests;

pub use covariance::Covariance;
use normal::{NormalEquations, Stepper};

use crate::interrupt::poll;
use crate::vector::dot;
use crate::{Error, Result, check, vectorised};

/// The most entries that a Jacobian may have: 1 GiB of them.
const MAX_JACOBIAN: usize = 1 << 27;
const MAX_PARAMETERS: usize = 1024;
/// Damping is relative to each parameter's curvature, so less than this is lost in rounding.
const MIN_DAMPING: f64 = 1e-15;
const FIRST_DAMPING: f64 = 1e-3;

/// Residuals whose sum of squares is to be made least.
///
/// Wrap hot loops in [`crate::vectorised!`]. To weigh a residual, scale it and its derivatives.
pub trait Problem {
    /// How many residuals there are.
    fn residual_count(&self) -> usize;

    /// Writes every residual. A NaN or an infinity makes the solver try a shorter step.
    fn residuals(&mut self, parameters: &[f64], residuals: &mut [f64]);

    /// Writes the derivative of residual `i` by parameter `j` to `jacobian[j * count + i]`.
    ///
    /// `parameters` are always those of the latest call to [`Self::residuals`], so what that call
    /// computed can be reused. `jacobian` starts as zeros and keeps its entries between calls.
    fn jacobian(&mut self, parameters: &[f64], jacobian: &mut [f64]);
}

/// The least and the greatest value of a parameter. Equal bounds hold it fixed.
pub type Bounds = [f64; 2];

/// The bounds of a parameter that may take any value.
pub const UNBOUNDED: Bounds = [f64::NEG_INFINITY, f64::INFINITY];

/// When to stop.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Options {
    /// The most steps to try.
    pub max_iterations: usize,
    /// Stop once a step changes the cost, or the parameters, by less than this fraction.
    pub tolerance: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 500,
            tolerance: 1e-8,
        }
    }
}

/// Why the solver stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// No step lowers the cost by more than the tolerance: a local minimum.
    Converged,
    /// The cost was still falling. The parameters are the best so far.
    IterationLimit,
}

/// The answer, and how it was reached.
#[derive(Debug, Clone)]
pub struct Solution {
    /// The parameters, within their bounds.
    pub parameters: Vec<f64>,
    /// The sum of the squared residuals.
    pub cost: f64,
    /// Steps tried, rejected ones included.
    pub iterations: usize,
    /// Why the solver stopped.
    pub status: Status,
    normal: NormalEquations,
    bounds: Vec<Bounds>,
    residual_count: usize,
}

impl Solution {
    /// The uncertainty of the parameters, for independent residuals of one variance.
    ///
    /// A fixed parameter has none. One that merely ended on a bound counts as free.
    pub fn covariance(&self) -> Covariance {
        Covariance::new(&self.normal, &self.bounds, self.cost, self.residual_count)
    }
}

/// Minimises the sum of squared residuals from `start`, which is first moved inside `bounds`.
///
/// An iteration takes O(residuals × parameters²) and allocates nothing.
///
/// # Errors
/// If the start, its residuals or a Jacobian are not finite, a lower bound is above its upper
/// bound, or the problem is empty or has over 1,024 parameters or 2²⁷ derivatives.
pub fn solve(
    problem: &mut impl Problem,
    start: &[f64],
    bounds: &[Bounds],
    options: Options,
) -> Result<Solution> {
    let count = problem.residual_count();
    validate(count, start, bounds)?;
    let inside = |(value, &[low, high]): (&f64, &Bounds)| value.clamp(low, high);
    let mut parameters: Vec<f64> = start.iter().zip(bounds).map(inside).collect();
    let mut trial = parameters.clone();
    let mut residuals = vec![0.0; count];
    let mut jacobian = vec![0.0; count * start.len()];
    let mut normal = NormalEquations::new(start.len());
    let mut stepper = Stepper::new(start.len());

    let mut cost = cost_at(problem, &parameters, &mut residuals);
    if !cost.is_finite() {
        return Err(not_finite("residuals at its start"));
    }
    let (mut damping, mut growth) = (FIRST_DAMPING, 2.0);
    let (mut iterations, mut moved, mut converged) = (0, true, false);
    loop {
        if moved {
            problem.jacobian(&parameters, &mut jacobian);
            if !normal.assemble(&jacobian, &residuals) {
                return Err(not_finite("derivatives"));
            }
        }
        if converged || iterations == options.max_iterations {
            break;
        }
        poll(jacobian.len());
        iterations += 1;
        moved = false;
        if let Some(step) = stepper.propose(&normal, damping, &parameters, bounds, &mut trial) {
            let fall = cost - cost_at(problem, &trial, &mut residuals);
            let negligible = options.tolerance * cost;
            converged = step.relative_length <= options.tolerance
                || (fall.abs() <= negligible && (0.0..=negligible).contains(&step.expected_fall));
            moved = fall > 0.0;
            if moved {
                // Nielsen's rule: the better the linear model foretold the fall, the less damping.
                let surprise = 2.0 * fall / step.expected_fall.abs() - 1.0;
                damping *= (1.0 - surprise * surprise * surprise).max(1.0 / 3.0);
                (damping, growth) = (damping.max(MIN_DAMPING), 2.0);
                cost = vectorised!(dot(&residuals, &residuals));
                parameters.copy_from_slice(&trial);
            }
        }
        if !moved {
            damping *= growth;
            growth *= 2.0;
        }
    }
    Ok(Solution {
        parameters,
        cost,
        iterations,
        status: if converged {
            Status::Converged
        } else {
            Status::IterationLimit
        },
        normal,
        bounds: bounds.to_vec(),
        residual_count: count,
    })
}

fn validate(count: usize, start: &[f64], bounds: &[Bounds]) -> Result<()> {
    check::finite("start", start)?;
    check::same_length(["start", "bounds"], [start.len(), bounds.len()])?;
    check::at_least("parameters", start.len(), 1)?;
    check::at_least("points", count, 1)?;
    let remedy = "fit a smaller model";
    check::at_most("parameters", start.len(), MAX_PARAMETERS, remedy)?;
    let remedy = "fit fewer points";
    check::at_most("points", count, MAX_JACOBIAN / start.len(), remedy)?;
    bounds.iter().try_for_each(|&[low, high]| {
        check::that("bounds", [low, high], low <= high, "in ascending order")
    })
}

fn cost_at(problem: &mut impl Problem, parameters: &[f64], residuals: &mut [f64]) -> f64 {
    problem.residuals(parameters, residuals);
    vectorised!(dot(residuals, residuals))
}

fn not_finite(what: &str) -> Error {
    Error::Unsolvable(format!(
        "the fit has NaN or infinite {what}; rescale the data or use better starting values"
    ))
}
