//! The weighted count on nodes, free of the aliasing that the sharp edges of bins cause.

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
        let node = position as u32;
        let past = position - f64::from(node);
        let [full, own, withheld] = &mut steps[node as usize];
        *full += height;
        *own += 0.5 * height * (1.0 - past) * (1.0 - past);
        *withheld += 0.5 * height * past * past;
    };
    let top = nodes.saturating_sub(1) as f64;
    let mut positions = positions.iter().map(|position| position.max(0.0).min(top));
    if let Some(mut from) = positions.next().filter(|_| nodes > 0) {
        let mut density = 0.0;
        for (to, totals) in positions.zip(total.windows(2)) {
            let to = if (to - from).abs() < SHORTEST {
                from + SHORTEST.copysign(0.5 - from)
            } else {
                to
            };
            // Signed, so that an interval that runs downwards also adds between its ends.
            let next = (totals[1] - totals[0]) / (to - from);
            add_step(from, next - density);
            (from, density) = (to, next);
        }
        add_step(from, -density);
    }
    let (mut density, mut last_withheld) = (0.0, 0.0);
    let gather = |[full, own, withheld]: &[f64; 3]| {
        let sum = density - last_withheld + own;
        density += full;
        last_withheld = *withheld;
        f64::max(sum, 0.0)
    };
    steps.iter().map(gather).collect()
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
