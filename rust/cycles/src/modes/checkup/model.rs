//! The misfit of a balance to the slow curves of one check-up.

use fastica_numerics::vector::dot;

use super::SlowCurve;
use crate::modes::balance::{self, Pair};
use crate::modes::fitting::{Model, Rows};

/// Each curve has two parameters after the balance: its state at the lowest voltage, and an offset.
pub(super) fn own_parameters(curve: usize) -> [usize; 2] {
    [0, 1].map(|k| balance::SIZE + 2 * curve + k)
}

/// The derivatives of one residual: by the balance, then by the curve's own parameters.
type Gradient = [f64; balance::SIZE + 2];

/// With a weight of 1, an error of dV/dQ counts as much as the error of voltage that it builds up
/// over this fraction of the curve: about the width of a feature.
const FEATURE_WIDTH: f64 = 0.05;
/// The term on dV/dQ fades out where the curve is this many times steeper than its median. The
/// steep ends would otherwise outweigh every feature.
const STEEP: f64 = 2.0;
/// A slope is the difference over this fraction of the curve, which averages the noise.
const SLOPE_SPAN: f64 = 0.02;

/// One curve at evenly spaced states.
struct Sampled<'a> {
    pair: Pair<'a>,
    /// The range of states that it covers.
    span: f64,
    voltage: Vec<f64>,
    /// A slope runs from one point to the one that is this many further.
    reach: usize,
    /// The weight of each slope; empty if there is no term on dV/dQ.
    slope_weights: Vec<f64>,
}

pub(super) struct Checkup<'a> {
    curves: Vec<Sampled<'a>>,
}

impl<'a> Checkup<'a> {
    /// Takes one in `stride` points of each curve; `stride` is odd. The first curve spans the states
    /// from 0 to 1.
    pub fn new(curves: &[SlowCurve<'a>], stride: usize, slope_weight: f64) -> Self {
        let sample = |curve: &SlowCurve<'a>| {
            let points = curve.voltage.iter().skip(stride / 2).step_by(stride);
            let voltage: Vec<f64> = points.copied().collect();
            let reach = ((SLOPE_SPAN * voltage.len() as f64).round() as usize).max(1);
            Sampled {
                pair: curve.pair,
                span: curve.capacity / curves[0].capacity,
                slope_weights: slope_weights(&voltage, reach, slope_weight),
                voltage,
                reach,
            }
        };
        Self {
            curves: curves.iter().map(sample).collect(),
        }
    }

    /// The error of the voltage at every point.
    pub fn misfit(&self, p: &[f64]) -> Vec<f64> {
        let curves = self.curves.iter().enumerate();
        let points = curves.flat_map(|(index, curve)| curve.residuals(p, index));
        points.map(|(residual, _)| residual).collect()
    }
}

fn slope_weights(voltage: &[f64], reach: usize, weight: f64) -> Vec<f64> {
    if weight == 0.0 {
        return Vec::new();
    }
    let rises = voltage.windows(reach + 1).map(|w| w[reach] - w[0]);
    let mut sorted: Vec<f64> = rises.clone().collect();
    let middle = sorted.len() / 2;
    let median = *sorted.select_nth_unstable_by(middle, f64::total_cmp).1;
    let full = weight * FEATURE_WIDTH * voltage.len() as f64 / reach as f64;
    let steep = (STEEP * median).max(f64::MIN_POSITIVE);
    let fade = |rise: f64| full / (1.0 + (rise / steep).powi(4));
    rises.map(fade).collect()
}

impl Sampled<'_> {
    fn residuals(&self, p: &[f64], index: usize) -> impl Iterator<Item = (f64, Gradient)> {
        let [start, offset] = own_parameters(index).map(|j| p[j]);
        let step = self.span / self.voltage.len() as f64;
        self.voltage.iter().enumerate().map(move |(i, measured)| {
            let model = balance::voltage(self.pair, p, start + step * (i as f64 + 0.5));
            let mut gradient = [1.0; balance::SIZE + 2];
            gradient[..balance::SIZE].copy_from_slice(&model.by_balance);
            gradient[balance::SIZE] = model.by_state;
            (model.value + offset - measured, gradient)
        })
    }
}

impl Model for Checkup<'_> {
    fn row_count(&self) -> usize {
        let rows = |curve: &Sampled| curve.voltage.len() + curve.slope_weights.len();
        self.curves.iter().map(rows).sum()
    }

    fn evaluate(&self, p: &[f64], rows: &mut Rows) {
        for (index, curve) in self.curves.iter().enumerate() {
            let parameter = |k: usize| k + if k < balance::SIZE { 0 } else { 2 * index };
            let points: Vec<(f64, Gradient)> = curve.residuals(p, index).collect();
            for (residual, gradient) in &points {
                let entries = gradient.iter().enumerate();
                rows.push(*residual, entries.map(|(k, &entry)| (parameter(k), entry)));
            }
            let ends = points.iter().zip(&points[curve.reach..]);
            for ((from, to), weight) in ends.zip(&curve.slope_weights) {
                let entry = |k: usize| (parameter(k), weight * (to.1[k] - from.1[k]));
                rows.push(weight * (to.0 - from.0), (0..to.1.len()).map(entry));
            }
        }
    }
}

/// How many neighbouring points have the same error, in effect: the integrated autocorrelation.
pub(super) fn correlation_length(misfit: &[f64]) -> f64 {
    let (count, power) = (misfit.len(), dot(misfit, misfit).max(f64::MIN_POSITIVE));
    let correlations =
        (1..count / 4).map(|lag| dot(&misfit[lag..], &misfit[..count - lag]) / power);
    1.0 + 2.0 * correlations.take_while(|&r| r > 0.0).sum::<f64>()
}
