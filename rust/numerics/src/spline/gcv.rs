//! Generalised cross-validation, for callers that must choose as SciPy does.

use super::information::Information;
use super::samples::{Samples, Scaled};
use super::{INTERPOLATING, out_of_range};
use crate::interrupt::poll_at;
use crate::{Result, check};

/// The mean squared residual over `(1 − trace / n)²`, for the spline with this `λ`. O(n).
///
/// It is fooled by correlated errors: prefer [`super::Smoothing::Automatic`].
///
/// # Errors
/// As [`super::Spline::fit`], but it takes three distinct `x`.
pub fn gcv_score(x: &[f64], y: &[f64], weights: Option<&[f64]>, lambda: f64) -> Result<f64> {
    check::that("lam", lambda, lambda >= 0.0, "zero or more")?;
    let samples = Samples::new(x, y, weights)?;
    check::at_least("distinct x with any weight", samples.x.len(), 3)?;
    let flexibility = (samples.unit_lambda() / lambda.abs()).min(INTERPOLATING);

    let mut information = Information::NONE;
    let mut note = |sample: Scaled| {
        let from_left = information.carried(sample.gap, flexibility);
        information = from_left.with(sample.y, sample.weight);
        (sample, from_left)
    };
    let noted: Vec<_> = (0..samples.x.len())
        .inspect(|&i| poll_at(i))
        .map(samples.scaled())
        .map(&mut note)
        .collect();

    let mut from_right = Information::NONE;
    let (mut squares, mut freedom) = (0.0, 0.0);
    for &(Scaled { gap, y, weight }, from_left) in noted.iter().rev() {
        let (predicted, precision) = from_left.between(from_right);
        let one_less_leverage = precision / (precision + weight);
        squares += ((y - predicted) * one_less_leverage).powi(2);
        freedom += one_less_leverage;
        from_right = from_right.with(y, weight).carried(gap, flexibility);
    }
    let score = squares / freedom.powi(2) * noted.len() as f64 * samples.y_scale.powi(2);
    score.is_finite().then_some(score).ok_or_else(out_of_range)
}
