//! The ways in which a fitted curve may disagree with LEAN's.

use fastica_numerics::vector::extent;

use super::{Fitting, Profile};
use crate::Curve;
use crate::peaks::{PeakRule, peaks_without_artefacts};

/// A curve that rises to this many times LEAN's highest is spiked.
const MAX_HEIGHT_RATIO: f64 = 2.0;
/// A fit may show this many more peaks than LEAN, whose test of a faint peak is the stricter.
const MAX_EXTRA_PEAKS: usize = 1;
/// A fit is poor if it strays from LEAN by this fraction of the charge, even when it may shift by
/// [`VOLTAGE_TOLERANCE`] of the range of the voltage, and by its rounding and noise.
const MAX_MISFIT: f64 = 0.03;
const VOLTAGE_TOLERANCE: f64 = 0.003;

impl Fitting<'_> {
    /// The most serious problem of `curve`, whose buckets have these `edges`: its kind and its cause.
    pub(super) fn caveat(&self, curve: &Curve, edges: &[f64]) -> Option<(&'static str, String)> {
        let excess = extent(&curve.dqdv)[1] / extent(&self.lean.dqdv)[1];
        if excess > MAX_HEIGHT_RATIO {
            let cause = format!(
                "the fit's dQ/dV rises to {excess:.1} times the highest value of LEAN, so it probably has a false spike"
            );
            return Some(("spike", cause));
        }
        let extra = self.false_peaks(curve);
        if extra > MAX_EXTRA_PEAKS {
            let cause = format!(
                "the fit has {extra} more peaks than LEAN finds, and they are probably false"
            );
            return Some(("false_peaks", cause));
        }
        let misfit = self.misfit(curve, edges);
        (misfit > MAX_MISFIT).then(|| {
            let cause = format!(
                "the fit misses the data by {:.0} % of the capacity, so its peaks may be misplaced",
                100.0 * misfit
            );
            ("poor_fit", cause)
        })
    }

    /// How many more peaks `curve` has than LEAN. Each summit counts, however close to the next,
    /// because noise that splits the top of a peak also makes it too high.
    pub(super) fn false_peaks(&self, curve: &Curve) -> usize {
        let rule = PeakRule {
            separation: Some(0.0),
            ..PeakRule::default()
        };
        let count = |curve, trace| peaks_without_artefacts(curve, trace, &[], rule).len();
        match count(curve, Some(self.trace)) {
            summits if summits <= self.peaks.len() => 0,
            summits => summits.saturating_sub(count(&self.lean, None)),
        }
    }

    /// The most that the state of charge at an edge is beyond what LEAN allows.
    fn misfit(&self, curve: &Curve, edges: &[f64]) -> f64 {
        let rounding = 0.5 * self.trace.resolution();
        let tolerance = VOLTAGE_TOLERANCE * self.trace.extent.range() + rounding + self.trace.noise;
        let [least, most] = [-tolerance, tolerance].map(|shift| {
            let shifted: Vec<f64> = edges.iter().map(|edge| edge + shift).collect();
            self.guide.states_at(&shifted)
        });
        let bounds = least.iter().zip(&most);
        let states = Profile::of_curve(curve).state.into_iter().zip(bounds);
        states.fold(0.0, |worst, (state, (least, most))| {
            worst.max(least - state).max(state - most)
        })
    }
}
