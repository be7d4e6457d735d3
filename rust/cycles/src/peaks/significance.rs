//! Whether a local maximum is more than noise. Widths are in buckets.

use fastica_numerics::peaks::Peak;
use fastica_numerics::signal::{Extent, corners, white_noise};
use fastica_numerics::vector::extent;

use crate::{Curve, ErrorModel, Trace};

/// A bump of white noise is about this many times as wide as the reach of the smoothing.
const NOISE_BUMP_WIDTH: f64 = 1.25;
/// The limit in standard errors that holds for a curve of few independent buckets by default.
const USUAL_STANDARD_ERRORS: f64 = 4.0;
/// Among `n` independent buckets, a bump of noise rarely has over `a √ln n - b` standard errors.
const LARGEST_BUMP: [f64; 2] = [3.6, 2.3];
/// The standard error of the voltage delay across a bump, over that of the mean voltage there. It
/// gives about as many false peaks as missed faint ones, on simulated wander.
const DELAY_GAIN: f64 = 1.8;
/// A wander goes on beyond the scales that can be measured, so it averages out over no more than
/// this fraction of the charge.
const MAX_AVERAGING: f64 = 0.05;
/// A bump is minor if it has under this fraction of the charge, and of its height, above its base.
const MINOR_CHARGE: f64 = 0.005;
const MINOR_PROMINENCE: f64 = 0.5;
/// It is part of a ripple if the curve rises or falls this many times within so many of its widths
/// to each side, each time by its prominence within this factor.
const MIN_SWINGS: usize = 6;
const SWING_REACH: f64 = 6.0;
const SWING_FACTOR: f64 = 3.0;
/// A peak with under this fraction of the charge above its base must also beat the noise of the
/// samples near it: those within this many of its widths, but this many or more on each side.
const MAX_LOCAL_CHARGE: f64 = 0.03;
const LOCAL_WIDTHS: f64 = 2.0;
const MIN_LOCAL_SAMPLES: usize = 8;
const LOCAL_PROBES: usize = 32;
/// In a coarse log a real peak is rough too. So one of over this fraction of the highest value is
/// tested only if the voltage steps back there.
const MAX_LOW_HEIGHT: f64 = 0.25;
/// A reading may jump by this many volts, or by this fraction, as where an instrument changes range.
const MAX_JUMP: f64 = 0.0006;
const MAX_JUMP_OF_VOLTAGE: f64 = 0.00015;
/// Those volts count only up to this fraction of the range, for a signal in a much smaller unit.
const MAX_JUMP_OF_RANGE: f64 = 0.002;
/// Beside a spike, the filter undershoots by this fraction of its height. The curve has recovered
/// at this many times the reach of the filter.
const UNDERSHOOT: f64 = 0.1;
const UNDERSHOOT_REACH: f64 = 1.7;

/// The tests against noise, for the local maxima of one curve.
pub struct NoiseTest<'a> {
    pub curve: &'a Curve,
    /// The samples that it was made of, if they are at hand.
    pub trace: Option<&'a Trace<'a>>,
    /// The buckets that the maxima were found in, and the voltage of the first.
    pub values: &'a [f64],
    pub start: f64,
    /// The highest of them, and the sum of all buckets.
    pub highest: f64,
    pub total: f64,
    /// The user's limit; zero turns every test off.
    pub standard_errors: f64,
}

impl NoiseTest<'_> {
    /// Whether neither the noise nor the filter explains `peak`.
    pub fn passes(&self, peak: &Peak) -> bool {
        let beats = |error: &ErrorModel| {
            self.beats_noise(peak, error)
                && !self.is_edge_of_notch(peak, error)
                && !self.is_undershoot(peak)
        };
        self.standard_errors == 0.0
            || self.curve.error.as_ref().is_none_or(beats) && !self.is_one_of_many(peak)
    }

    /// Whether `peak` rises by enough standard errors, of both fast and slow noise.
    fn beats_noise(&self, peak: &Peak, error: &ErrorModel) -> bool {
        let curve = self.curve;
        let correlated = (curve.reach.max(curve.partial_buckets) + 1) as f64;
        let independent = curve.dqdv.len() as f64 / correlated;
        let largest = LARGEST_BUMP[0] * independent.ln().sqrt() - LARGEST_BUMP[1];
        let limit = self.standard_errors * (largest / USUAL_STANDARD_ERRORS).max(1.0);
        // A peak that is much wider than the noise's own bumps is seen in many buckets at once, and
        // what noise adds to one of them it takes from its neighbours.
        let sightings = (peak.width / (NOISE_BUMP_WIDTH * correlated)).max(1.0);
        let base = peak.height - peak.prominence;
        let gain = error
            .fast_gain
            .max(error.filter_gain * self.local_power(peak).unwrap_or(0.0));
        let variance = gain * peak.height.midpoint(base) / sightings.powi(2) + error.floor;
        // Slow noise is judged on the voltage: across the peak, it falls behind the trend of the base.
        let delay = peak.prominence / base * peak.width * curve.step;
        let scale = peak.height * peak.width / self.total;
        let slow = (error.slow.power(scale) / scale.min(MAX_AVERAGING)).sqrt();
        let is_slow_noise = delay < self.standard_errors * DELAY_GAIN * slow;
        peak.prominence >= limit * variance.sqrt() && !is_slow_noise
    }

    /// The power of the white noise around a small peak. A poor contact or a rough electrode is often
    /// noisy in only one part of the curve.
    fn local_power(&self, peak: &Peak) -> Option<f64> {
        let is_small = peak.prominence * peak.width < MAX_LOCAL_CHARGE * self.total;
        let trace = self.trace.filter(|_| is_small)?;
        let (voltage, sign) = (trace.voltage, trace.direction.sign());
        let row = |widths: f64| {
            let level = self.start + (peak.position + sign * widths * peak.width) * self.curve.step;
            voltage.partition_point(|v| sign * (v - level) < 0.0)
        };
        let from = row(-LOCAL_WIDTHS).min(row(0.0).saturating_sub(MIN_LOCAL_SAMPLES));
        let to = row(LOCAL_WIDTHS)
            .max(row(0.0) + MIN_LOCAL_SAMPLES)
            .min(voltage.len() - 1);
        let near = &voltage[from..=to];
        if peak.height > MAX_LOW_HEIGHT * self.highest
            && Extent::of(near)?.worst_setback(sign) <= 0.0
        {
            return None;
        }
        let noise = white_noise(near, LOCAL_PROBES, f64::INFINITY);
        Some(noise * noise * (trace.charge[to] - trace.charge[from]) / (to - from) as f64)
    }

    /// Whether a valley beside `peak` is only the notch that a small jump of the reading cuts.
    fn is_edge_of_notch(&self, peak: &Peak, error: &ErrorModel) -> bool {
        let (curve, top) = (self.curve, (peak.position + 0.5) as usize);
        let jump = (MAX_JUMP_OF_VOLTAGE * self.start.abs())
            .max(MAX_JUMP.min(MAX_JUMP_OF_RANGE * curve.step * curve.dqdv.len() as f64))
            .max(error.jump);
        let height = self.values[top];
        // The jump skips a part of each bucket of the notch, and those parts add up to it. This
        // tells whether the curve rises again, unless it falls by more than that first.
        let recovers = |outwards: &mut dyn Iterator<Item = &f64>| {
            let mut left = jump / curve.step * height;
            for &value in outwards {
                left -= height - value;
                if value > height {
                    return Some(true);
                } else if left <= 0.0 || value == 0.0 {
                    return None;
                }
            }
            Some(false)
        };
        let (below, above) = self.values.split_at(top);
        let sides = [
            recovers(&mut below.iter().rev()),
            recovers(&mut above.iter()),
        ];
        sides.contains(&Some(true)) || !sides.contains(&None)
    }

    /// Whether `peak` is only the rim of the dip that the filter makes beside a much higher peak.
    fn is_undershoot(&self, peak: &Peak) -> bool {
        let near = self.around(peak, UNDERSHOOT_REACH * self.curve.reach as f64);
        peak.prominence < UNDERSHOOT * (extent(near)[1] - peak.height)
    }

    /// Whether `peak` is a minor bump in a row of similar ones.
    ///
    /// This finds noise that is strong in only one part of the curve. For example, a ripple of the
    /// temperature shows most where the resistance is high.
    fn is_one_of_many(&self, peak: &Peak) -> bool {
        if peak.prominence * peak.width > MINOR_CHARGE * self.total
            || peak.prominence > MINOR_PROMINENCE * peak.height
        {
            return false;
        }
        let near = self.around(peak, SWING_REACH * peak.width);
        let turns = corners(near, 0..near.len(), peak.prominence / SWING_FACTOR);
        let swings = turns
            .windows(2)
            .map(|turn| (near[turn[1]] - near[turn[0]]).abs() / peak.prominence);
        let similar = SWING_FACTOR.recip()..SWING_FACTOR;
        swings.filter(|swing| similar.contains(swing)).count() >= MIN_SWINGS
    }

    /// The values within `reach` buckets of `peak`.
    fn around(&self, peak: &Peak, reach: f64) -> &[f64] {
        let end = self.values.len().min((peak.position + reach) as usize + 1);
        &self.values[(peak.position - reach) as usize..end]
    }
}
