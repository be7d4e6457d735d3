//! Where the points lie on the reference, before it is bent, and whether they belong there.

use super::points::Points;
use super::reference::Reference;
use crate::method::rounded;
use crate::{Error, Result};

/// Offsets are tried up to this fraction of the reference's range: another current, or an old cell.
const MAX_OFFSET: f64 = 0.2;
/// The offsets tried to each side, first over that whole range and then around the best.
const TRIES: i32 = 16;
/// The points that an offset is judged on.
const SCORED_POINTS: usize = 48;
/// Less of the reference than this has no shape to recognise.
const MIN_COVERED: f64 = 0.2;
/// The mismatch at which a curve is doubtful, and at which it is refused. Real cells at the end
/// of their life reach 0.05 against themselves when fresh; LFP against layered oxides, 0.15.
const MISMATCH: [f64; 2] = [0.05, 0.08];
/// A point's distance counts up to this fraction of the spread, or the steep ends would dominate.
const MAX_DISTANCE: f64 = 0.25;
/// An offset beyond this fraction of [`MAX_OFFSET`] is doubtful: the best may lie outside the range.
const DOUBTFUL_OFFSET: f64 = 0.75;

/// The voltage at the fraction `x` of the charge is about `g(start + stretch * x) + offset`.
#[derive(Debug, Clone, Copy)]
pub struct Alignment {
    pub start: f64,
    pub stretch: f64,
    pub offset: f64,
    /// The mean distance from the points that noise does not explain, over their spread.
    pub mismatch: f64,
}

impl Alignment {
    pub fn find(reference: &Reference, points: &Points) -> Result<Self> {
        let max_offset = MAX_OFFSET * reference.range();
        // A featureless stretch fits anywhere, so the smaller offset is preferred.
        let cost = |one: &Self| one.mismatch * (1.0 + (one.offset / max_offset).powi(2));
        let best_near = |centre: f64, reach: f64| {
            let offsets =
                (-TRIES..=TRIES).map(|k| centre + reach * f64::from(k) / f64::from(TRIES));
            let found = offsets.filter_map(|offset| Self::at_offset(reference, points, offset));
            found.min_by(|a, b| cost(a).total_cmp(&cost(b)))
        };
        let best = best_near(0.0, max_offset)
            .and_then(|coarse| best_near(coarse.offset, max_offset / f64::from(TRIES)));
        let Some(mut best) = best else {
            return Err(Error::Untrustworthy(
                "the voltage lies outside that of the reference; use a reference of the same chemistry, and the voltage of one cell".into(),
            ));
        };
        best.mismatch = (best.mismatch - points.noise).max(0.0) / points.spread();
        if best.covered() < MIN_COVERED {
            return Err(Error::Untrustworthy(format!(
                "the charge matches only {:.0} % of the reference, too little to recognise its shape; pass a longer charge, and a reference of the same chemistry",
                100.0 * best.covered()
            )));
        }
        match best.mismatch <= MISMATCH[1] {
            true => Ok(best),
            false => Err(Error::Untrustworthy(best.describe_mismatch())),
        }
    }

    /// The straight line through the fractions at which the reference has the points' voltages.
    fn at_offset(reference: &Reference, points: &Points, offset: f64) -> Option<Self> {
        let len = points.fraction.len();
        let scored = (0..SCORED_POINTS).map(|k| (2 * k + 1) * len / (2 * SCORED_POINTS));
        let (mut count, mut x, mut u, mut xx, mut xu) = (0.0, 0.0, 0.0, 0.0, 0.0);
        for k in scored.clone() {
            if let Some(matched) = reference.fraction_at(points.voltage[k] - offset) {
                let fraction = points.fraction[k];
                (count, x, u) = (count + 1.0, x + fraction, u + matched);
                (xx, xu) = (xx + fraction * fraction, xu + fraction * matched);
            }
        }
        let stretch = (count * xu - x * u) / (count * xx - x * x);
        let start = (u - stretch * x) / count;
        let distance = |k: usize| {
            let [voltage, _] = reference.at(start + stretch * points.fraction[k]);
            (voltage + offset - points.voltage[k])
                .abs()
                .min(MAX_DISTANCE * points.spread())
        };
        (2.0 * count > SCORED_POINTS as f64 && stretch > 0.0).then(|| Self {
            start,
            stretch,
            offset,
            mismatch: scored.map(distance).sum::<f64>() / SCORED_POINTS as f64,
        })
    }

    /// The fraction of the reference that the points span.
    pub fn covered(&self) -> f64 {
        (self.start + self.stretch).min(1.0) - self.start.max(0.0)
    }

    pub fn caveat(&self, reference: &Reference) -> Option<(&'static str, String)> {
        let far = self.offset.abs() > DOUBTFUL_OFFSET * MAX_OFFSET * reference.range();
        (far || self.mismatch > MISMATCH[0]).then(|| ("unlike_reference", self.describe_mismatch()))
    }

    fn describe_mismatch(&self) -> String {
        format!(
            "the voltage differs from the reference by {} V in level and {} % in shape; use a reference of the same chemistry, at a similar rate",
            rounded(self.offset.abs(), 2),
            rounded(100.0 * self.mismatch, 2)
        )
    }
}
