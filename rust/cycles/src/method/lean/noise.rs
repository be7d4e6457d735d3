//! The noise that the automatic filter must remove, at each scale.
//!
//! Its *power* is the variance of a mean voltage times the charge that the mean is taken over.

use fastica_numerics::signal::{SlowNoise, robust_rms, white_noise};
use fastica_numerics::vector::{greater, squared_steps, sum, sum_of_windows};
use fastica_numerics::vectorised;

use super::average::{AveragedPoints, SPANS, block_means};
use crate::{ErrorModel, Trace};

/// The noise is measured between about this many stretches of the trace.
const STRETCHES: usize = 110;
/// Straight lines between samples err by this fraction of their rise at the sharpest peak.
const INTERPOLATION_ERROR: f64 = 0.05;
/// Samples with less noise than this fraction of a level were taken exactly on the levels.
const EXACT_LEVELS_NOISE: f64 = 0.01;
/// Slow noise counts only beyond this many times the white noise, since both estimates scatter.
const WHITE_MARGIN: f64 = 1.25;
/// A filter is most sensitive to noise at a scale of this many of its widths.
const SCALE_IN_WIDTHS: f64 = 2.0;
/// A ripple never exceeds its amplitude, so the test against slow noise is enough, and only this
/// fraction of it counts as fast noise too. A real wander varies along the curve, and counts in full.
const FAST_FRACTION_OF_RIPPLE: f64 = 0.25;
/// The filter also passes the part of a wander that is too slow to be told from the curve. On
/// simulated wander, that adds this many times the power that is measured.
const UNSEEN_WANDER: f64 = 1.1;
/// The noise of few samples is itself uncertain. With this many, a peak must stand out twice as far.
const FEW_SAMPLES: f64 = 10.0;
/// A log is sparse if it crosses more levels than this from one sample to the next. Its rounding
/// then beats against the sampling, and the reading slips by a level now and then.
const SPARSE_LEVELS_PER_SAMPLE: f64 = 0.5;

/// The noise of one trace.
pub struct Noise {
    /// The power of the noise that is white from about 1 % of the samples up.
    white: f64,
    /// The part of it that neighbouring samples show too.
    fast: f64,
    slow: SlowNoise,
    /// The volts that each equal part of the charge spans.
    spans: [f64; SPANS],
    capacity: f64,
}

impl Noise {
    /// From the `means` of `size` samples, their `spans`, and the `narrowest` two spans together.
    pub fn measure(
        trace: &Trace,
        means: &AveragedPoints,
        size: usize,
        spans: [f64; SPANS],
        narrowest: f64,
    ) -> Self {
        let (len, capacity) = (trace.voltage.len() as f64, trace.capacity());
        let least_slope = narrowest * (SPANS / 2) as f64;
        let interpolation = (INTERPOLATION_ERROR * least_slope / len).powi(2);
        // Clean rounding steps beat against the sampling in a few places, which a median overlooks.
        let beats = rounding_variance(trace) * levels_per_sample(trace).min(1.0);
        let even_voltages = means.even_voltages();
        let uneven = uneven_power(means, trace, size);
        let measured = uneven
            + if even_voltages.is_resampled {
                white_power(means)
            } else {
                even_white_power(trace, &even_voltages.values, size)
            };
        let by_samples = trace
            .noise
            .powi(2)
            .max(rounding_variance(trace))
            .max(interpolation)
            * capacity
            / len;
        let white = measured.max(interpolation.max(beats) * capacity / len);
        // Long rounding steps look like slow noise, but do no harm to nodes that lie on the levels.
        let longest_step = trace.resolution() / least_slope;
        let known = |scale: f64| {
            WHITE_MARGIN * white / capacity + rounding_variance(trace) * scale.min(longest_step)
        };
        Self {
            white,
            fast: white.min(WHITE_MARGIN * (by_samples + uneven)),
            slow: SlowNoise::measure(&even_voltages.values, trace.extent, known),
            spans,
            capacity,
        }
    }

    /// The error of the curve of `trace`, under a filter of this `width` in volts and this `gain`.
    pub fn error_model(&self, trace: &Trace, width: f64, gain: f64) -> ErrorModel {
        let (measured, ripple) = (self.power(width), self.slow.ripple);
        let power = measured + UNSEEN_WANDER * (1.0 - ripple) * (measured - self.fast);
        let fast = (1.0 - (1.0 - FAST_FRACTION_OF_RIPPLE) * ripple) * power;
        let caution = 1.0 + FEW_SAMPLES / trace.voltage.len() as f64;
        let is_sparse = levels_per_sample(trace) > SPARSE_LEVELS_PER_SAMPLE;
        ErrorModel {
            gain: power * gain,
            floor: 0.0,
            fast_gain: fast.max(self.fast) * gain * caution * caution,
            filter_gain: gain,
            slow: self.slow.possible,
            jump: if is_sparse { trace.resolution() } else { 0.0 },
        }
    }

    /// The mean power that a filter of this `width` in volts meets, in V² Ah.
    pub fn power(&self, width: f64) -> f64 {
        let likely = &self.slow.likely;
        if self.capacity * likely.highest() <= self.white {
            return self.white;
        }
        let slow = |density: f64| self.capacity * likely.power(SCALE_IN_WIDTHS * width * density);
        let power = |&[span]: &[f64; 1]| greater(slow((SPANS as f64 * span).recip()), self.white);
        vectorised!(sum_of_windows(&self.spans, power)) / SPANS as f64
    }
}

/// The variance that rounding adds to a sample.
fn rounding_variance(trace: &Trace) -> f64 {
    // Samples that were taken at each level in turn were not rounded to it.
    let level = trace.resolution();
    let one_each = trace.noise < EXACT_LEVELS_NOISE * level
        && levels_per_sample(trace) > SPARSE_LEVELS_PER_SAMPLE;
    if one_each { 0.0 } else { level * level / 12.0 }
}

/// How many levels the voltage crosses from one sample to the next, on average.
fn levels_per_sample(trace: &Trace) -> f64 {
    trace.extent.range() / (trace.resolution() * trace.voltage.len() as f64)
}

/// The power of the noise between stretches of about 1 % of the samples. Unlike the noise between
/// two samples, it includes a jitter of the clock.
fn white_power(means: &AveragedPoints) -> f64 {
    let size = (means.voltage.len() / STRETCHES).max(1);
    let voltage = block_means(&means.voltage, size);
    let mut charge = block_means(&means.charge, size);
    // In units of the whole charge, so that the products below stay in range.
    let total = means.charge[means.charge.len() - 1];
    charge
        .iter_mut()
        .for_each(|charge| *charge *= total.recip());
    let count = voltage.len().saturating_sub(4);
    let mut roughness = vec![0.0; count];
    vectorised!({
        let windows = voltage.windows(5).zip(charge.windows(5));
        for (roughness, (voltage, charge)) in roughness.iter_mut().zip(windows) {
            *roughness = roughness_of(voltage, charge);
        }
    });
    if !vectorised!(sum(&roughness)).is_finite() {
        roughness.retain(|roughness| roughness.is_finite());
    }
    robust_rms(&roughness, 0.0).powi(2) * total
}

/// [`white_power`] for `means` of `size` samples that are evenly spaced, which is much quicker.
fn even_white_power(trace: &Trace, means: &[f64], size: usize) -> f64 {
    let group = (means.len() / STRETCHES).max(1);
    let noise = match (size, group) {
        (1, 1) => trace.noise,
        (_, 1) => white_noise(means, STRETCHES, 0.0),
        _ => white_noise(&block_means(means, group), STRETCHES, 0.0),
    };
    noise * noise * trace.capacity() * (size * group) as f64 / trace.voltage.len() as f64
}

/// What [`white_power`] misses where the `means` of `size` samples are unevenly spaced:
/// it sees the many close samples, while much of the charge may lie between a few.
fn uneven_power(means: &AveragedPoints, trace: &Trace, size: usize) -> f64 {
    let squares = vectorised!(squared_steps(&means.charge));
    let mean = trace.capacity() / trace.voltage.len() as f64;
    let excess = (squares / (trace.capacity() * size as f64) - mean).max(0.0);
    excess * trace.noise.powi(2).max(rounding_variance(trace))
}

/// What no cubic explains of five points, scaled so that its square estimates the noise power.
#[inline(always)]
fn roughness_of(v: &[f64], q: &[f64]) -> f64 {
    // The weights of the fourth divided difference, times the product of all ten distances.
    let apart = |i: usize, j: usize| q[j] - q[i];
    let among = |a, b, c, d| {
        (apart(a, b) * apart(c, d)) * (apart(a, c) * apart(b, d)) * (apart(a, d) * apart(b, c))
    };
    let (w0, w1, w2) = (among(1, 2, 3, 4), among(0, 2, 3, 4), among(0, 1, 3, 4));
    let (w3, w4) = (among(0, 1, 2, 4), among(0, 1, 2, 3));
    let difference =
        (w0 * (v[0] - v[2]) + w4 * (v[4] - v[2])) - (w1 * (v[1] - v[2]) + w3 * (v[3] - v[2]));
    let gain = (w0 * w0 + w1 * w1) + w2 * w2 + (w3 * w3 + w4 * w4);
    // Two points at one charge say nothing.
    let squared = difference * difference / gain * 0.25 * apart(0, 4);
    if w0 * w4 > 0.0 {
        squared.sqrt()
    } else {
        f64::NAN
    }
}
