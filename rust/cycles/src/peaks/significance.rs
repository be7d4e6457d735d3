//! Whether a local maximum is more than noise. Widths are in buckets, and `total` is their sum.

use fastica_numerics::peaks::Peak;
use fastica_numerics::signal::corners;

use crate::Curve;

/// A bump of white noise is about this many times as wide as the reach of the smoothing.
const NOISE_BUMP_WIDTH: f64 = 1.25;
/// The limit in standard errors that holds for a curve of few independent buckets by default.
const USUAL_STANDARD_ERRORS: f64 = 4.0;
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

/// Whether `peak` rises by more than this many `standard_errors`, of both fast and slow noise.
pub fn beats_noise(peak: &Peak, curve: &Curve, total: f64, standard_errors: f64) -> bool {
    let Some(error) = curve.error else {
        return true;
    };
    // The more buckets err independently, the further the worst of them strays.
    let correlated = (curve.reach.max(curve.partial_buckets) + 1) as f64;
    let worst = 2.0 * (curve.dqdv.len() as f64 / correlated).ln().sqrt() + 1.0;
    let limit = standard_errors * (worst / USUAL_STANDARD_ERRORS).max(1.0);
    // A peak that is much wider than the noise's own bumps is seen in many buckets at once, and
    // what noise adds to one of them it takes from its neighbours.
    let sightings = (peak.width / (NOISE_BUMP_WIDTH * correlated)).max(1.0);
    let base = peak.height - peak.prominence;
    let variance = |height: f64| error.fast_gain * height / (sightings * sightings) + error.floor;
    // Slow noise is judged on the voltage: across the peak, it falls behind the trend of the base.
    let delay = peak.prominence / base * peak.width * curve.step;
    let scale = peak.height * peak.width / total;
    let slow = (error.slow.power(scale) / scale.min(MAX_AVERAGING)).sqrt();
    let is_slow_noise = delay < standard_errors * DELAY_GAIN * slow;
    peak.prominence >= limit * (variance(peak.height) + variance(base)).sqrt() && !is_slow_noise
}

/// Whether `peak` is a minor bump in a row of similar ones in `values`.
///
/// This finds noise that is strong in only one part of the curve. For example, a ripple of the
/// temperature shows most where the resistance is high.
pub fn is_one_of_many(peak: &Peak, values: &[f64], total: f64) -> bool {
    if peak.prominence * peak.width > MINOR_CHARGE * total
        || peak.prominence > MINOR_PROMINENCE * peak.height
    {
        return false;
    }
    let reach = SWING_REACH * peak.width;
    let end = values.len().min((peak.position + reach) as usize + 1);
    let near = &values[(peak.position - reach) as usize..end];
    let turns = corners(near, 0..near.len(), peak.prominence / SWING_FACTOR);
    let swings = turns
        .windows(2)
        .map(|turn| (near[turn[1]] - near[turn[0]]).abs() / peak.prominence);
    let similar = SWING_FACTOR.recip()..SWING_FACTOR;
    swings.filter(|swing| similar.contains(swing)).count() >= MIN_SWINGS
}
