//! Banded least squares by Givens rotations.
//!
//! Rotations work on the matrix itself. The normal equations would square its condition number,
//! and a smoothing filter on a few thousand buckets has no digits to spare for that.

use crate::interrupt::{poll, poll_at};

/// The triangular factor of a banded least-squares problem, built row by row.
#[derive(Debug, Clone)]
pub struct LeastSquares {
    width: usize,
    /// Row `i` holds the factor's entries in columns `i..i + width`.
    factor: Vec<f64>,
    targets: Vec<f64>,
}

impl LeastSquares {
    /// A problem in `unknowns` unknowns whose rows each span at most `width` columns.
    pub fn new(unknowns: usize, width: usize) -> Self {
        Self {
            width,
            factor: vec![0.0; unknowns * width],
            targets: vec![0.0; unknowns],
        }
    }

    /// Adds the equation `row · x[first..] = target`, and uses up `row`. O(width²).
    ///
    /// Rows must come in ascending order of `first`, and their entries be of moderate size.
    pub fn add_row(&mut self, first: usize, row: &mut [f64], mut target: f64) {
        poll(row.len() * self.width);
        for offset in 0..row.len() {
            let column = first + offset;
            let pivot_row = &mut self.factor[column * self.width..][..self.width];
            let length = (pivot_row[0].powi(2) + row[offset].powi(2)).sqrt();
            if length < f64::MIN_POSITIVE.sqrt() {
                continue;
            }
            let (cos, sin) = (pivot_row[0] / length, row[offset] / length);
            let rotate = |kept: &mut f64, new: &mut f64| {
                (*kept, *new) = (cos * *kept + sin * *new, cos * *new - sin * *kept);
            };
            for (kept, new) in pivot_row.iter_mut().zip(&mut row[offset..]) {
                rotate(kept, new);
            }
            rotate(&mut self.targets[column], &mut target);
        }
    }

    /// The least-squares solution. It is as good as [`Self::smallest_singular_value`] allows.
    pub fn solve(&self) -> Vec<f64> {
        let mut solution = self.targets.clone();
        self.substitute_back(&mut solution);
        solution
    }

    /// An estimate from above, by inverse iteration; zero if the matrix is singular to overflow.
    pub fn smallest_singular_value(&self) -> f64 {
        // A chirp holds every frequency, so no singular vector of a filter is orthogonal to it.
        let mut vector: Vec<f64> = (0..self.targets.len())
            .inspect(|&i| poll_at(i))
            .map(|i| (0.618 * (i as f64 + 1.0).powi(2)).sin())
            .collect();
        let mut growth = 1.0;
        for _ in 0..4 {
            vector.iter_mut().for_each(|v| *v /= growth);
            self.substitute_forward(&mut vector);
            self.substitute_back(&mut vector);
            growth = vector.iter().map(|v| v * v).sum::<f64>().sqrt();
        }
        if growth.is_finite() {
            growth.sqrt().recip()
        } else {
            0.0
        }
    }

    /// Solves `R x = vector` in place.
    fn substitute_back(&self, vector: &mut [f64]) {
        for (i, row) in self.factor.chunks_exact(self.width).enumerate().rev() {
            poll_at(i);
            let known = row[1..].iter().zip(&vector[i + 1..]);
            vector[i] = (vector[i] - known.map(|(r, x)| r * x).sum::<f64>()) / row[0];
        }
    }

    /// Solves `Rᵀ x = vector` in place.
    fn substitute_forward(&self, vector: &mut [f64]) {
        for (i, row) in self.factor.chunks_exact(self.width).enumerate() {
            poll_at(i);
            let solved = vector[i] / row[0];
            vector[i] = solved;
            for (later, r) in vector[i + 1..].iter_mut().zip(&row[1..]) {
                *later -= r * solved;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fits_a_line_through_three_points() {
        let mut problem = LeastSquares::new(2, 2);
        for (x, y) in [(0.0, 0.0), (1.0, 2.0), (2.0, 1.0)] {
            problem.add_row(0, &mut [1.0, x], y);
        }
        assert!(problem.solve().iter().all(|c| (c - 0.5).abs() < 1e-15));
        let exact = (4.0 - 10f64.sqrt()).sqrt();
        assert!((problem.smallest_singular_value() / exact - 1.0).abs() < 1e-3);
    }
}
