//! The weighted count, for samples that are uneven or far apart.

use super::Grid;
use crate::vectorised;

/// Intervals that are checked together for lying in one bin.
const RUN: usize = 16;

/// Adds up, in each bin of `grid`, the rise of `total` while `values` lay in that bin.
///
/// Each interval is split by [`split_interval`]. For an even `total` that skips no bin, this is
/// the plain count, with the first and last sample at half weight. Values off the grid count in
/// its end bins. O(samples + bins).
pub fn count_weighted(values: &[f64], total: &[f64], grid: Grid) -> Vec<f64> {
    let bins = grid.bins();
    let mut sums = vec![0.0; bins];
    // Where the density of long intervals starts and stops, so that each costs O(1).
    let mut changes = vec![0.0; bins];
    let top = (bins as f64).next_down();
    let position = |value: f64| ((value - grid.start()) / grid.step()).clamp(0.0, top);
    vectorised!(
        for start in (0..values.len().saturating_sub(1)).step_by(RUN) {
            let end = (start + RUN).min(values.len() - 1);
            let (values, total) = (&values[start..=end], &total[start..=end]);
            let mut positions = [0.0; RUN + 1];
            for (slot, &value) in positions.iter_mut().zip(values) {
                *slot = position(value);
            }
            let positions = &positions[..values.len()];
            let bin = positions[0].floor();
            if positions
                .iter()
                .fold(true, |same, p| same & (p.floor() == bin))
            {
                sums[bin as usize] += total[end - start] - total[0];
                continue;
            }
            for (ends, totals) in positions.windows(2).zip(total.windows(2)) {
                let split = split_interval(ends[0], ends[1], totals[1] - totals[0]);
                let (low, high) = (split.low_bin as usize, split.high_bin as usize);
                sums[low] += split.low;
                sums[high] += split.high;
                if high > low + 1 {
                    changes[low + 1] += split.between;
                    changes[high] -= split.between;
                }
            }
        }
    );
    let mut density = 0.0;
    for (sum, change) in sums.iter_mut().zip(changes) {
        density += change;
        *sum += f64::max(density, 0.0);
    }
    sums
}

/// How an interval's weight falls into bins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Split {
    /// The bin of the lower end.
    pub low_bin: i64,
    /// The bin of the upper end, which may be the same.
    pub high_bin: i64,
    /// The weight for `low_bin`.
    pub low: f64,
    /// The weight for `high_bin`.
    pub high: f64,
    /// The weight for each bin between the two.
    pub between: f64,
}

/// Splits the `weight` of an interval between two positions, given in bins.
///
/// Each end takes half, as in a plain count. An interval that skips a bin would leave a hole
/// there, so it is shared by overlap among all the bins it crosses.
#[inline(always)]
pub fn split_interval(from: f64, to: f64, weight: f64) -> Split {
    let (lower, upper) = if from < to { (from, to) } else { (to, from) };
    let (low_bin, high_bin) = (lower.floor(), upper.floor());
    let (low, high, between) = if high_bin - low_bin > 1.0 {
        let density = weight / (upper - lower);
        (
            density * (low_bin + 1.0 - lower),
            density * (upper - high_bin),
            density,
        )
    } else {
        (0.5 * weight, 0.5 * weight, 0.0)
    };
    Split {
        low_bin: low_bin as i64,
        high_bin: high_bin as i64,
        low,
        high,
        between,
    }
}

/// Moves `sums` from one grid to another, taking each bin as evenly filled.
///
/// What lies off the new grid goes to its end bins, so the total is kept.
pub fn rebin(sums: &[f64], from: Grid, to: Grid) -> Vec<f64> {
    let mut moved = vec![0.0; to.bins()];
    let mut target = 0;
    for (k, &sum) in sums.iter().enumerate() {
        let mut given = 0.0;
        while target + 1 < to.bins() && to.edge(target + 1) < from.edge(k + 1) {
            let below = ((to.edge(target + 1) - from.edge(k)) / from.step()).clamp(given, 1.0);
            moved[target] += sum * (below - given);
            given = below;
            target += 1;
        }
        moved[target] += sum * (1.0 - given);
    }
    moved
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn naive(values: &[f64], total: &[f64], bins: usize) -> Vec<f64> {
        let mut sums = vec![0.0; bins];
        for (ends, totals) in values.windows(2).zip(total.windows(2)) {
            let (lower, upper) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
            let weight = totals[1] - totals[0];
            if upper.floor() - lower.floor() <= 1.0 {
                sums[lower as usize] += weight / 2.0;
                sums[upper as usize] += weight / 2.0;
                continue;
            }
            for (k, sum) in sums.iter_mut().enumerate() {
                let overlap = upper.min(k as f64 + 1.0) - lower.max(k as f64);
                *sum += weight * overlap.max(0.0) / (upper - lower);
            }
        }
        sums
    }

    proptest! {
        #[test]
        fn equals_the_naive_share(
            stride in prop::sample::select(vec![0.02, 0.7, 9.0]),
            moves in prop::collection::vec((-1.0..1.5f64, 0.0..2.0f64), 0..200),
        ) {
            let (mut values, mut total) = (vec![3.3], vec![0.0]);
            for (by, weight) in moves {
                values.push((values[values.len() - 1] + by * stride).rem_euclid(30.0));
                total.push(total[total.len() - 1] + weight);
            }
            let sums = count_weighted(&values, &total, Grid::new(0.0, 1.0, 30).unwrap());
            for (sum, expected) in sums.iter().zip(naive(&values, &total, 30)) {
                prop_assert!((sum - expected).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn rebinning_a_flat_count_leaves_no_ripple() {
        let (from, to) = (
            Grid::new(0.0, 1.0, 10).unwrap(),
            Grid::new(0.0, 2.5, 4).unwrap(),
        );
        assert_eq!(rebin(&[2.0; 10], from, to), [5.0; 4]);
    }
}
