//! The open-circuit potential of one active material.

use std::iter::repeat_n;

use fastica_numerics::check;
use fastica_numerics::least_squares::Bounds;
use fastica_numerics::vector::extent;

use crate::Result;

/// The table is resampled to this many equal intervals, so that a look-up needs no search.
const INTERVALS: usize = 4096;
/// A slope spans this many intervals to each side: noise in a table must not pass for a feature.
const SLOPE_REACH: usize = 4;
/// Every curve is tilted by this many volts, so that even a flat plateau has an inverse.
const TILT_V: f64 = 1e-6;
/// Measured tables overshoot 0 and 1 a little.
const LITHIATION: Bounds = [-0.1, 1.1];
/// Beyond its ends a curve goes on at least this steeply, in volts per unit of lithiation. A material
/// that is full or empty takes no more charge, even if its table ends on a plateau.
const MIN_END_SLOPE: f64 = 2.0;

/// A half-cell curve, which falls as the lithiation rises.
#[derive(Debug, Clone)]
pub struct HalfCell {
    bounds: Bounds,
    /// The potential and its slope at each knot.
    knots: Vec<[f64; 2]>,
}

/// Sorts rows of lithiation and potential, and averages those that tie or rise (isotonic
/// regression). Rounding, noise or two branches in one table would make teeth that trap the fit.
fn falling(mut rows: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    // Ties then rise, so they are pooled too.
    rows.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let mut pools: Vec<(usize, f64)> = Vec::with_capacity(rows.len());
    for &(_, potential) in &rows {
        let (mut count, mut mean) = (1, potential);
        while let Some(&(more, lower)) = pools.last().filter(|pool| pool.1 < mean) {
            count += more;
            mean += (lower - mean) * more as f64 / count as f64;
            pools.pop();
        }
        pools.push((count, mean));
    }
    let means = pools
        .iter()
        .flat_map(|&(count, mean)| repeat_n(mean, count));
    rows.iter_mut()
        .zip(means)
        .for_each(|(row, mean)| row.1 = mean);
    rows.dedup_by(|a, b| a.0 == b.0);
    rows
}

impl HalfCell {
    /// From a table in any order of rows. If the potential rises along the axis, the axis counts
    /// the lithium taken out, and is reversed.
    pub fn new(lithiation: &[f64], voltage: &[f64]) -> Result<Self> {
        check::same_length(
            ["lithiation", "voltage_v"],
            [lithiation.len(), voltage.len()],
        )?;
        check::at_least("rows", lithiation.len(), 5)?;
        check::finite("lithiation", lithiation)?;
        check::finite("voltage_v", voltage)?;
        let [low, high] = extent(lithiation);
        let spans = LITHIATION[0] <= low && high <= LITHIATION[1] && high - low >= 0.1;
        let wanted = "a fraction that spans a good part of 0 to 1";
        check::that("lithiation", [low, high], spans, wanted)?;
        let volts = extent(voltage);
        let plausible = -1.0 < volts[0] && volts[0] < volts[1] && volts[1] < 7.0;
        let wanted = "a potential in V against lithium that changes";
        check::that("voltage_v", volts, plausible, wanted)?;

        let middle = lithiation.iter().sum::<f64>() / lithiation.len() as f64;
        let table = lithiation.iter().zip(voltage);
        let rises = table.clone().map(|(x, v)| (x - middle) * v).sum::<f64>() > 0.0;
        let turned = table.map(|(&x, &v)| (if rises { 1.0 - x } else { x }, v));
        let rows = falling(turned.collect());
        let (low, high) = (rows[0].0, rows[rows.len() - 1].0);
        let step = (high - low) / INTERVALS as f64;
        let mut row = 0;
        let sample = |k: usize| {
            let at = low + step * k as f64;
            while row + 2 < rows.len() && rows[row + 1].0 <= at {
                row += 1;
            }
            let ((x0, v0), (x1, v1)) = (rows[row], rows[row + 1]);
            v0 + (v1 - v0) * ((at - x0) / (x1 - x0)) - TILT_V * at
        };
        let potential: Vec<f64> = (0..=INTERVALS).map(sample).collect();
        let knot = |k: usize| {
            let reach = SLOPE_REACH.min(k).min(INTERVALS - k).max(1);
            let (from, to) = (k.saturating_sub(reach), (k + reach).min(INTERVALS));
            let slope = (potential[to] - potential[from]) / ((to - from) as f64 * step);
            [potential[k], slope]
        };
        Ok(Self {
            bounds: [low, high],
            knots: (0..=INTERVALS).map(knot).collect(),
        })
    }

    /// The least and the greatest lithiation in the table.
    pub(super) fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// The potential in volts, and its slope, at any lithiation.
    #[inline]
    pub(super) fn at(&self, lithiation: f64) -> [f64; 2] {
        let [low, high] = self.bounds;
        let inside = lithiation.clamp(low, high);
        let position = (inside - low) * (INTERVALS as f64 / (high - low));
        let k = (position as usize).min(INTERVALS - 1);
        let (left, right, part) = (self.knots[k], self.knots[k + 1], position - k as f64);
        let at_inside = [0, 1].map(|i| left[i] + part * (right[i] - left[i]));
        extrapolate(at_inside, lithiation - inside)
    }

    /// The lithiation at a potential, within the bounds.
    pub(super) fn lithiation_at(&self, potential: f64) -> f64 {
        let above = self.knots.partition_point(|knot| knot[0] > potential);
        let k = above.clamp(1, INTERVALS) - 1;
        let (left, right) = (self.knots[k][0], self.knots[k + 1][0]);
        let part = ((left - potential) / (left - right)).clamp(0.0, 1.0);
        let [low, high] = self.bounds;
        low + (high - low) * (k as f64 + part) / INTERVALS as f64
    }
}

/// The potential and its slope at a distance `beyond` the end of a table, which may be zero.
#[inline]
pub(super) fn extrapolate([potential, slope]: [f64; 2], beyond: f64) -> [f64; 2] {
    if beyond == 0.0 {
        return [potential, slope];
    }
    let slope = slope.min(-MIN_END_SLOPE);
    [potential + slope * beyond, slope]
}
