//! Half cycles: the rows in which the net charge moves one way, apart from small reversals.

use std::ops::Range;

use fastica_numerics::signal::{corners, probes};
use fastica_numerics::vector::{extent, windows_where};

use crate::Direction;

/// A reversal ends a half cycle if it undoes this fraction of the log's largest swing of charge.
const REVERSAL_OF_SWING: f64 = 0.03;
/// In a long log the swing grows with any drift, so this fraction of the longest move without a
/// reversal is enough too.
const REVERSAL_OF_MOVE: f64 = 0.75;
/// A move of this many rows that sweeps this fraction of the log's range of voltage is a whole half
/// cycle, however small its charge is beside one at a wrong or a much lower current.
const MIN_SWEEP_ROWS: usize = 20;
const MIN_SWEEP: f64 = 0.7;
/// Rows that are sampled for that range.
const RANGE_PROBES: usize = 128;

/// Rows from one turn of the net charge to the next, both included.
#[derive(Debug, Clone, PartialEq)]
pub struct HalfCycle {
    pub rows: Range<usize>,
    pub direction: Direction,
    /// Whether it is a leftover at an end of the log, too small to count as a reversal.
    pub remnant: bool,
}

/// Cuts a log at the turns of its `net` charge.
pub fn half_cycles(net: &[f64], voltage: &[f64]) -> Vec<HalfCycle> {
    let turns = turning_points(net);
    let (mut low, mut high, mut longest) = (f64::INFINITY, f64::NEG_INFINITY, 0.0f64);
    for pair in turns.windows(2) {
        let (from, to) = (net[pair[0]], net[pair[1]]);
        (low, high) = (low.min(from).min(to), high.max(from).max(to));
        longest = longest.max((to - from).abs());
    }
    let reversal = (REVERSAL_OF_SWING * (high - low)).min(REVERSAL_OF_MOVE * longest);
    if longest == 0.0 {
        return Vec::new();
    }
    let reversal = reversal.min(REVERSAL_OF_MOVE * smallest_sweep(net, voltage, &turns, reversal));
    let corners = corners(net, turns, reversal);
    let half_cycle = |pair: &[usize]| {
        let change = net[pair[1]] - net[pair[0]];
        let rows = pair[0]..pair[1] + 1;
        (change != 0.0).then(|| HalfCycle {
            rows,
            direction: Direction::of(change),
            remnant: change.abs() <= reversal,
        })
    };
    corners.windows(2).filter_map(half_cycle).collect()
}

/// The least charge of the moves between `turns` that sweep the voltage, if below `reversal`.
fn smallest_sweep(net: &[f64], voltage: &[f64], turns: &[usize], reversal: f64) -> f64 {
    let range = std::cell::LazyCell::new(|| {
        let mut probed: Vec<f64> = probes(voltage.len(), RANGE_PROBES)
            .map(|i| voltage[i])
            .collect();
        probed.retain(|value| value.is_finite());
        let [low, high] = extent(&probed);
        high - low
    });
    let charge = |pair: &[usize]| (net[pair[1]] - net[pair[0]]).abs();
    let sweeps = |pair: &&[usize]| {
        // The rows strictly between the two turning values are under load.
        let (rows, sign) = (
            &net[pair[0]..=pair[1]],
            (net[pair[1]] - net[pair[0]]).signum(),
        );
        let first = pair[0] + rows.partition_point(|&q| q == rows[0]);
        let end = pair[0] + rows.partition_point(|&q| q != net[pair[1]]);
        end >= first + MIN_SWEEP_ROWS && *range > 0.0 && {
            // One wild value does not make a sweep, as the middle must lie between the ends.
            let [from, middle, to] =
                [first, first.midpoint(end), end - 1].map(|i| sign * voltage[i]);
            (MIN_SWEEP * *range..*range / MIN_SWEEP.powi(2)).contains(&(to - from))
                && from < middle
                && middle <= to
        }
    };
    let small = turns
        .windows(2)
        .filter(|pair| pair[1] - pair[0] >= MIN_SWEEP_ROWS && charge(pair) <= reversal);
    small
        .filter(sweeps)
        .map(charge)
        .fold(f64::INFINITY, f64::min)
}

/// The first row, each row after which `net` changes direction, and the last row.
fn turning_points(net: &[f64]) -> Vec<usize> {
    let mut turns = vec![0];
    let mut rising = true;
    let changes = windows_where(net, |[a, b, c]| ((a < b) != (b < c)) | ((a > b) != (b > c)));
    let first = (net.len() > 1).then_some(0);
    for i in first.into_iter().chain(changes.into_iter().map(|i| i + 1)) {
        if net[i + 1] != net[i] && (net[i + 1] > net[i]) != rising {
            turns.push(i);
            rising = !rising;
        }
    }
    turns.extend(net.len().checked_sub(1));
    turns
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a voltage that tells nothing.
    fn half_cycles(net: &[f64]) -> Vec<HalfCycle> {
        super::half_cycles(net, &vec![3.7; net.len()])
    }

    fn walk(moves: &[(usize, f64)]) -> Vec<f64> {
        let steps = moves
            .iter()
            .flat_map(|&(count, step)| std::iter::repeat_n(step, count));
        std::iter::once(0.0)
            .chain(steps)
            .scan(0.0, |net, step| {
                *net += step;
                Some(*net)
            })
            .collect()
    }

    #[test]
    fn a_small_reversal_stays_inside_its_half_cycle() {
        let found = half_cycles(&walk(&[
            (300, 1.0),
            (5, -2.0),
            (300, 1.0),
            (20, 0.0),
            (400, -1.0),
        ]));
        let found: Vec<_> = found
            .into_iter()
            .map(|half_cycle| (half_cycle.rows, half_cycle.direction))
            .collect();
        assert_eq!(
            found,
            [
                (0..626, Direction::Charge),
                (625..1026, Direction::Discharge)
            ]
        );
    }

    #[test]
    fn drift_does_not_swallow_cycles() {
        assert_eq!(
            half_cycles(&walk(&[(10, 1.0), (9, -1.0)].repeat(2000))).len(),
            4000
        );
    }

    #[test]
    fn rest_has_no_half_cycles() {
        assert_eq!(half_cycles(&[2.0; 9]), []);
        assert_eq!(half_cycles(&[]), []);
    }
}
