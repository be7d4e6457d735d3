//! The finite difference over a lag.

use fastica_numerics::check;
use serde::{Deserialize, Serialize};

use super::Differentiate;
use super::fitting::{Fitting, Smoother, running_sum, slopes_of};
use crate::{Curve, Result, Trace};

/// A lag and an average of this many bandwidths let through as much noise as that spline.
const LAG_PER_BANDWIDTH: f64 = 2.8;
/// An automatic lag fits this many times into the curve. A longer one would leave no shape.
const MIN_LAGS_IN_CURVE: usize = 4;

/// The settings of the finite difference. `None` asks for an automatic choice.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Difference {
    /// The samples between the two voltages that are subtracted.
    pub lag: Option<usize>,
    /// The samples averaged for each of them: by default one, or an automatic lag.
    pub average: Option<usize>,
}

impl Differentiate for Difference {
    fn validate(&self) -> Result<()> {
        check::that("lag", 0, self.lag != Some(0), "at least 1")?;
        check::that("average", 0, self.average != Some(0), "at least 1")?;
        Ok(())
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let fitting = Fitting::new(trace)?;
        let slopes = slopes_of(&fitting.even_samples(), fitting.body);
        let attempt = |lag: usize, average: usize| {
            let what = "samples between the steep ends for this lag and average";
            check::at_least(what, slopes.len() + 1, lag.saturating_add(average))?;
            let smoothed = moving_mean(&moving_mean(&slopes, lag), average);
            let curve = fitting.curve_of_slopes(&smoothed, "use a longer lag or average")?;
            let (lag, average) = (Some(lag), Some(average));
            Ok((curve, Self { lag, average }))
        };
        match self.lag {
            Some(lag) => attempt(lag, self.average.unwrap_or(1)),
            None => Smoother::new(&fitting).least_smoothed(|bandwidth| {
                let lag = LAG_PER_BANDWIDTH * bandwidth * trace.voltage.len() as f64;
                let lag = (lag.round() as usize)
                    .min(slopes.len() / MIN_LAGS_IN_CURVE)
                    .max(1);
                attempt(lag, self.average.unwrap_or(lag))
            }),
        }
    }
}

/// The centred mean of `window` values, mirrored at the ends so that the sum is kept.
///
/// The mean of the slopes between samples is the difference over that lag. An even window has no
/// centre, so the two nearest are averaged.
fn moving_mean(values: &[f64], window: usize) -> Vec<f64> {
    let reach = window / 2;
    let (before, after) = (&values[..reach], &values[values.len() - reach..]);
    let mirrored = before.iter().rev().chain(values).chain(after.iter().rev());
    let sums = running_sum(mirrored.copied());
    let from = |first: usize| sums[first + window] - sums[first];
    let mean = |k: usize| (from(k) + from(k + 1 - window % 2)) / (2 * window) as f64;
    (0..values.len()).map(mean).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moving_mean_is_centred_and_keeps_the_sum() {
        assert_eq!(moving_mean(&[0.0, 0.0, 4.0, 0.0], 2), [0.0, 1.0, 2.0, 1.0]);
        assert_eq!(moving_mean(&[3.0, 0.0, 0.0, 0.0], 3), [2.0, 1.0, 0.0, 0.0]);
    }
}
