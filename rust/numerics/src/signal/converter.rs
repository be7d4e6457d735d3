//! Detection of a converter's step that is coarser than the last digit of the log.
//!
//! A 10-bit converter over 5 V steps by 4.888 mV, and its readings may be averaged, and printed to
//! 1 mV. They then lie on the levels of the last digit, but crowd at those of the converter, so
//! their histogram is a comb.

use std::f64::consts::TAU;

use super::{Extent, probes};

/// With fewer samples, the steps of a converter look like white noise, and do no more harm.
const MIN_SAMPLES: usize = 150;
/// The range is counted in at most this many bins, from at most this many samples.
const MAX_BINS: f64 = 1024.0;
const MAX_SAMPLES: usize = 4096;
/// A first look at this many bins, and at most this many samples, clears most logs cheaply.
const WINDOW: usize = 64;
const WINDOW_SAMPLES: usize = 128;
/// In a comb, two samples share a bin this many times as often as they lie in nearby bins.
const MIN_CROWDING: u32 = 3;
/// The steps that are looked for, in bins.
const STEPS: [f64; 2] = [2.05, 24.0];
/// A comb needs this many teeth. Fewer could be the plateaus of a cell.
const MIN_TEETH: f64 = 12.0;
/// The length of the mean unit vector of the samples' phases: 1 if all lie exactly on levels, and
/// near 0 if there are no levels.
const MIN_COHERENCE: f64 = 0.5;
/// A multiple of the true frequency is about as coherent, so the lowest within this ratio is taken.
const HARMONIC_RATIO: f64 = 0.8;

/// The step and one level of the converter behind `values`, which rise or fall overall.
/// `digit` is the step of their last digit, or zero.
pub fn converter_levels(values: &[f64], digit: f64) -> Option<(f64, f64)> {
    let len = values.len();
    if len < MIN_SAMPLES {
        return None;
    }
    let finest = (values[len - 1] - values[0]).abs() / MAX_BINS;
    let width = if digit > 0.0 {
        digit * (finest / digit).round().max(1.0)
    } else {
        finest
    };
    let centre = values[len / 8].midpoint(values[len - 1 - len / 8]);
    if !(width.is_normal() && is_crowded(values, centre, width)) {
        return None;
    }
    let extent = Extent::of(values).filter(|extent| extent.range() < 2.0 * MAX_BINS * width)?;
    let weights = evened_histogram(values, extent, width);
    let (frequency, [cos, sin]) =
        strongest_wave(&weights, ((centre - extent.min) / width) as usize);
    let filled = weights.iter().sum::<f64>();
    let is_comb = cos.hypot(sin) >= MIN_COHERENCE * filled && filled * frequency >= MIN_TEETH;
    let step = width / frequency;
    is_comb.then(|| (step, extent.min + step * sin.atan2(cos) / TAU))
}

/// Whether the values around `centre` crowd into separate bins of this `width`.
fn is_crowded(values: &[f64], centre: f64, width: f64) -> bool {
    let scale = (values[values.len() - 1] - values[0]).signum() / width;
    let bin = |value: f64| scale * (value - centre) + 0.5 * WINDOW as f64 + 0.25;
    let [from, to] = [0.0, WINDOW as f64].map(|edge| values.partition_point(|&v| bin(v) < edge));
    let window = values.get(from..to).unwrap_or_default();
    let mut counts = [0u32; WINDOW];
    for i in probes(window.len(), WINDOW_SAMPLES) {
        counts[(bin(window[i]) as u32 as usize).min(WINDOW - 1)] += 1;
    }
    let pairs = |lag: usize| {
        counts
            .iter()
            .zip(&counts[lag..])
            .map(|(a, b)| a * b)
            .sum::<u32>()
    };
    let in_one_bin = pairs(0) - counts.iter().sum::<u32>();
    in_one_bin > MIN_CROWDING * (pairs(1).min(pairs(2)) + 1)
}

/// The count in each bin over the mean count near it, so that plateaus weigh no more than the rest.
fn evened_histogram(values: &[f64], extent: Extent, width: f64) -> Vec<f64> {
    let bin = |value: f64| ((value - extent.min) / width + 0.499) as usize;
    let mut counts = vec![0.0; bin(extent.max) + 1];
    probes(values.len(), MAX_SAMPLES).for_each(|i| counts[bin(values[i])] += 1.0);
    for part in counts.chunks_mut(WINDOW / 2) {
        // Parts with only a few samples say little, and weigh less.
        let mean = part.iter().sum::<f64>() / part.len() as f64 + 0.25;
        part.iter_mut().for_each(|count| *count /= mean);
    }
    counts
}

/// The frequency of the comb in cycles per bin, and the [`phasor`] at it.
///
/// It is found in a window around the bin `centre`, and refined as the window doubles.
fn strongest_wave(weights: &[f64], centre: usize) -> (f64, [f64; 2]) {
    let strength = |reach: usize, frequency: f64| {
        let last = weights.len().min(centre + reach);
        let [cos, sin] = phasor(
            &weights[centre.saturating_sub(reach).min(last)..last],
            frequency,
        );
        cos.hypot(sin)
    };
    let (mut reach, mut spacing) = (WINDOW / 2, 0.5 / WINDOW as f64);
    let all = (0..).map(|k| STEPS[1].recip() + f64::from(k) * spacing);
    let tried: Vec<(f64, f64)> = all
        .take_while(|&frequency| frequency <= STEPS[0].recip())
        .map(|frequency| (frequency, strength(reach, frequency)))
        .collect();
    let best = tried.iter().fold(0.0, |best: f64, trial| best.max(trial.1));
    let lowest = tried.iter().find(|trial| trial.1 >= HARMONIC_RATIO * best);
    let mut frequency = lowest.unwrap_or(&tried[0]).0;
    // The last rounds see all bins, and only sharpen the frequency.
    while reach < 8 * weights.len() {
        (reach, spacing) = (2 * reach, 0.5 * spacing);
        let near = [-2.0, -1.0, 0.0, 1.0, 2.0].map(|k| frequency + k * spacing);
        let trials = near.map(|frequency| (frequency, strength(reach, frequency)));
        frequency = trials
            .into_iter()
            .fold(trials[0], |a, b| if b.1 > a.1 { b } else { a })
            .0;
    }
    (frequency, phasor(weights, frequency))
}

/// The sums of the `weights` times the cosine and the sine of their phase.
fn phasor(weights: &[f64], frequency: f64) -> [f64; 2] {
    let (sin, cos) = (TAU * frequency).sin_cos();
    // Horner's rule, in complex numbers.
    let turned = |[x, y]: [f64; 2], weight: &f64| [x * cos - y * sin + weight, x * sin + y * cos];
    weights.iter().rev().fold([0.0; 2], turned)
}
