//! An incremental capacity curve.

use fastica_numerics::check;

use crate::Result;
use fastica_numerics::signal::NoiseSpectrum;

/// dQ/dV in buckets of equal width. Their sum times the width is the segment's capacity.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    /// The centre of the lowest bucket, in volts.
    pub start: f64,
    /// The width of a bucket, in volts.
    pub step: f64,
    /// Ampere-hours per volt, never negative, by ascending voltage.
    pub dqdv: Vec<f64>,
    /// The random error of each bucket, if the method can tell.
    pub error: Option<ErrorModel>,
    /// Buckets at each end that are only partly filled. They would make a false peak beside them.
    pub partial_buckets: usize,
    /// How far to each side smoothing spreads a feature, in buckets.
    pub reach: usize,
    /// The report of a fit, such as its solver's status or its plateaus.
    pub fit: Option<serde_json::Value>,
    /// Reasons to doubt the curve: a short code for the problems table, and a message. They are
    /// warnings for one curve; in a batch they are problems, and the segment is `doubtful`.
    pub caveats: Vec<(&'static str, String)>,
}

impl Curve {
    /// The most buckets a curve may have, so that a slip in a setting cannot exhaust memory.
    pub const MAX_BUCKETS: usize = 250_000;

    /// The buckets that span `range` volts, as a count that is safe to allocate.
    pub(crate) fn check_buckets(range: f64, step: f64) -> Result<()> {
        let remedy = "use a wider bucket, and check that it is in the unit of the voltage";
        Ok(check::at_most(
            "buckets",
            (range / step) as usize,
            Self::MAX_BUCKETS,
            remedy,
        )?)
    }

    /// The voltage at a position given in buckets.
    pub fn voltage_at(&self, position: f64) -> f64 {
        self.start + position * self.step
    }

    /// Scales the curve so that its area is `capacity`.
    pub(crate) fn scale_to(&mut self, capacity: f64) {
        let factor = capacity / (self.dqdv.iter().sum::<f64>() * self.step);
        self.dqdv.iter_mut().for_each(|value| *value *= factor);
    }
}

/// The variance of a bucket is `gain * dqdv + floor`, as for any count.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ErrorModel {
    /// From noise on the voltage, in Ah/V.
    pub gain: f64,
    /// From the spacing of the samples, in (Ah/V)².
    pub floor: f64,
    /// The part of `gain` that a peak is tested against, bucket by bucket.
    pub fast_gain: f64,
    /// The `gain` that white noise of unit power would have; zero if that is not known.
    pub filter_gain: f64,
    /// The most slow noise that the voltage may have.
    pub slow: NoiseSpectrum,
    /// The volts by which rounding makes the reading jump, where that cuts a notch into the curve.
    pub jump: f64,
}

impl ErrorModel {
    /// The variance of a bucket of this height.
    pub fn variance(self, dqdv: f64) -> f64 {
        self.gain * dqdv + self.floor
    }
}
