//! A symmetric, positive definite matrix with a narrow band, factored as L D Lᵀ.

/// Row `i` holds the entries in columns `i`, `i - 1`, and so on. Once factored, the first is D's.
pub struct Factored<const WIDTH: usize>(Vec<[f64; WIDTH]>);

impl<const WIDTH: usize> Factored<WIDTH> {
    pub fn new(mut rows: Vec<[f64; WIDTH]>) -> Self {
        for i in 0..rows.len() {
            let reach = i.min(WIDTH - 1);
            for k in (0..=reach).rev() {
                let j = i - k;
                let known = |m: usize| rows[i][m] * rows[j][m - k] * rows[i - m][0];
                let left = rows[i][k] - (k + 1..=reach).map(known).sum::<f64>();
                rows[i][k] = if k == 0 { left } else { left / rows[j][0] };
            }
        }
        Self(rows)
    }

    /// Applies L⁻¹ to each column. The rows are then independent, each with its [`Self::variance`].
    pub fn decorrelate<const N: usize>(&self, rows: &mut [[f64; N]]) {
        for (i, factors) in self.0.iter().enumerate() {
            for k in 1..=i.min(WIDTH - 1) {
                rows[i] = std::array::from_fn(|c| rows[i][c] - factors[k] * rows[i - k][c]);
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
        (1..WIDTH.min(self.0.len() - i)).map(move |k| (k, self.0[i + k][k]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn solve(matrix: &Factored<3>, right: [f64; 5]) -> [f64; 5] {
        let mut column = right.map(|value| [value]);
        matrix.decorrelate(&mut column);
        let mut solution = column.map(|[value]| value);
        matrix.solve_decorrelated(&mut solution);
        solution
    }

    #[test]
    fn a_system_is_solved_and_the_diagonal_of_its_inverse_agrees() {
        let matrix = Factored::new(vec![[6.0, -2.0, 1.0]; 5]);
        let solution = solve(&matrix, [5.0, 8.0, 12.0, 10.0, 25.0]);
        assert!((0..5).all(|i| (solution[i] - (i + 1) as f64).abs() < 1e-12));
        for (i, entry) in matrix.inverse_diagonal().into_iter().enumerate() {
            let unit = std::array::from_fn(|k| f64::from(k == i));
            assert!((solve(&matrix, unit)[i] - entry).abs() < 1e-12);
        }
    }
}
