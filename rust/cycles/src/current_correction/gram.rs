//! Small linear regressions, held as the products of their columns.

use std::array::from_fn;

/// The products of `N` columns with each other. The last column is the one to be explained.
#[derive(Debug, Clone, Copy)]
pub struct Gram<const N: usize>(pub [[f64; N]; N]);

impl<const N: usize> Gram<N> {
    pub const EMPTY: Self = Self([[0.0; N]; N]);

    /// Adds one observation.
    #[inline(always)]
    pub fn observe(&mut self, row: [f64; N], weight: f64) {
        for (products, value) in self.0.iter_mut().zip(row) {
            let scaled = weight * value;
            for (product, other) in products.iter_mut().zip(row) {
                *product += scaled * other;
            }
        }
    }

    /// Adds all the observations of `other`.
    pub fn merge(&mut self, other: &Self, weight: f64) {
        let pairs = self
            .0
            .as_flattened_mut()
            .iter_mut()
            .zip(other.0.as_flattened());
        pairs.for_each(|(product, more)| *product += weight * more);
    }

    /// The sum of the squares of the columns' combination.
    pub fn square(&self, factors: [f64; N]) -> f64 {
        let along = |row: &[f64; N]| row.iter().zip(factors).map(|(a, b)| a * b).sum::<f64>();
        self.0
            .iter()
            .zip(factors)
            .map(|(row, factor)| factor * along(row))
            .sum()
    }

    /// What is left of the last `M` columns once the others have explained all they can.
    pub fn beyond<const M: usize>(mut self) -> Gram<M> {
        self.eliminate(from_fn(|k| k < N - M));
        Gram(from_fn(|i| from_fn(|j| self.0[N - M + i][N - M + j])))
    }

    /// The factors that combine the `used` columns and the last, whose factor is −1, to the least
    /// [`Self::square`].
    pub fn solve(mut self, used: [bool; N]) -> [f64; N] {
        let pivots = self.eliminate(from_fn(|k| used[k] && k < N - 1));
        let mut factors = from_fn(|k| if pivots[k] { self.0[k][N - 1] } else { 0.0 });
        factors[N - 1] = -1.0;
        factors
    }

    /// As [`Self::solve`] with all columns, but none of the first `count` factors is negative.
    pub fn solve_not_negative(self, count: usize) -> [f64; N] {
        let mut used = [true; N];
        loop {
            let factors = self.solve(used);
            let negative = (0..count).filter(|&k| factors[k] < 0.0);
            match negative.min_by(|&a, &b| factors[a].total_cmp(&factors[b])) {
                Some(k) => used[k] = false,
                None => return factors,
            }
        }
    }

    /// The variance of the sum of the `summed` factors that [`Self::solve`] gives, if each
    /// observation was weighted by the reciprocal of its own variance.
    pub fn variance(mut self, used: [bool; N], summed: [bool; N]) -> f64 {
        (self.0.iter_mut().zip(summed)).for_each(|(row, summed)| row[N - 1] = f64::from(summed));
        let solution = self.solve(used);
        (0..N - 1).filter(|&k| summed[k]).map(|k| solution[k]).sum()
    }

    /// Gauss-Jordan elimination of the `wanted` columns, except for those that add nothing new.
    fn eliminate(&mut self, mut wanted: [bool; N]) -> [bool; N] {
        let sizes: [f64; N] = from_fn(|k| self.0[k][k]);
        for k in 0..N {
            wanted[k] &= self.0[k][k] > 1e-11 * sizes[k].abs();
            if wanted[k] {
                let pivot = self.0[k].map(|product| product / self.0[k][k]);
                self.0 = self.0.map(|row| from_fn(|j| row[j] - row[k] * pivot[j]));
                self.0[k] = pivot;
            }
        }
        wanted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_variance_of_a_sum_allows_for_columns_that_are_alike() {
        let mut gram = Gram::<3>::EMPTY;
        gram.observe([1.0, 0.0, 5.0], 1.0);
        gram.observe([1.0, 1.0, 7.0], 4.0);
        assert!((gram.variance([true; 3], [true; 3]) - 0.25).abs() < 1e-12);
    }

    #[test]
    fn a_line_is_recovered_beside_a_column_that_repeats_another() {
        let mut gram = Gram::<4>::EMPTY;
        for x in [0.0, 1.0, 2.0, 5.0] {
            gram.observe([1.0, x, 2.0 * x, 3.0 - 0.5 * x], 1.0);
        }
        let factors = gram.solve([true; 4]);
        let errors = factors
            .iter()
            .zip([3.0, -0.5, 0.0, -1.0])
            .map(|(a, b)| (a - b).abs());
        assert!(errors.sum::<f64>() < 1e-12);
        assert!(gram.square(factors).abs() < 1e-12 && gram.beyond::<1>().0[0][0].abs() < 1e-12);
    }
}
