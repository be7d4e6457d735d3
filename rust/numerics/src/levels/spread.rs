//! The weighted count on nodes, free of the aliasing that the sharp edges of bins cause.

use crate::vector::{greater, index_and_fraction, lesser};

/// Ends that are closer than this, in nodes, are moved apart, so that the density is finite.
const SHORTEST: f64 = 1.0 / 65536.0;

/// Spreads the rise of `total` evenly along the path through `positions`, and gathers it on the
/// nodes `0..nodes`: each node takes from its two sides with a weight that falls linearly.
///
/// Positions are in nodes, and are clamped to `0..=nodes - 1`. O(points + nodes).
pub fn spread_levels(positions: &[f64], total: &[f64], nodes: usize) -> Vec<f64> {
    // The density is a sum of steps, one at each point. A step's weight on the nodes is a
    // quadratic in its place between two of them, so three sums a node describe all its steps.
    let mut steps = vec![[0.0; 3]; nodes];
    let mut add_step = |position: f64, height: f64| {
        let (node, past) = index_and_fraction(position);
        let [full, once, twice] = &mut steps[node];
        *full += height;
        *once += height * past;
        *twice += height * past * past;
    };
    let top = nodes.saturating_sub(1) as f64;
    let mut positions = positions
        .iter()
        .map(|&position| lesser(greater(position, 0.0), top));
    if let Some(mut from) = positions.next().filter(|_| nodes > 0) {
        let mut density = 0.0;
        for ((mut to, before), after) in positions.zip(total).zip(&total[1..]) {
            if (to - from).abs() < SHORTEST {
                to = apart_from(from);
            }
            // Signed, so that an interval that runs downwards also adds between its ends.
            let next = (after - before) / (to - from);
            add_step(from, next - density);
            (from, density) = (to, next);
        }
        add_step(from, -density);
    }
    let (mut density, mut withheld) = (0.0, 0.0);
    let gather = |[full, once, twice]: &[f64; 3]| {
        let sum = density + (0.5 * (full + twice - withheld) - once);
        density += full;
        withheld = *twice;
        greater(sum, 0.0)
    };
    steps.iter().map(gather).collect()
}

/// A branch to this is quicker than a choice, for which each point would wait for the one before.
#[cold]
fn apart_from(position: f64) -> f64 {
    position + SHORTEST.copysign(0.5 - position)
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
            for (sum, expected) in spread_levels(&positions, &total, 12).iter().zip(expected) {
                prop_assert!((sum - expected).abs() < 2e-4, "{sum} {expected}");
            }
        }
    }
}
