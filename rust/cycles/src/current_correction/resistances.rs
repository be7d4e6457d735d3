//! The one set of resistances that best explains all the windows of a trace.

use std::array::from_fn;

use super::gram::Gram;
use super::window::{COLUMNS, Factors, VOLTAGE, Window, total};

/// Where data cannot tell, the slowest pair has this share of the resistance of the other two...
const SLOWEST_SHARE: f64 = 0.35;
/// ...give or take this share of the whole resistance.
const SLOWEST_SPREAD: f64 = 0.05;
/// Likewise the two slower pairs have this share of the rest, give or take the second. A bend of
/// the voltage is most easily taken for them.
const SLOW_SHARE: f64 = 0.4;
const SLOW_SPREAD: f64 = 0.3;
/// The two fast parts count as at least this share of the whole, or that spread could be zero.
const MIN_FAST_SHARE: f64 = 0.1;
/// Each round weighs the windows by how well the last one's resistances fit them.
const ROUNDS: usize = 8;

#[derive(Debug, Clone, Copy)]
pub struct Resistances {
    /// None is negative.
    pub factors: Factors,
    /// The standard error of their sum, in ohms.
    pub error: f64,
    /// The same, were it known how they compare with each other.
    pub error_of_size: f64,
}

impl Resistances {
    /// `noise` is the voltage's, and `stepped` says whether the current has several levels.
    pub fn fit(windows: &[Window], noise: f64, stepped: bool) -> Self {
        let (mut gram, mut factors) = (Gram::EMPTY, from_fn(|k| -f64::from(k == VOLTAGE)));
        for _ in 0..ROUNDS {
            gram = Gram::EMPTY;
            for window in windows {
                gram.merge(&window.gram, window.weight(factors, noise));
            }
            let sum = total(factors);
            if stepped && sum > 0.0 {
                let excess = [0.0, -SLOWEST_SHARE, -SLOWEST_SHARE, 1.0, 0.0];
                gram.observe(excess, (SLOWEST_SPREAD * sum).powi(-2));
                let fast = (factors[0] + factors[1]).max(MIN_FAST_SHARE * sum);
                let excess = [-SLOW_SHARE, -SLOW_SHARE, 1.0, 1.0, 0.0];
                gram.observe(excess, (SLOW_SPREAD * fast).powi(-2));
            }
            factors = gram.solve_not_negative(VOLTAGE);
        }
        let (shape, error) = match total(factors) > 0.0 {
            true => (
                factors,
                gram.variance([true; COLUMNS], [true; COLUMNS]).sqrt(),
            ),
            false => ([1.0; COLUMNS], f64::INFINITY),
        };
        let shares = from_fn(|k| f64::from(k != VOLTAGE) * shape[k] / total(shape));
        Self {
            factors,
            error,
            error_of_size: gram.square(shares).sqrt().recip(),
        }
    }

    /// Weighs in a fit to windows of another length. A knee of the voltage can mimic the response
    /// and leave no misfit, but not at both lengths alike; so the error is at least their distance.
    pub fn reconciled(self, other: Self) -> Self {
        if !other.error.is_finite() {
            return self;
        }
        let share = (1.0 + (other.error / self.error).powi(2)).recip();
        let distance = (total(other.factors) - total(self.factors)).abs();
        Self {
            factors: from_fn(|k| self.factors[k] + share * (other.factors[k] - self.factors[k])),
            error: self.error.min(other.error).max(distance),
            error_of_size: self.error_of_size.min(other.error_of_size),
        }
    }
}
