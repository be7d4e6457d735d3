//! Peaks of an evenly sampled curve. Positions and widths are in samples.

use crate::vector::{extent, windows_where};

/// A local maximum that stands out from its surroundings.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Peak {
    /// The vertex of the parabola through the three highest samples.
    pub position: f64,
    /// The height of that vertex.
    pub height: f64,
    /// The height over the lowest point on the way to higher ground, on the side where that is less.
    pub prominence: f64,
    /// The full width at half the prominence.
    pub width: f64,
    /// The lowest samples between this peak and its neighbours, or the ends of the curve.
    pub valleys: [usize; 2],
}

/// Finds the peaks of `values` of at least this `prominence` that `stand_out`.
///
/// The ends of the curve are never peaks. `stand_out` is asked before the valleys are known.
pub fn find_peaks(values: &[f64], prominence: f64, stand_out: impl Fn(&Peak) -> bool) -> Vec<Peak> {
    let mut peaks: Vec<Peak> = Vec::new();
    let mut last_top = 0;
    for (top, base) in tops_and_bases(values) {
        if values[top] - base < prominence {
            continue;
        }
        let mut peak = describe(values, top, base);
        if !stand_out(&peak) {
            continue;
        }
        if let Some(last) = peaks.last_mut() {
            let between = &values[last_top..top];
            let lowest = extent(between)[0];
            last.valleys[1] = last_top + between.iter().position(|&v| v == lowest).unwrap_or(0);
            peak.valleys[0] = last.valleys[1];
        }
        peaks.push(peak);
        last_top = top;
    }
    peaks
}

/// Every local maximum (the first sample of a flat one), with the base of its prominence. O(n).
fn tops_and_bases(values: &[f64]) -> Vec<(usize, f64)> {
    let (mut risen_to, mut low) = (None, values.first().copied().unwrap_or(0.0));
    // Only the ends of a steady rise or fall matter.
    let bends = windows_where(values, |[a, b, c]| !((a < b) & (b < c) | (a > b) & (b > c)));
    // `lows[k]` is the lowest value between top `k - 1` and top `k`.
    let most = bends.len() + 1;
    let (mut tops, mut lows) = (Vec::with_capacity(most), Vec::with_capacity(most));
    for i in bends.into_iter().chain(values.len().checked_sub(2)) {
        if values[i + 1] > values[i] {
            risen_to = Some(i + 1);
        } else if values[i + 1] < values[i] {
            if let Some(top) = risen_to.take() {
                tops.push(top);
                lows.push(low);
            }
            low = values[i + 1];
        }
    }
    lows.push(low);
    let heights = tops.iter().map(|&top| values[top]);
    // Of two equal tops only the first sees past the other, so a twin is not counted twice.
    let left = bases(heights.clone().zip(&lows), |passed, height| passed < height);
    let right = bases(heights.rev().zip(lows.iter().rev()), |passed, height| {
        passed <= height
    });
    let higher = left
        .into_iter()
        .zip(right.into_iter().rev())
        .map(|(a, b)| a.max(b));
    tops.iter().copied().zip(higher).collect()
}

/// For each top, the lowest value since the last top that it cannot see past.
fn bases<'a>(
    tops_and_lows: impl ExactSizeIterator<Item = (f64, &'a f64)>,
    sees_past: impl Fn(f64, f64) -> bool,
) -> Vec<f64> {
    let mut higher: Vec<(f64, f64)> = Vec::with_capacity(tops_and_lows.len());
    let base_of = |(height, &low): (f64, &f64)| {
        let mut base = low;
        while let Some((_, passed_base)) = higher.pop_if(|(passed, _)| sees_past(*passed, height)) {
            base = base.min(passed_base);
        }
        higher.push((height, base));
        base
    };
    tops_and_lows.map(base_of).collect()
}

fn describe(values: &[f64], top: usize, base: f64) -> Peak {
    let flat = values[top..]
        .iter()
        .take_while(|&&value| value == values[top])
        .count();
    let (before, at, after) = (values[top - 1], values[top], values[top + 1]);
    let (shift, height) = if flat > 2 {
        (0.5 * (flat - 1) as f64, at)
    } else {
        let shift = 0.5 * (after - before) / ((at - before) + (at - after));
        (shift, at + 0.25 * (after - before) * shift)
    };
    let half = (0.5 * (height + base)).min(at);
    Peak {
        position: top as f64 + shift,
        height,
        prominence: height - base,
        width: reach(values[..=top].iter().rev(), half) + reach(values[top..].iter(), half),
        valleys: [0, values.len() - 1],
    }
}

/// How far `outwards` runs before it falls below `level`.
fn reach<'a>(outwards: impl Iterator<Item = &'a f64> + Clone, level: f64) -> f64 {
    let mut pairs = outwards.clone().zip(outwards.skip(1)).enumerate();
    let crossing = pairs.find(|(_, (_, outer))| **outer < level);
    crossing.map_or(0.0, |(k, (inner, outer))| {
        k as f64 + (inner - level) / (inner - outer)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn measures_a_gaussian_between_samples() {
        let values: Vec<f64> = (0..101)
            .map(|i| 2.0 * (-0.5 * ((f64::from(i) - 50.3) / 6.0).powi(2)).exp())
            .collect();
        let [peak] = find_peaks(&values, 0.0, |_| true)[..] else {
            panic!("expected one peak")
        };
        assert!((peak.position - 50.3).abs() < 0.01);
        assert!((peak.height - 2.0).abs() < 1e-3);
        assert!((peak.width - 2.3548 * 6.0).abs() < 0.02);
    }

    #[test]
    fn a_ripple_does_not_split_a_peak() {
        let values = [0.0, 5.0, 4.9, 5.0, 1.0, 3.0, 3.0, 3.0, 2.0, 9.0];
        let peaks = find_peaks(&values, 0.5, |_| true);
        assert_eq!(
            peaks.iter().map(|peak| peak.valleys).collect::<Vec<_>>(),
            [[0, 4], [4, 9]]
        );
        assert_eq!((peaks[1].position, peaks[1].prominence), (6.0, 1.0));
    }
}
