//! Symmetric, positive definite matrices with a narrow band.

/// `rows[i][k]` is the entry in row `i` and column `i + k`.
#[derive(Debug, Clone)]
pub struct Band<const WIDTH: usize>(pub Vec<[f64; WIDTH]>);

/// A band as L D Lᵀ. Row `i` holds the entry of D, and then column `i` of L below the diagonal.
pub struct Factored<const WIDTH: usize>(Vec<[f64; WIDTH]>);

impl<const WIDTH: usize> Band<WIDTH> {
    /// Adds the outer product of a vector that is `values` from `first` on, and zero elsewhere.
    #[inline(always)]
    pub fn add_outer<const N: usize>(&mut self, first: usize, values: [f64; N]) {
        for (i, row) in self.0[first..first + N].iter_mut().enumerate() {
            for (entry, other) in row.iter_mut().zip(&values[i..]) {
                *entry += values[i] * other;
            }
        }
    }

    /// Factors the matrix, without pivoting.
    pub fn factored(self) -> Factored<WIDTH> {
        let mut rows = self.0;
        for i in 0..rows.len() {
            let (row, scale) = (rows[i], rows[i][0].recip());
            for k in 1..WIDTH.min(rows.len() - i) {
                let factor = row[k] * scale;
                for (entry, above) in rows[i + k].iter_mut().zip(&row[k..]) {
                    *entry -= factor * above;
                }
                rows[i][k] = factor;
            }
        }
        Factored(rows)
    }
}

impl<const WIDTH: usize> Factored<WIDTH> {
    /// Overwrites the right-hand side `values` with the solution.
    pub fn solve(&self, values: &mut [f64]) {
        self.decorrelate(values.as_chunks_mut::<1>().0);
        self.solve_decorrelated(values);
    }

    /// The logarithm of the determinant. It is NaN unless the matrix is positive definite.
    pub fn log_determinant(&self) -> f64 {
        self.0.iter().map(|row| row[0].ln()).sum()
    }

    /// Applies L⁻¹ to each column. The rows are then independent, each with its [`Self::variance`].
    pub fn decorrelate<const N: usize>(&self, rows: &mut [[f64; N]]) {
        for i in 0..rows.len() {
            for (k, factor) in self.below(i) {
                rows[i + k] = std::array::from_fn(|c| rows[i + k][c] - factor * rows[i][c]);
            }
        }
    }

    /// The entry `i` of D.
    pub fn variance(&self, i: usize) -> f64 {
        self.0[i][0]
    }

    /// Completes the solution of the system, for a right-hand side that is decorrelated.
    pub fn solve_decorrelated(&self, values: &mut [f64]) {
        for i in (0..values.len()).rev() {
            let later = self.below(i).map(|(k, factor)| factor * values[i + k]);
            values[i] = values[i] / self.variance(i) - later.sum::<f64>();
        }
    }

    /// The diagonal of the inverse, by Takahashi's recurrence, which needs only its band.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        // Here row `i` holds the columns `i`, `i + 1`, and so on.
        let mut inverse = vec![[0.0; WIDTH]; self.0.len()];
        for i in (0..inverse.len()).rev() {
            for j in (0..WIDTH.min(inverse.len() - i)).rev() {
                let term =
                    |(k, factor): (usize, f64)| factor * inverse[i + k.min(j)][k.abs_diff(j)];
                let own = f64::from(j == 0) / self.variance(i);
                inverse[i][j] = own - self.below(i).map(term).sum::<f64>();
            }
        }
        inverse.into_iter().map(|row| row[0]).collect()
    }

    /// The entries of column `i` of L below the diagonal, each with its distance from it.
    fn below(&self, i: usize) -> impl Iterator<Item = (usize, f64)> {
        (1..WIDTH.min(self.0.len() - i)).map(move |k| (k, self.0[i][k]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_system_is_solved_and_the_diagonal_of_its_inverse_agrees() {
        let matrix = Band(vec![[6.0, -2.0, 1.0]; 5]).factored();
        let mut solution = [5.0, 8.0, 12.0, 10.0, 25.0];
        matrix.solve(&mut solution);
        assert!((0..5).all(|i| (solution[i] - (i + 1) as f64).abs() < 1e-12));
        for (i, entry) in matrix.inverse_diagonal().into_iter().enumerate() {
            let mut unit: [f64; 5] = std::array::from_fn(|k| f64::from(k == i));
            matrix.solve(&mut unit);
            assert!((unit[i] - entry).abs() < 1e-12);
        }
    }

    #[test]
    fn the_second_difference_matrix_has_its_known_determinant() {
        let mut band = Band(vec![[0.0; 9]; 20]);
        (0..19).for_each(|i| band.add_outer(i, [1.0, -1.0]));
        [0, 19].into_iter().for_each(|i| band.add_outer(i, [1.0]));
        assert!((band.factored().log_determinant() - 21f64.ln()).abs() < 1e-12);
    }
}
