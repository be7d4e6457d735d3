//! Natural cubic smoothing splines, in O(n).
//!
//! The spline minimises `Σ w (y − f(x))² + λ ∫ f″² dx`.

mod choose;
mod gcv;
mod information;
mod pieces;
mod samples;
mod solve;

use crate::{Error, Result, check};
pub use gcv::gcv_score;
pub use pieces::{CubicPiece, evaluate};
use samples::Samples;

/// At this flexibility, a spline interpolates samples as close as 1e-25 of their span.
const INTERPOLATING: f64 = 1e100;

/// How much to smooth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Smoothing {
    /// Chosen by cross-validation that rounding stairs and correlated noise do not fool.
    ///
    /// The choice does not depend on the units of `x`, `y` or the weights.
    Automatic,
    /// `p = 1 / (1 + λ)`, as in csaps: 0 gives a straight line and 1 interpolates.
    P(f64),
    /// `λ`, as in SciPy.
    Lambda(f64),
    /// The width `b` of the equivalent kernel over the span of `x`: `λ = b⁴ span³ Σw`.
    ///
    /// Unlike `p` and `λ`, it has no units and means the same at any sampling rate. A wave whose
    /// period is `2πb` of the span is halved.
    Bandwidth(f64),
}

/// A fitted spline. Beyond its end knots it is a straight line.
#[derive(Debug, Clone, PartialEq)]
pub struct Spline {
    pieces: Vec<CubicPiece>,
    lambda: f64,
}

/// The bandwidth that [`Smoothing::Automatic`] stands for, without the cost of the fit.
///
/// # Errors
/// As [`Spline::fit`].
pub fn automatic_bandwidth(x: &[f64], y: &[f64], weights: Option<&[f64]>) -> Result<f64> {
    Ok(choose::bandwidth(&Samples::new(x, y, weights)?))
}

impl Spline {
    /// Fits `y` against `x`, which may be uneven, unsorted or tied. Weights default to one.
    ///
    /// # Errors
    /// If a number is not finite, a weight is negative, the smoothing is out of range, or fewer
    /// than two distinct `x` have any weight.
    pub fn fit(
        x: &[f64],
        y: &[f64],
        weights: Option<&[f64]>,
        smoothing: Smoothing,
    ) -> Result<Self> {
        let samples = Samples::new(x, y, weights)?;
        let unit_lambda = samples.unit_lambda();
        let from_lambda = |lambda: f64| (lambda, lambda.sqrt().sqrt() / unit_lambda.sqrt().sqrt());
        let from_bandwidth = |bandwidth: f64| (bandwidth.powi(4) * unit_lambda, bandwidth);
        let (lambda, bandwidth) = match smoothing {
            Smoothing::Automatic => from_bandwidth(choose::bandwidth(&samples)),
            Smoothing::P(p) => {
                check::that("smooth", p, (0.0..=1.0).contains(&p), "between 0 and 1")?;
                from_lambda((1.0 - p) / p.abs())
            }
            Smoothing::Lambda(lambda) => {
                check::that("lam", lambda, lambda >= 0.0, "zero or more")?;
                from_lambda(lambda)
            }
            Smoothing::Bandwidth(bandwidth) => {
                check::that("bandwidth", bandwidth, bandwidth >= 0.0, "zero or more")?;
                from_bandwidth(bandwidth)
            }
        };
        Ok(Self {
            pieces: solve::solve(&samples, bandwidth.powi(-4).min(INTERPOLATING))?,
            lambda,
        })
    }

    /// The spline's `derivative`-th derivative at each `x`. Fastest where `x` is sorted.
    ///
    /// # Errors
    /// If an `x` is not finite, or so far out that the result overflows.
    pub fn evaluate(&self, x: &[f64], derivative: usize) -> Result<Vec<f64>> {
        evaluate(&self.pieces, x, derivative)
    }

    /// The smoothing as [`Smoothing::P`]. It rounds to 1 where the span of `x` is small.
    pub fn p(&self) -> f64 {
        (1.0 + self.lambda).recip()
    }

    /// One piece for each distinct `x`, ascending. The last is the line beyond the end.
    pub fn into_pieces(self) -> Vec<CubicPiece> {
        self.pieces
    }
}

fn out_of_range() -> Error {
    Error::Unsolvable("the spline overflows floating point; rescale x, y or the weights".into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn fit(x: &[f64], y: &[f64], smoothing: Smoothing) -> Spline {
        Spline::fit(x, y, None, smoothing).unwrap()
    }

    #[test]
    fn a_wave_is_damped_as_the_bandwidth_says_however_dense_the_samples() {
        let (bandwidth, frequency) = (0.01, 100.0);
        for count in [10_000, 1_000_000] {
            let x: Vec<f64> = (0..=count)
                .map(|i| f64::from(i) / f64::from(count))
                .collect();
            let y: Vec<f64> = x.iter().map(|x| (frequency * (x - 0.5)).cos()).collect();
            let crest = fit(&x, &y, Smoothing::Bandwidth(bandwidth))
                .evaluate(&[0.5], 0)
                .unwrap();
            let exact = 1.0 / (2.0 + 1.0 / f64::from(count));
            assert!((crest[0] - exact).abs() < 1e-10, "{crest:?} from {count}");
        }
    }

    #[test]
    fn knots_a_rounding_error_apart_act_as_a_tie() {
        let y = [0.0, 1.0, 3.0, 2.0, 5.0, 4.0];
        let tied = [1.0, 1.0, 2.0, 3.0, 4.0, 4.0];
        let near = [1.0, 1f64.next_up(), 2.0, 3.0, 4.0, 4f64.next_up()];
        let [tied, near] =
            [tied, near].map(|x| fit(&x, &y, Smoothing::P(0.9)).evaluate(&tied, 1).unwrap());
        assert!(tied.iter().zip(near).all(|(a, b)| (a - b).abs() < 1e-12));
    }

    proptest! {
        #[test]
        fn the_automatic_bandwidth_repeats_the_automatic_fit(
            points in prop::collection::vec((-5.0..5.0f64, -5.0..5.0f64), 2..300),
        ) {
            let (x, y): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
            let given = Smoothing::Bandwidth(automatic_bandwidth(&x, &y, None).unwrap());
            prop_assert_eq!(fit(&x, &y, given), fit(&x, &y, Smoothing::Automatic));
        }

        #[test]
        fn any_input_gives_finite_pieces_or_an_error(
            rows in prop::collection::vec(any::<[f64; 3]>(), 0..80),
            lambda in prop::option::of(any::<f64>()),
        ) {
            let [x, y, weights] = [0, 1, 2].map(|i| rows.iter().map(|row| row[i].abs()).collect::<Vec<_>>());
            let smoothing = lambda.map_or(Smoothing::Automatic, Smoothing::Lambda);
            if let Ok(spline) = Spline::fit(&x, &y, Some(&weights), smoothing) {
                prop_assert!(spline.into_pieces().as_flattened().iter().all(|c| c.is_finite()));
            }
        }
    }
}
