//! The ways in which a fitted curve may disagree with LEAN's.

use fastica_numerics::vector::extent;

use super::{Fitting, Profile};
use crate::Curve;
use crate::peaks::peaks_of;

/// A curve that rises to this many times LEAN's highest is spiked.
const SPIKE: f64 = 2.0;
/// A fit may show this many more peaks than LEAN, whose test of a faint peak is the stricter.
const SPARE_PEAKS: usize = 1;
/// A fit is poor if it strays from LEAN by this share of the charge, even when it may shift by
/// [`SLACK`] of the range of the voltage, and by its rounding and noise.
const MISFIT: f64 = 0.03;
const SLACK: f64 = 0.003;

impl Fitting<'_> {
    /// The gravest doubt about `curve`, whose buckets have these `edges`: its kind and its sign.
    pub(super) fn doubt(&self, curve: &Curve, edges: &[f64]) -> Option<(&'static str, String)> {
        let excess = extent(&curve.dqdv)[1] / extent(&self.lean.dqdv)[1];
        if excess > SPIKE {
            let sign = format!(
                "the fit's dQ/dV rises to {excess:.1} times LEAN's highest, which is likely a false spike"
            );
            return Some(("spike", sign));
        }
        let extra = self.false_peaks(curve);
        if extra > SPARE_PEAKS {
            let sign =
                format!("the fit has {extra} more peaks than LEAN finds, which are likely false");
            return Some(("false_peaks", sign));
        }
        let misfit = self.misfit(curve, edges);
        (misfit > MISFIT).then(|| {
            let sign = format!(
                "the fit misses the data by {:.0} % of the capacity, so its peaks may be misplaced",
                100.0 * misfit
            );
            ("poor_fit", sign)
        })
    }

    /// How many more peaks `curve` has than LEAN.
    pub(super) fn false_peaks(&self, curve: &Curve) -> usize {
        let peaks = peaks_of(curve, self.trace.holes).len();
        peaks.saturating_sub(self.peaks.len())
    }

    /// The most that the state of charge at an edge is beyond what LEAN allows.
    fn misfit(&self, curve: &Curve, edges: &[f64]) -> f64 {
        let rounding = 0.5 * self.trace.resolution();
        let slack = SLACK * self.trace.extent.range() + rounding + self.trace.noise;
        let [least, most] = [-slack, slack].map(|shift| {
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
