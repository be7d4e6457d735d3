//! Robust statistics from a few probes, so that their cost does not grow with the signal.

use super::rough_median;
use crate::vector::{combine_windows, greater, map_windows, sum_of_windows};
use crate::vectorised;

/// The fourth difference of white noise has this many times its variance.
const FOURTH_DIFFERENCE_GAIN: f64 = 70.0;
/// Four standard deviations of normal noise, in medians of its magnitude.
const OUTLIER_IN_MEDIANS: f64 = 6.0;
/// A flicker of the last digit gives a fourth difference of up to eight levels.
const MAX_FLICKER_IN_LEVELS: f64 = 8.5;
/// With up to this many values for each probe, it is as quick to take them all.
const MAX_VALUES_FOR_PROBE: usize = 2;

/// Up to `count` ascending positions spread over `0..len`.
///
/// They are jittered by the golden ratio, so that they do not lock on to a periodic signal, and
/// for an even `count` they are symmetric, so that a reversed signal gives the same samples.
pub fn probes(len: usize, count: usize) -> impl Iterator<Item = usize> + Clone {
    let count = count.min(len) as u64;
    let stride = ((len as u64) << 16) / count.max(1);
    let from_start = move |k: u64| {
        let jitter = if stride < 2 << 16 {
            0
        } else {
            (k * 0x9E37) & 0xFFFF
        };
        ((k * stride + ((jitter * stride) >> 16)) >> 16) as usize
    };
    (0..count).map(move |k| {
        if 2 * k < count {
            from_start(k)
        } else {
            len - 1 - from_start(count - 1 - k)
        }
    })
}

/// The root mean square of `magnitudes` without their outliers.
///
/// An outlier is over both `keep` and four standard deviations, as the median gives them.
pub fn robust_rms(magnitudes: &[f64], keep: f64) -> f64 {
    // Most signals have no outlier, which is quicker to see than their median is.
    let (highest, low) = vectorised!({
        let highest = combine_windows(magnitudes, |&[m]| m, greater);
        let is_low = |&&m: &&f64| OUTLIER_IN_MEDIANS * m < highest;
        (highest, magnitudes.iter().filter(is_low).count())
    });
    let limit = if highest <= keep || low <= magnitudes.len() / 2 {
        highest
    } else {
        keep.max(OUTLIER_IN_MEDIANS * rough_median(magnitudes))
    };
    vectorised!({
        let squares = sum_of_windows(magnitudes, |&[m]| if m <= limit { m * m } else { 0.0 });
        let count = magnitudes.iter().filter(|&&m| m <= limit).count();
        (squares / count.max(1) as f64).sqrt()
    })
}

/// The standard deviation of the white noise on a smooth signal, from at least `count` probes.
///
/// Rounding counts as noise. `resolution`, where known, keeps a rare flicker of the last digit
/// from being taken for an outlier.
pub fn white_noise(values: &[f64], count: usize, resolution: f64) -> f64 {
    let len = values.len().saturating_sub(4);
    let difference = |[a, b, c, d, e]: &[f64; 5]| (a + e - 4.0 * (b + d) + 6.0 * c).abs();
    let differences = if len <= MAX_VALUES_FOR_PROBE * count {
        map_windows(values, difference)
    } else {
        let at = |i: usize| values[i..].first_chunk().map_or(0.0, difference);
        probes(len, count).map(at).collect()
    };
    robust_rms(&differences, MAX_FLICKER_IN_LEVELS * resolution) / FOURTH_DIFFERENCE_GAIN.sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_measured_through_a_trend_and_a_glitch() {
        let mut state = 1u64;
        let mut uniform = || {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 11) as f64 / 2f64.powi(53) - 0.5
        };
        let mut values: Vec<f64> = (0..5000)
            .map(|i| (f64::from(i) / 900.0).sin() + 0.01 * uniform())
            .collect();
        values[2000] = 65535.0;
        let truth = 0.01 / 12f64.sqrt();
        assert!((white_noise(&values, 5000, 0.0) / truth - 1.0).abs() < 0.05);
    }

    #[test]
    fn probes_ascend_within_bounds() {
        for len in [0, 1, 5, 64, 65, 1000] {
            let positions: Vec<usize> = probes(len, 64).collect();
            assert_eq!(positions.len(), len.min(64));
            assert!(positions.is_sorted() && positions.iter().all(|&p| p < len));
        }
    }
}
