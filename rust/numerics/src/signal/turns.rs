//! Where a signal turns round.

use super::{Extent, Quantization, white_noise};
use crate::{Result, check};

/// A turn is real if the signal moves back by more than noise could in a long record...
const MIN_TURN_IN_NOISE: f64 = 10.0;
/// ...by more than a flicker of the last digit to both sides...
const MIN_TURN_IN_LEVELS: f64 = 2.5;
/// ...and by enough of its range to hold a curve.
const MIN_TURN_IN_RANGE: f64 = 0.01;

/// The first index, each extreme from which `values` move back by over `reversal`, the last
/// extreme, and the last index. Only the ascending `candidates` are looked at.
pub fn corners(
    values: &[f64],
    candidates: impl IntoIterator<Item = usize>,
    reversal: f64,
) -> Vec<usize> {
    let mut corners = vec![0];
    // The extremes since the last corner, and whether the signal has been rising since then.
    let (mut lowest, mut highest, mut rising) = (0, 0, None);
    for i in candidates {
        if values[i] < values[lowest] {
            lowest = i;
        } else if values[i] > values[highest] {
            highest = i;
        }
        if rising != Some(true) && values[i] - values[lowest] > reversal {
            corners.push(lowest);
            (highest, rising) = (i, Some(true));
        } else if rising != Some(false) && values[highest] - values[i] > reversal {
            corners.push(highest);
            (lowest, rising) = (i, Some(false));
        }
    }
    corners.push(if rising == Some(true) {
        highest
    } else {
        lowest
    });
    corners.push(values.len() - 1);
    corners
}

/// The ends of the stretches in which `values` move one way, noise and rounding aside.
///
/// # Errors
/// If a value is not finite.
pub fn turns(values: &[f64]) -> Result<Vec<usize>> {
    check::finite("y", values)?;
    let Some(extent) = Extent::of(values) else {
        return Ok(Vec::new());
    };
    let level = Quantization::detect(values).map_or(0.0, |quantization| quantization.step);
    let reversal = (MIN_TURN_IN_NOISE * white_noise(values, 256, level))
        .max(MIN_TURN_IN_LEVELS * level)
        .max(MIN_TURN_IN_RANGE * extent.range());
    let mut found = corners(values, 0..values.len(), reversal);
    if found.len() == 3 {
        return Ok(Vec::new());
    }
    // What lies before the first extreme and after the last is too small to be a stretch.
    found.remove(found.len() - 2);
    found.remove(1);
    Ok(found)
}
