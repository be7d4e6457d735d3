//! The spline through the body, and the automatic smoothing that it sets for every method.

use fastica_numerics::spline::{Smoothing, Spline, automatic_bandwidth};

use super::{Fitting, Profile};
use crate::{Curve, Result};

/// An automatic smoothing is widened by these factors in turn, until the curve is sound.
const WIDENINGS: [f64; 6] = [1.26, 1.6, 2.0, 2.5, 3.2, 4.0];
/// A narrower spline would interpolate the sparse parts of a log, with all their noise.
const MIN_BANDWIDTH_IN_SPACINGS: f64 = 0.5;

/// The samples of the body, weighted for a spline.
///
/// A bandwidth here is a fraction of the whole charge, and holds where the slope is typical. The
/// weights widen it on a plateau, where noise matters most, and narrow it on the step to the next,
/// where the spline would ring.
pub struct Smoother<'a> {
    fitting: &'a Fitting<'a>,
    state: &'a [f64],
    voltage: &'a [f64],
    weights: Vec<f64>,
    /// What the spline itself calls a bandwidth of one.
    unit: f64,
}

impl<'a> Smoother<'a> {
    pub fn new(fitting: &'a Fitting<'a>) -> Self {
        let Profile { state, voltage } = &fitting.samples;
        // The allowance keeps a sample on the edge from flipping with the last bit.
        let first = state.partition_point(|&at| at <= fitting.body[0] + 1e-12) - 1;
        let last = state.partition_point(|&at| at < fitting.body[1] - 1e-12);
        let (state, voltage) = (&state[first..=last], &voltage[first..=last]);
        let mut weights = fitting.steepness(state);
        weights.iter_mut().for_each(|weight| *weight *= *weight);
        let mean_weight = weights.iter().sum::<f64>() / weights.len() as f64;
        Self {
            fitting,
            state,
            voltage,
            weights,
            unit: (state[last - first] - state[0]) * mean_weight.powf(0.25),
        }
    }

    pub fn spline(&self, bandwidth: f64) -> Result<Spline> {
        let (weights, smoothing) = (&self.weights, Smoothing::Bandwidth(bandwidth / self.unit));
        Ok(Spline::fit(
            self.state,
            self.voltage,
            Some(weights),
            smoothing,
        )?)
    }

    /// The first `attempt` with no caveat and no more peaks than LEAN, or else the nearest to that.
    ///
    /// An attempt is given the bandwidth of a spline that smooths as much as it should, starting
    /// from the one that cross-validation picks.
    pub fn least_smoothed<T>(
        &self,
        attempt: impl Fn(f64) -> Result<(Curve, T)>,
    ) -> Result<(Curve, T)> {
        let chosen = automatic_bandwidth(self.state, self.voltage, Some(&self.weights))?;
        // Dense stretches decide the cross-validation, yet sparse ones may hold most of the charge.
        let steps = self.fitting.samples.state.windows(2);
        let spacing: f64 = steps.map(|x| (x[1] - x[0]).powi(2)).sum();
        let bandwidth = (chosen * self.unit).max(MIN_BANDWIDTH_IN_SPACINGS * spacing);

        let flaws = |curve: &Curve| (self.fitting.false_peaks(curve), curve.caveats.len());
        let mut best = attempt(bandwidth)?;
        let mut fewest = flaws(&best.0);
        for widening in WIDENINGS {
            if fewest == (0, 0) {
                break;
            }
            let next = attempt(widening * bandwidth)?;
            let found = flaws(&next.0);
            if found < fewest {
                (best, fewest) = (next, found);
            }
        }
        Ok(best)
    }
}
