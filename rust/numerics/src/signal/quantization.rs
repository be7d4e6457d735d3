//! Detection of the levels that a logger rounds to.

use super::converter::converter_levels;
use super::{median, probes};
use crate::vector::{greater, lesser, nearest};
use crate::vectorised;

const PROBES: usize = 24;
/// Steps below this fraction of the signal are the rounding of single precision, not levels.
const FINEST: f64 = 1e-6;
/// How far from a level, in levels, a value may lie; loggers print levels to few digits.
const TOLERANCE: f64 = 0.15;

/// The levels `offset + k * step`, for whole `k`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Quantization {
    /// The logger's resolution.
    pub step: f64,
    /// The level nearest to zero.
    pub offset: f64,
}

impl Quantization {
    /// The quantization of a known `step` that has `value` as a level.
    pub fn through(value: f64, step: f64) -> Self {
        let offset = value - (value / step).round() * step;
        Self {
            step,
            offset: if offset.abs() < 0.02 * step {
                0.0
            } else {
                offset
            },
        }
    }

    /// The levels that finite `values` lie on, or crowd around, if there are any.
    pub fn detect(values: &[f64]) -> Option<Self> {
        let exact = Self::of_last_digit(values);
        let converter = converter_levels(values, exact.map_or(0.0, |exact| exact.step));
        converter
            .map(|(step, level)| Self::through(level, step))
            .or(exact)
    }

    /// The finest levels that explain `values`.
    fn of_last_digit(values: &[f64]) -> Option<Self> {
        let anchor = *values.get(values.len() / 2)?;
        let finest = FINEST * anchor.abs();
        let reach = values.len() / PROBES + 1;
        let (mut probed, mut steps) = (Vec::with_capacity(PROBES), Vec::with_capacity(PROBES));
        for i in probes(values.len(), PROBES) {
            probed.push(values[i]);
            let mut changes = values[i + 1..]
                .iter()
                .take(reach)
                .map(|v| (v - values[i]).abs());
            steps.extend(changes.find(|&change| change > finest));
        }
        // A sparse log never moves by a single level, but its steps differ by one.
        let changes = steps.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        let smallest = steps.iter().copied().reduce(lesser)?;
        let smallest_change = changes
            .filter(|&change| change > finest)
            .fold(smallest, lesser);
        [smallest, smallest_change, smallest_change / 2.0]
            .into_iter()
            .chain(std::iter::once_with(|| median(&mut steps.clone())))
            .filter(|&guess| guess > finest)
            .map(|guess| refine(guess, values, &probed))
            .find(|&step| explains(step, anchor, &probed) && explains(step, 0.0, &steps))
            .map(|step| Self::through(anchor, tidy(step, anchor, &probed)))
    }
}

#[inline(always)]
fn levels_off(levels: f64) -> f64 {
    (levels - nearest(levels)).abs()
}

/// Sharpens a step by ever longer distances, each a whole number of levels.
fn refine(mut step: f64, values: &[f64], probed: &[f64]) -> f64 {
    let middle = values.len() / 2;
    let lags = (0..usize::BITS)
        .map(|power| 1 << power)
        .take_while(|&lag| lag <= middle);
    let near_to_far = lags
        .map(|lag| values[middle - lag])
        .chain(probed.last().copied());
    let mut longest = step;
    for distance in near_to_far.map(|value| (value - values[middle]).abs()) {
        if distance > longest && levels_off(distance / step) < TOLERANCE {
            step = distance / nearest(distance / step);
            longest = distance;
        }
    }
    step
}

/// Whether all but a stray value or two lie a whole number of levels from `anchor`.
fn explains(step: f64, anchor: f64, values: &[f64]) -> bool {
    let is_stray = |value: &&f64| levels_off((*value - anchor) * step.recip()) > TOLERANCE;
    vectorised!(values.iter().filter(is_stray).count()) <= values.len() / 12
}

/// The step to two digits if that fits as well, so that 1 mV is reported as 0.001.
fn tidy(step: f64, anchor: f64, probed: &[f64]) -> f64 {
    let scale = 10f64.powi(1 - step.log10().floor() as i32);
    let round = (step * scale).round() / scale;
    let reach = probed
        .iter()
        .map(|value| (value - anchor).abs())
        .fold(step, greater);
    let drift = (round - step).abs() * reach / step;
    if drift < 0.05 * step { round } else { step }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn ramp(samples: usize) -> impl Iterator<Item = f64> {
        (0..samples).map(move |i| {
            let x = i as f64 / samples as f64;
            3.0 + 1.2 * x + 0.1 * (9.0 * x).sin()
        })
    }

    proptest! {
        #[test]
        fn finds_step_and_offset(
            step in prop::sample::select(vec![1e-3, 5e-3, 1e-4, 1.6187e-4, 3.05176e-4]),
            phase in 0.0..1.0f64,
            samples in prop::sample::select(vec![1000, 3600, 36_000]),
            single_precision in any::<bool>(),
        ) {
            let values: Vec<f64> = ramp(samples)
                .map(|v| ((v / step).round() + phase) * step)
                .map(|v| if single_precision { f64::from(v as f32) } else { v })
                .collect();
            let quantization = Quantization::detect(&values).unwrap();
            prop_assert!((quantization.step / step - 1.0).abs() < 1e-4);
            prop_assert!(values.iter().all(|v| levels_off((v - quantization.offset) / quantization.step) < 0.1));
        }
    }

    #[test]
    fn finds_the_step_of_a_sparse_log() {
        let values: Vec<f64> = ramp(120).map(|v| (v * 1e3).round() / 1e3).collect();
        assert_eq!(
            Quantization::detect(&values),
            Some(Quantization {
                step: 0.001,
                offset: 0.0
            })
        );
    }

    #[test]
    fn finds_none_in_unrounded_or_constant_values() {
        assert_eq!(Quantization::detect(&ramp(3600).collect::<Vec<_>>()), None);
        assert_eq!(Quantization::detect(&[3.3; 50]), None);
        assert_eq!(Quantization::detect(&[]), None);
    }
}
