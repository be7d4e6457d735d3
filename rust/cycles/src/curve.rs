//! An incremental capacity curve.

use fastica_numerics::signal::NoiseSpectrum;
use fastica_numerics::vector::{extent, greater, lesser, sum};
use fastica_numerics::{check, vectorised};

use crate::Result;

/// This many bits are good to 0.02 %. That is a tenth of the error of the best smoothed curves.
const SIGNIFICANT_BITS: u32 = 12;
const HALF_DIGIT: f64 = 0.5 / (1 << SIGNIFICANT_BITS) as f64;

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
        let factor = capacity / self.area();
        self.dqdv.iter_mut().for_each(|value| *value *= factor);
    }

    /// The charge under the curve, in ampere-hours.
    pub fn area(&self) -> f64 {
        vectorised!(sum(&self.dqdv)) * self.step
    }

    /// Rounds the buckets to their [`significant`] digits, and keeps the area.
    pub(crate) fn round(&mut self) {
        // What rounding takes from a bucket is given to later ones, a little to each.
        let mut carried = [0.0; 4];
        let round = |value: &mut f64, carried: &mut f64| {
            let most = *value * HALF_DIGIT;
            let rounded = significant(*value + lesser(greater(*carried, -most), most));
            *carried += *value - rounded;
            *value = rounded;
        };
        let highest = vectorised!({
            let (chunks, rest) = self.dqdv.as_chunks_mut::<4>();
            for chunk in chunks {
                (0..4).for_each(|lane| round(&mut chunk[lane], &mut carried[lane]));
            }
            rest.iter_mut()
                .for_each(|value| round(value, &mut carried[0]));
            extent(&self.dqdv)[1]
        });
        if let Some(top) = self.dqdv.iter_mut().find(|value| **value == highest) {
            *top += sum(&carried);
        }
    }
}

/// `value` to the digits that mean something in a smoothed curve. The others are then zeros, which
/// a result folder does not have to store.
#[inline(always)]
pub(crate) fn significant(value: f64) -> f64 {
    let dropped = f64::MANTISSA_DIGITS - SIGNIFICANT_BITS;
    f64::from_bits((value.to_bits() + (1 << (dropped - 1))) >> dropped << dropped)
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
