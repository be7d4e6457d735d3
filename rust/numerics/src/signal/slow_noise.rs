//! Noise that neighbouring samples do not show: a slow wander, or a ripple.
//!
//! A *scale* is a fraction of the signal's length. The *power* at a scale is the variance of a mean
//! over that fraction, times the fraction. White noise has the same power at every scale. That of a
//! random walk grows as the square of the scale, and a ripple has a maximum near its period. The
//! signal's own detail grows as the fifth power or faster, and is present only in some regions. So
//! detail is noise where it grows slowly and is spread evenly.

use super::Extent;
use super::detail::{Detail, Roughness};
use crate::vector::{greater, lesser};

/// The scales that are measured, in samples. Each is about half an octave above the last.
const BLOCKS: [usize; 7] = [2, 3, 4, 6, 8, 11, 16];
/// Detail is all noise if it grows with the scale by up to the first exponent, and all signal from
/// the second on.
const GROWTH: [f64; 2] = [2.5, 4.5];
/// The same limits for [`Roughness::unevenness`], which is about 2.5 for random noise.
const UNEVENNESS: [f64; 2] = [6.0, 12.0];
/// Slow noise is at most this fraction of the range, or of the magnitude if that is more. Larger
/// detail is the signal's, as on a curve with many plateaus.
const MAX_OF_RANGE: f64 = 0.002;
const MAX_OF_MAGNITUDE: f64 = 0.0005;
/// Beyond this scale the signal's detail may grow slowly too, so noise must be this much smaller.
const COARSE_SCALE: f64 = 0.035;
const COARSE_AMPLITUDE: f64 = 0.15;
/// Noise is a ripple if its unevenness is below the first of these, and random above the second.
const RIPPLE_UNEVENNESS: [f64; 2] = [1.4, 1.8];
/// A wander can be that even by chance, so a ripple must also have this many times the power of
/// the quietest scale.
const MIN_RIPPLE_CONTRAST: f64 = 12.0;
/// Beyond its period, a ripple keeps this fraction of its power from each scale to the next.
const RIPPLE_FADE: f64 = 0.25;
/// A ripple never exceeds its amplitude, while random noise has rare large values. So only this
/// fraction of its power counts as [`SlowNoise::possible`].
const RIPPLE_WEIGHT: f64 = 0.45;

/// The power of noise at each scale.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct NoiseSpectrum {
    /// The scale of one sample.
    spacing: f64,
    powers: [f64; BLOCKS.len()],
}

/// Some detail could be either noise or signal, so the noise has two estimates.
#[derive(Debug, Clone, Copy)]
pub struct SlowNoise {
    /// What behaves like noise, and is more than the known noise. It is safe to smooth this away.
    pub likely: NoiseSpectrum,
    /// All fine detail that is small enough to be noise. A feature is real if it exceeds this.
    pub possible: NoiseSpectrum,
    /// 1 if the strongest noise is a ripple, and 0 if it is random.
    pub ripple: f64,
}

impl SlowNoise {
    /// Measures evenly spaced `values`, best from 50 to 250, of a signal with this `extent`.
    /// `known` gives the power at a scale that white noise and rounding explain.
    pub fn measure(values: &[f64], extent: Extent, known: impl Fn(f64) -> f64) -> Self {
        let spacing = (values.len() as f64).recip();
        let mut detail = Detail::new(values);
        let largest = (MAX_OF_RANGE * extent.range()).max(MAX_OF_MAGNITUDE * extent.magnitude());
        let limit_at = |scale: f64| {
            (largest
                * if scale > COARSE_SCALE {
                    COARSE_AMPLITUDE
                } else {
                    1.0
                })
            .powi(2)
                * scale
        };
        let mut measured = [None; BLOCKS.len()];
        for (here, block) in measured.iter_mut().zip(BLOCKS) {
            *here = detail.roughness(block);
            // From a coarse scale that the signal fills, the coarser ones tell nothing more.
            let scale = block as f64 * spacing;
            if here.is_none_or(|here| {
                scale > COARSE_SCALE && here.variance * spacing > limit_at(scale)
            }) {
                break;
            }
        }
        let ripples = ripple_fractions(&measured);
        let empty = NoiseSpectrum {
            spacing,
            ..NoiseSpectrum::default()
        };
        let (mut likely, mut possible) = (empty, empty);
        // From coarse to fine: whatever is finer and weaker than some noise is noise too.
        let (mut coarser_noise, mut strongest, mut ripple) = (0.0f64, 0.0, 0.0);
        for k in (0..BLOCKS.len()).rev() {
            let Some(here) = measured[k] else { continue };
            let (power, scale) = (here.variance * spacing, BLOCKS[k] as f64 * spacing);
            let (is_coarse, limit) = (scale > COARSE_SCALE, limit_at(scale));
            if let Some(&Some(next)) = measured
                .get(k + 1)
                .filter(|_| power > 0.0 && power <= limit)
            {
                let ratio = BLOCKS[k + 1] as f64 / BLOCKS[k] as f64;
                coarser_noise = coarser_noise.max(power * noise_fraction(here, next, ratio));
            }
            let noise = power.min(coarser_noise);
            likely.powers[k] = (noise - known(scale)).max(0.0);
            if noise > strongest {
                (strongest, ripple) = (noise, ripples[k]);
            }
            let weight = 1.0 - (1.0 - RIPPLE_WEIGHT) * ripples[k];
            possible.powers[k] = weight
                * if is_coarse && k > 0 {
                    noise
                } else {
                    power.min(limit)
                };
        }
        Self {
            likely: likely.filled(ripples),
            possible: possible.filled(ripples),
            ripple,
        }
    }
}

/// How much of the roughness `here` is noise, given the `next` at `ratio` times the scale.
fn noise_fraction(here: Roughness, next: Roughness, ratio: f64) -> f64 {
    if here.unevenness >= UNEVENNESS[1] {
        return 0.0;
    }
    let growth = (next.variance / here.variance).ln() / ratio.ln();
    falling(growth, GROWTH) * falling(here.unevenness, UNEVENNESS)
}

/// How much of the detail at each scale is a ripple: even along the signal, and only at that scale.
fn ripple_fractions(measured: &[Option<Roughness>; BLOCKS.len()]) -> [f64; BLOCKS.len()] {
    let variances = measured.iter().flatten().map(|here| here.variance);
    let floor = variances.fold(f64::INFINITY, f64::min);
    measured.map(|here| match here {
        Some(here) if here.variance > MIN_RIPPLE_CONTRAST * floor => {
            falling(here.unevenness, RIPPLE_UNEVENNESS)
        }
        _ => 0.0,
    })
}

/// One up to the first limit, zero from the second on, and a straight line between.
fn falling(value: f64, [all, none]: [f64; 2]) -> f64 {
    ((none - value) / (none - all)).clamp(0.0, 1.0)
}

impl NoiseSpectrum {
    /// The power at a `scale`.
    #[inline(always)]
    pub fn power(&self, scale: f64) -> f64 {
        let samples = scale * self.spacing.recip();
        let (mut from, mut below, mut sum) = (0.0, 0.0, 0.0);
        for (block, power) in BLOCKS.into_iter().zip(self.powers) {
            let way = (samples - from) * (block as f64 - from).recip();
            sum += (power - below) * lesser(greater(way, 0.0), 1.0);
            (from, below) = (block as f64, power);
        }
        greater(sum, 0.0)
    }

    /// The highest power at any scale.
    pub fn highest(&self) -> f64 {
        self.powers.into_iter().fold(0.0, greater)
    }

    /// The signal hides the noise at coarse scales. There, the power of a wander is taken to stay
    /// level, and that of a ripple to fade.
    fn filled(mut self, ripples: [f64; BLOCKS.len()]) -> Self {
        let (mut carried, mut kept) = (0.0, 1.0);
        for (power, ripple) in self.powers.iter_mut().zip(ripples) {
            if *power > carried {
                kept = 1.0 - (1.0 - RIPPLE_FADE) * ripple;
            }
            *power = power.max(carried);
            carried = kept * *power;
        }
        self
    }
}
