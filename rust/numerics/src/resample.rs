//! Linear interpolation onto an even grid, without sorting the samples.

use std::hint::select_unpredictable as select;

use crate::filter::in_range;
use crate::{Result, check};

/// No sample.
const NONE: u32 = u32::MAX;

/// Interpolates `y` against `x` at each point of `grid`, in O(samples + points).
///
/// The result is that of sorting the samples by `x`, ties in their given order, and joining them
/// with lines; beyond them it is the nearest `y`. `grid` must be ascending and evenly spaced.
///
/// # Errors
/// If there is no sample, the lengths differ, or a number is not finite.
pub fn onto_grid(x: &[f64], y: &[f64], grid: &[f64]) -> Result<Vec<f64>> {
    check::same_length(["x", "y"], [x.len(), y.len()])?;
    check::at_least("samples", x.len(), 1)?;
    check::at_most("samples", x.len(), NONE as usize, "resample them in parts")?;
    check::at_least("grid points", grid.len(), 1)?;
    check::finite("x", x)?;
    check::finite("y", y)?;
    check::finite("grid", grid)?;

    // Cell `k` is `(grid[k − 1], grid[k]]`. Only its lowest and highest samples can matter.
    let mut cells = vec![[NONE; 2]; grid.len() + 1];
    let per_step = (grid.len() - 1) as f64 / (grid[grid.len() - 1] - grid[0]);
    for (i, &position) in x.iter().enumerate() {
        let guess = ((position - grid[0]) * per_step + 1.0) as u32 as usize;
        let [lowest, highest] = &mut cells[cell_of(position, grid, guess)];
        let is_lower = position < *x.get(*lowest as usize).unwrap_or(&f64::INFINITY);
        let is_higher = position >= *x.get(*highest as usize).unwrap_or(&f64::NEG_INFINITY);
        *lowest = select(is_lower, i as u32, *lowest);
        *highest = select(is_higher, i as u32, *highest);
    }
    // An empty cell takes the lowest sample above it, and later the highest below it.
    let mut above = NONE;
    for [lowest, _] in cells.iter_mut().rev() {
        above = select(*lowest == NONE, above, *lowest);
        *lowest = above;
    }
    let mut below = NONE;
    let mut values = grid.to_vec();
    for (value, pair) in values.iter_mut().zip(cells.windows(2)) {
        below = select(pair[0][1] == NONE, below, pair[0][1]);
        let (a, b) = (below as usize, pair[1][0] as usize);
        *value = if a.max(b) < x.len() {
            (y[b] - y[a]) / (x[b] - x[a]) * (*value - x[a]) + y[a]
        } else {
            y[a.min(b)]
        };
    }
    in_range(values)
}

/// The number of grid points below `position`. Rounding may have put `guess` off by one.
#[inline(always)]
fn cell_of(position: f64, grid: &[f64], guess: usize) -> usize {
    match grid.get(guess.wrapping_sub(2)..guess.saturating_add(2)) {
        Some(&[a, b, c, d]) if a < position && position <= d => {
            guess - 1 + usize::from(b < position) + usize::from(c < position)
        }
        _ => grid.partition_point(|&point| point < position),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn by_sorting(mut samples: Vec<(f64, f64)>, point: f64) -> f64 {
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        let above = samples.partition_point(|sample| sample.0 <= point);
        match samples.get(above.wrapping_sub(1)..above + 1) {
            Some(&[a, b]) => (b.1 - a.1) / (b.0 - a.0) * (point - a.0) + a.1,
            _ => samples[above.saturating_sub(1)].1,
        }
    }

    proptest! {
        #[test]
        fn equals_interpolation_after_a_stable_sort(
            // Tenths tie with each other, and lie on or a rounding error off the grid's points.
            samples in prop::collection::vec(((0..60).prop_map(|k| f64::from(k) / 10.0), -1.0..1.0f64), 1..80),
            step in prop::sample::select(vec![0.03, 0.1, 0.7]),
            points in 1..70,
        ) {
            let grid: Vec<f64> = (0..points).map(|k| 0.5 + f64::from(k) * step).collect();
            let (x, y): (Vec<f64>, Vec<f64>) = samples.iter().copied().unzip();
            let expected: Vec<f64> = grid.iter().map(|&point| by_sorting(samples.clone(), point)).collect();
            prop_assert_eq!(onto_grid(&x, &y, &grid).unwrap(), expected);
        }
    }
}
