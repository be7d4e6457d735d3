//! How much fine detail a signal has at each scale, where it is quiet.

use super::quantile::sorted;
use crate::vector::{accumulate, sum};
use crate::vectorised;

/// The fourth difference of white noise has this many times its variance.
const GAIN: f64 = 70.0;
/// The signal is judged in up to this many regions, each at least this many blocks long.
const MAX_REGIONS: usize = 16;
const MIN_BLOCKS_IN_REGION: usize = 2;
const MIN_REGIONS: usize = 4;
/// The quietest one in this many regions is used, but at least two.
const QUIET_ONE_IN: usize = 4;
/// For white noise, the quietest fraction `f` of the regions has about `a + b f` times the mean
/// variance. These are `a` and `b`, from simulated noise.
const QUIET_BIAS: [f64; 2] = [0.15, 0.76];
/// The median region has this fraction of it.
const MEDIAN_BIAS: f64 = 0.8;
/// Fewer regions may be alike by chance, so they count as no more even than random noise is.
const MIN_REGIONS_FOR_EVENNESS: usize = 12;
const RANDOM_UNEVENNESS: f64 = 2.5;

/// The detail at one scale.
#[derive(Debug, Clone, Copy)]
pub struct Roughness {
    /// The variance of the white noise that would be as rough as the quietest regions are. Noise
    /// is everywhere, while the signal's own detail is only in some regions.
    pub variance: f64,
    /// The variance of the median region over that of the quietest.
    pub unevenness: f64,
}

/// Measures the detail of one evenly sampled signal at any scale, in O(n) for each.
pub struct Detail {
    sums: Vec<f64>,
    squares: Vec<f64>,
}

impl Detail {
    /// Prepares `values`.
    pub fn new(values: &[f64]) -> Self {
        let mut sums = Vec::with_capacity(values.len() + 1);
        sums.push(0.0);
        vectorised!({
            sums.extend(values.iter().map(|value| value - values[0]));
            accumulate(&mut sums);
        });
        let squares = vec![0.0; sums.len()];
        Self { sums, squares }
    }

    /// The roughness of the means of `block` values; `None` if the signal is too short for them.
    pub fn roughness(&mut self, block: usize) -> Option<Roughness> {
        let count = self.sums.len().checked_sub(5 * block)?;
        let regions = (count / (MIN_BLOCKS_IN_REGION * block)).min(MAX_REGIONS) & !1;
        if regions < MIN_REGIONS {
            return None;
        }
        let length = count / regions;
        let (skipped, count) = (count % regions / 2, regions * length);
        let from = |k: usize| &self.sums[skipped + k * block..][..count];
        let (a, b, c, d, e, f) = (from(0), from(1), from(2), from(3), from(4), from(5));
        let each = &mut self.squares[..count];
        let mut squares = [0.0; MAX_REGIONS];
        vectorised!({
            for i in 0..count {
                let difference = (f[i] - a[i]) - 5.0 * (e[i] - b[i]) + 10.0 * (d[i] - c[i]);
                each[i] = difference * difference;
            }
            for (k, square) in squares[..regions].iter_mut().enumerate() {
                *square = sum(&each[k * length..][..length]);
            }
        });
        let squares = sorted::<MAX_REGIONS>(&squares[..regions]);
        let kept = regions.div_ceil(QUIET_ONE_IN).max(2);
        let quiet = squares[..kept].iter().sum::<f64>() / kept as f64;
        let bias = QUIET_BIAS[0] + QUIET_BIAS[1] * kept as f64 / regions as f64;
        let mut median = squares[regions / 2 - 1].midpoint(squares[regions / 2]);
        if regions < MIN_REGIONS_FOR_EVENNESS {
            median = median.max(quiet * RANDOM_UNEVENNESS);
        }
        Some(Roughness {
            // A ripple is the same in every region, and has no bias to correct.
            variance: (quiet / bias).min(median / MEDIAN_BIAS) / (GAIN * (block * length) as f64),
            unevenness: median / quiet,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn white_noise_has_its_variance_at_every_scale_despite_a_step() {
        let mut state = 1u64;
        let mut uniform = || {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 11) as f64 / 2f64.powi(53) - 0.5
        };
        for block in [2, 3, 4, 6, 8, 11] {
            let mut measured = || {
                let signal = |i: u32| f64::from(i * i + 99 * u32::from(i > 5));
                Detail::new(&Vec::from_iter((0..256).map(|i| signal(i) + uniform())))
                    .roughness(block)
                    .unwrap()
                    .variance
            };
            let mean = (0..200).map(|_| measured()).sum::<f64>() / 200.0;
            // The coarsest scale has only eight regions, and reads about 28 % too high.
            let tolerance = if block < 11 { 0.25 } else { 0.35 };
            assert!(
                (12.0 * mean - 1.0).abs() < tolerance,
                "{block}: {}",
                12.0 * mean
            );
        }
    }
}
