//! Symmetric banded equations, with the determinant that the choice of smoothing needs.

/// The entries kept of each row: the diagonal, and those to its right.
pub const WIDTH: usize = 9;

/// A symmetric matrix. `rows[i][d]` is the entry in row `i` and column `i + d`.
#[derive(Debug, Clone)]
pub struct Band {
    pub rows: Vec<[f64; WIDTH]>,
}

impl Band {
    pub fn zeros(size: usize) -> Self {
        Self {
            rows: vec![[0.0; WIDTH]; size],
        }
    }

    /// Adds the outer product of a vector that is `values` from `first` on, and zero elsewhere.
    #[inline(always)]
    pub fn add_outer<const N: usize>(&mut self, first: usize, values: [f64; N]) {
        for (i, row) in self.rows[first..first + N].iter_mut().enumerate() {
            for (entry, other) in row.iter_mut().zip(&values[i..]) {
                *entry += values[i] * other;
            }
        }
    }

    /// Overwrites `right` with the solution, and returns the logarithm of the determinant.
    ///
    /// That is NaN unless the matrix is positive definite.
    pub fn solve(mut self, right: &mut [f64]) -> f64 {
        let size = self.rows.len();
        let mut log_determinant = 0.0;
        for i in 0..size {
            let row = self.rows[i];
            let scale = row[0].recip();
            log_determinant += row[0].ln();
            for d in 1..WIDTH.min(size - i) {
                let factor = row[d] * scale;
                for (entry, above) in self.rows[i + d].iter_mut().zip(&row[d..]) {
                    *entry -= factor * above;
                }
                right[i + d] -= factor * right[i];
            }
        }
        for (i, row) in self.rows.iter().enumerate().rev() {
            let known: f64 = row[1..]
                .iter()
                .zip(&right[i + 1..])
                .map(|(a, b)| a * b)
                .sum();
            right[i] = (right[i] - known) / row[0];
        }
        log_determinant
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_difference_matrix_has_its_known_determinant_and_solution() {
        let mut band = Band::zeros(20);
        (0..19).for_each(|i| band.add_outer(i, [1.0, -1.0]));
        [0, 19].into_iter().for_each(|i| band.add_outer(i, [1.0]));
        let mut right = [2.0; 20];
        assert!((band.solve(&mut right) - 21f64.ln()).abs() < 1e-12);
        assert!(
            right
                .iter()
                .zip(1..)
                .all(|(x, k)| (x - f64::from(k * (21 - k))).abs() < 1e-9)
        );
    }
}
