//! The weighted count on nodes, free of the aliasing that the sharp edges of bins cause.

use std::hint::black_box;

use crate::vector::{TO_WHOLE, accumulate, greater, index_and_fraction, lesser};
use crate::vectorised;

/// Neighbouring points are moved at least this many nodes apart, so that the density is finite.
const SHORTEST: f64 = 1.0 / (1 << 16) as f64;
/// Points are taken this many at a time, so that the arithmetic is vectorised.
const BLOCK: usize = 16;

/// Spreads the rise of `total` evenly along the path through `positions`, and gathers it on the
/// nodes `0..nodes`: each node takes from its two sides with a weight that falls linearly.
///
/// Positions are in nodes, and are clamped to `0..=nodes - 1`. O(points + nodes).
pub fn spread_levels(mut positions: Vec<f64>, total: &[f64], nodes: usize) -> Vec<f64> {
    // Every other point lies on an odd multiple of the shortest distance, so that none can tie.
    let (top, to_even) = (nodes.saturating_sub(1) as f64, 2.0 * SHORTEST * TO_WHOLE);
    let count = positions.len();
    positions.resize(count.next_multiple_of(BLOCK), 0.0);
    // From one node to the next, the result rises by these.
    let mut rises = vec![0.0; nodes + 3];
    let mut densities = vec![0.0; positions.len() + 1];
    vectorised!({
        for block in positions.as_chunks_mut::<BLOCK>().0 {
            for (k, position) in block.iter_mut().enumerate() {
                let even = (lesser(greater(*position, 0.0), top) + to_even) - to_even;
                *position = even + (k % 2) as f64 * SHORTEST;
            }
        }
        // Signed, so that an interval that runs downwards also adds between its ends.
        let (at, sums, density) = (
            &positions[..count],
            &total[..count],
            &mut densities[..count],
        );
        for k in 1..count {
            density[k] = (sums[k] - sums[k - 1]) / (at[k] - at[k - 1]);
        }
        for (first, block) in (0..).step_by(BLOCK).zip(positions.as_chunks().0) {
            add_steps(&mut rises, block, &densities[first..][..=BLOCK]);
        }
        rises.truncate(nodes);
        accumulate(&mut rises);
        rises.iter_mut().for_each(|sum| *sum = greater(*sum, 0.0));
    });
    rises
}

/// At each of the `positions` the density steps from one of the `densities` to the next. The
/// result follows that step over three nodes.
#[inline(always)]
fn add_steps(rises: &mut [f64], positions: &[f64; BLOCK], densities: &[f64]) {
    let (mut nodes, mut shares) = ([0; BLOCK], [[0.0; BLOCK]; 3]);
    for k in 0..BLOCK {
        let (node, past) = index_and_fraction(positions[k]);
        let height = densities[k + 1] - densities[k];
        let [first, last] = [1.0 - past, past].map(|way| 0.5 * height * way * way);
        (nodes[k], shares[0][k], shares[1][k], shares[2][k]) =
            (node, first, height - first - last, last);
    }
    // Seeing what follows, the compiler would not vectorise the loop above.
    let (nodes, shares) = black_box((&nodes, &shares));
    // Neighbours add to the same nodes, and would wait for each other.
    for turn in 0..BLOCK {
        let k = turn / 2 + turn % 2 * (BLOCK / 2);
        for (rise, share) in rises[nodes[k]..][..3].iter_mut().zip(shares) {
            *rise += share[k];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn equals_numerical_integration(
            // Halves make ties and positions on nodes common.
            points in prop::collection::vec((0..=22u8, 0.0..1.0f64), 2..30),
        ) {
            let positions: Vec<f64> = points.iter().map(|&(half, _)| f64::from(half) / 2.0).collect();
            let total: Vec<f64> = points.iter().scan(0.0, |sum, (_, weight)| { *sum += weight; Some(*sum) }).collect();
            let mut expected = [0.0; 12];
            for (ends, totals) in positions.windows(2).zip(total.windows(2)) {
                for slice in 0..2000 {
                    let at = ends[0] + (ends[1] - ends[0]) * (f64::from(slice) + 0.5) / 2000.0;
                    for (node, sum) in expected.iter_mut().enumerate() {
                        *sum += (totals[1] - totals[0]) / 2000.0 * (1.0 - (at - node as f64).abs()).max(0.0);
                    }
                }
            }
            for (sum, expected) in spread_levels(positions, &total, 12).iter().zip(expected) {
                prop_assert!((sum - expected).abs() < 2e-4, "{sum} {expected}");
            }
        }
    }
}
