//! The matrix K of every kernel at every point.

use std::ops::Range;

use super::Target;
use crate::vector::{add_scaled, exp, extent};
use crate::vectorised;

/// Standard deviations beyond which a Gaussian is held level, at 3e-43, clear of slow subnormals.
const REACH: f64 = 14.0;

/// The kernel at `distance` from its centre, where `rate` is 1/σ (Eq. 2).
#[inline(always)]
pub fn gaussian(distance: f64, rate: f64) -> f64 {
    let z = (distance * rate).clamp(-REACH, REACH);
    exp(-0.5 * z * z)
}

/// The derivative of [`gaussian`] (Eq. 15).
#[inline(always)]
pub fn gaussian_slope(distance: f64, rate: f64) -> f64 {
    -(distance * rate).clamp(-REACH, REACH) * rate * gaussian(distance, rate)
}

/// One square block for each σ, side by side, and then a column of ones for the offset.
///
/// A block is symmetric, or antisymmetric for slopes, so its rows are read as its columns.
pub struct Design {
    points: usize,
    target: Target,
    peak: f64,
    entries: Vec<f64>,
    /// Where each column starts in `entries`.
    starts: Vec<usize>,
}

impl Design {
    /// On even points, each column is the last one moved down a row. They then overlap in
    /// memory, and the whole matrix stays in the fastest cache.
    pub fn new(x: &[f64], sigmas: &[f64], target: Target) -> Self {
        let points = x.len();
        let mut design = Self {
            points,
            target,
            peak: match target {
                Target::Value => 1.0,
                Target::Slope => extent(sigmas)[0].recip(),
            },
            entries: Vec::new(),
            starts: Vec::new(),
        };
        if let Some(step) = even_step(x) {
            let lag = |k: usize| (k as f64 - (points - 1) as f64) * step;
            let lags: Vec<f64> = (0..2 * points - 1).map(lag).collect();
            for &sigma in sigmas {
                let first = design.push_kernel(&lags, 0.0, sigma);
                design.starts.extend((first..first + points).rev());
            }
        } else {
            design.entries.reserve((sigmas.len() * points + 1) * points);
            for &sigma in sigmas {
                design.push_block(x, sigma);
            }
        }
        design.starts.push(design.entries.len());
        design.entries.extend(std::iter::repeat_n(1.0, points));
        design
    }

    /// Appends every kernel of one σ, computing the lower triangle and mirroring the upper.
    fn push_block(&mut self, x: &[f64], sigma: f64) {
        let (block, parity) = (self.entries.len(), self.parity());
        for (column, &centre) in x.iter().enumerate() {
            let start = self.entries.len();
            self.starts.push(start);
            self.entries.resize(start + column, 0.0);
            let (earlier, upper) = self.entries[block..].split_at_mut(start - block);
            for (entry, mirror) in upper.iter_mut().zip(earlier.chunks_exact(x.len())) {
                *entry = parity * mirror[column];
            }
            self.push_kernel(&x[column..], centre, sigma);
        }
    }

    /// An entry of a block over its mirror image.
    fn parity(&self) -> f64 {
        match self.target {
            Target::Value => 1.0,
            Target::Slope => -1.0,
        }
    }

    /// Appends one kernel at each of `x`, and returns where it starts.
    fn push_kernel(&mut self, x: &[f64], centre: f64, sigma: f64) -> usize {
        let (first, rate) = (self.entries.len(), sigma.recip());
        self.entries.extend(x.iter().map(|x| x - centre));
        let entries = &mut self.entries[first..];
        vectorised!(match self.target {
            Target::Value =>
                for entry in entries {
                    *entry = gaussian(*entry, rate);
                },
            Target::Slope =>
                for entry in entries {
                    *entry = gaussian_slope(*entry, rate);
                },
        });
        first
    }

    pub fn points(&self) -> usize {
        self.points
    }

    /// The number of columns that are kernels.
    pub fn kernels(&self) -> usize {
        self.starts.len() - 1
    }

    /// A bound on the size of the entries.
    pub fn peak(&self) -> f64 {
        self.peak
    }

    /// The offset's column, if the model has one.
    pub fn offset(&self) -> Option<usize> {
        (self.target == Target::Value).then_some(self.kernels())
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.entries[self.starts[column]..][..self.points]
    }

    /// Subtracts each listed column times its factor from `sums`.
    pub fn subtract_columns(&self, sums: &mut [f64], columns: &[usize], factors: &[f64]) {
        vectorised!(self.accumulate(sums, 0, columns, factors, -1.0));
    }

    /// Adds each listed row times its factor to `sums`, in these whole blocks of `columns`.
    pub fn add_rows(
        &self,
        sums: &mut [f64],
        columns: Range<usize>,
        rows: &[usize],
        factors: &[f64],
    ) {
        vectorised!(for first in columns.step_by(self.points) {
            self.accumulate(&mut sums[first..], first, rows, factors, self.parity());
        });
    }

    #[inline(always)]
    fn accumulate(&self, sums: &mut [f64], first: usize, at: &[usize], factors: &[f64], sign: f64) {
        // Four columns a pass, since the time goes in loads and stores.
        let (fours, rest) = at.as_chunks::<4>();
        let (factor_fours, factor_rest) = factors.as_chunks::<4>();
        let sums = &mut sums[..self.points];
        for (at, factors) in fours.iter().zip(factor_fours) {
            let column = |k: usize| (sign * factors[k], self.column(first + at[k]));
            let ((p, a), (q, b), (r, c), (s, d)) = (column(0), column(1), column(2), column(3));
            for i in 0..sums.len() {
                sums[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
            }
        }
        for (at, factor) in rest.iter().zip(factor_rest) {
            add_scaled(sums, sign * factor, self.column(first + at));
        }
    }
}

/// The spacing of `x`, if it is even but for rounding.
fn even_step(x: &[f64]) -> Option<f64> {
    let span = x[x.len() - 1] - x[0];
    let step = span / (x.len() - 1) as f64;
    let tolerance = 4.0 * f64::EPSILON * span.abs();
    let on_grid = |(i, &value): (usize, &f64)| (value - x[0] - i as f64 * step).abs() <= tolerance;
    x.iter().enumerate().all(on_grid).then_some(step)
}
