//! Savitzky-Golay smoothing and differentiation, at a cost that does not grow with the window.
//!
//! The weights are a polynomial `k(t)` of the position in the window. Moving the window by `s`
//! turns them into `k(t − s) = Σ (−s)ʳ k⁽ʳ⁾(t) / r!`, so a block of neighbouring outputs needs just
//! one running sum for each `r`. The polynomials are Gram's, which are orthogonal on the window, so
//! no system of equations is solved.

use crate::filter::{correlate, in_range};
use crate::interrupt::poll;
use crate::vector::{add_scaled, dot};
use crate::{Result, check};

/// Past this order, the recurrence for Gram's polynomials loses digits on short windows.
pub const MAX_ORDER: usize = 20;
/// Keeps the tables of polynomials under about 1 GiB.
const MAX_TABLE_ENTRIES: usize = 1 << 25;
/// How much the Taylor series may amplify rounding errors.
const MAX_AMPLIFICATION: f64 = 1e3;

/// Fits a polynomial of `order` to the `window` values round each one, and returns its
/// `derivative`-th derivative there, per sample. The first and last fits also serve the ends.
///
/// # Errors
/// Unless `derivative <= order < window <= values.len()`, `window` is odd and all is finite.
pub fn savgol(values: &[f64], window: usize, order: usize, derivative: usize) -> Result<Vec<f64>> {
    check::that("window", window, window % 2 == 1, "odd")?;
    savgol_any_window(values, window, order, derivative)
}

/// As [`savgol`], but an even window is allowed. As in SciPy, it shifts all but the ends of the
/// result by half a sample.
///
/// # Errors
/// As [`savgol`].
pub fn savgol_any_window(
    values: &[f64],
    window: usize,
    order: usize,
    derivative: usize,
) -> Result<Vec<f64>> {
    check::that("order", order, order < window, "less than the window")?;
    let most = format!("at most {MAX_ORDER}");
    check::that("order", order, order <= MAX_ORDER, &most)?;
    let exists = derivative <= order;
    check::that("derivative", derivative, exists, "at most the order")?;
    check::at_least("values for this window", values.len(), window)?;
    let remedy = "use a shorter window";
    check::at_most("weights", window * (order + 1), MAX_TABLE_ENTRIES, remedy)?;
    check::finite("values", values)?;

    let fit = Fit {
        window,
        order,
        derivative,
    };
    let half = window / 2;
    let mut result = Vec::with_capacity(values.len() + 1);
    result.extend(fit.along(&values[..window], 0..half));
    result.extend(&fit.at_centres(values)[1 - window % 2..]);
    result.extend(fit.along(&values[values.len() - window..], window - half..window));
    in_range(result)
}

/// Row `r` holds the `r`-th Taylor coefficient of a polynomial at each of some positions.
type Taylor = Vec<Vec<f64>>;

/// A fit in a window. Positions count samples from the window's first.
struct Fit {
    window: usize,
    order: usize,
    derivative: usize,
}

impl Fit {
    /// The fit to one window of `values`, at each of `positions`.
    fn along(&self, values: &[f64], positions: std::ops::Range<usize>) -> Vec<f64> {
        poll(values.len());
        let level = values[self.window / 2];
        let values: Vec<f64> = values.iter().map(|v| v - level).collect();
        let mut coefficients = Vec::new();
        self.each_polynomial((0..self.window).map(|i| i as f64), 1, |polynomial| {
            coefficients.push(dot(&polynomial[0], &values) / self.window as f64);
        });
        let terms = self.derivative + 1;
        let taylor = self.sum(&coefficients, positions.map(|i| i as f64), terms);
        let (scale, level) = (self.per_sample(), self.passed(level));
        taylor[self.derivative]
            .iter()
            .map(|c| c * scale + level)
            .collect()
    }

    /// The fit to each whole window of `values`, at its centre.
    fn at_centres(&self, values: &[f64]) -> Vec<f64> {
        let outputs = values.len() + 1 - self.window;
        let block = self.block().min(outputs);
        // Vectorised sums over the whole window cost less than short blocks do.
        if block <= 12 * (self.order + 1) {
            return self.by_whole_sums(values);
        }
        let middle = (block - 1) as f64 / 2.0;
        let weights = self.weights(-middle, self.window + block - 1, self.order + 1);
        let shifts: Vec<f64> = (0..block)
            .map(|i| (middle - i as f64) * self.step())
            .collect();
        let mut result = vec![0.0; outputs];
        let (mut reached, mut heads) = (Vec::new(), vec![0.0; block]);
        for (sums, first) in result.chunks_mut(block).zip((0..).step_by(block)) {
            // Each window is a head, a core that all share, and a tail. No sum ever has a value
            // taken out of it, so an outlier leaves no trace outside its own windows.
            let core = sums.len() - 1..self.window;
            let level = values[first + core.start];
            reached.clear();
            reached.extend(
                values[first..][..core.start + core.end]
                    .iter()
                    .map(|v| v - level),
            );
            for row in weights.iter().rev() {
                poll(row.len());
                let mut head = dot(&row[core.clone()], &reached[core.clone()]);
                for i in (0..core.start).rev() {
                    heads[i + 1] = head;
                    head += row[i] * reached[i];
                }
                sums[0] = sums[0] * shifts[0] + head;
                let mut tail = 0.0;
                for i in 1..sums.len() {
                    tail += row[core.end + i - 1] * reached[core.end + i - 1];
                    sums[i] = sums[i] * shifts[i] + (heads[i] + tail);
                }
            }
            sums.iter_mut().for_each(|sum| *sum += self.passed(level));
        }
        result
    }

    /// The same, from a sum over each window. It goes in parts, so that it can be stopped.
    fn by_whole_sums(&self, values: &[f64]) -> Vec<f64> {
        const PART: usize = 4096;
        let weights = &self.weights(0.0, self.window, 1)[0];
        let outputs = values.len() + 1 - self.window;
        let mut result = Vec::with_capacity(outputs);
        for first in (0..outputs).step_by(PART) {
            let part = &values[first..values.len().min(first + PART + self.window - 1)];
            result.extend(correlate(part, weights));
            poll(PART * self.window);
        }
        result
    }

    /// How many outputs may share a Taylor series, which grows as a Chebyshev polynomial does.
    fn block(&self) -> usize {
        let mut reach = 1.0;
        while chebyshev(self.order, 1.0 + 2.0 * reach) > MAX_AMPLIFICATION {
            reach *= 0.8;
        }
        (reach * self.window as f64) as usize
    }

    /// The weights for the window's centre, at `count` positions from `first` on.
    fn weights(&self, first: f64, count: usize, terms: usize) -> Taylor {
        let scale = self.per_sample() / self.window as f64;
        let mut coefficients = Vec::new();
        self.each_polynomial(
            [self.centre()].into_iter(),
            self.derivative + 1,
            |polynomial| {
                coefficients.push(polynomial[self.derivative][0] * scale);
            },
        );
        self.sum(&coefficients, (0..count).map(|i| first + i as f64), terms)
    }

    /// The sum of Gram's polynomials with these coefficients.
    fn sum(
        &self,
        coefficients: &[f64],
        positions: impl ExactSizeIterator<Item = f64>,
        terms: usize,
    ) -> Taylor {
        let mut total = vec![vec![0.0; positions.len()]; terms];
        let mut degree = 0;
        self.each_polynomial(positions, terms, |polynomial| {
            for (sums, row) in total.iter_mut().zip(polynomial).take(degree + 1) {
                poll(row.len());
                add_scaled(sums, coefficients[degree], row);
            }
            degree += 1;
        });
        total
    }

    /// Visits Gram's polynomials in order of degree. Each has a mean square of one on the window.
    fn each_polynomial(
        &self,
        positions: impl Iterator<Item = f64>,
        terms: usize,
        mut visit: impl FnMut(&Taylor),
    ) {
        let t: Vec<f64> = positions
            .map(|i| (i - self.centre()) * self.step())
            .collect();
        let link = |degree: usize| {
            let squared = (degree * degree) as f64;
            (squared * (1.0 - squared / (self.window as f64).powi(2)) / (4.0 * squared - 1.0))
                .sqrt()
        };
        poll(t.len());
        let mut before = vec![vec![0.0; t.len()]; terms];
        let mut current = before.clone();
        current[0].fill(1.0);
        visit(&current);
        for degree in 1..=self.order {
            let (back, scale) = (link(degree - 1), link(degree).recip());
            for (r, next) in before.iter_mut().enumerate().take(degree + 1) {
                poll(t.len());
                for ((next, value), t) in next.iter_mut().zip(&current[r]).zip(&t) {
                    *next = (t * value - back * *next) * scale;
                }
                if r > 0 {
                    add_scaled(next, scale, &current[r - 1]);
                }
            }
            std::mem::swap(&mut before, &mut current);
            visit(&current);
        }
    }

    fn centre(&self) -> f64 {
        (self.window - 1) as f64 / 2.0
    }

    /// One sample in the polynomials' abscissa, which runs from −1 to 1 over the window.
    fn step(&self) -> f64 {
        2.0 / self.window as f64
    }

    /// Turns a Taylor coefficient into the derivative per sample.
    fn per_sample(&self) -> f64 {
        (1..=self.derivative)
            .map(|r| r as f64 * self.step())
            .product()
    }

    /// What the filter makes of a constant. Sums leave one out, to keep their digits for the rest.
    fn passed(&self, level: f64) -> f64 {
        if self.derivative == 0 { level } else { 0.0 }
    }
}

fn chebyshev(degree: usize, x: f64) -> f64 {
    (0..degree)
        .fold((1.0, x), |(this, next), _| (next, 2.0 * x * next - this))
        .0
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn an_outlier_leaves_no_trace_outside_its_windows() {
        let mut values = vec![1.0; 3000];
        values[1500] = 1e100;
        let result = savgol(&values, 301, 3, 0).unwrap();
        let mut outside = result[..1350].iter().chain(&result[1651..]);
        assert!(outside.all(|&value| value == 1.0));
    }

    proptest! {
        #[test]
        fn a_polynomial_of_the_order_passes_unchanged(
            order in 1..=MAX_ORDER,
            half in 11..600usize,
            spare in 0..1500usize,
        ) {
            let length = 2 * half + 1 + spare;
            let t = |i: usize| i as f64 / length as f64;
            let values: Vec<f64> = (0..length).map(|i| t(i).powi(order as i32)).collect();
            let smoothed = savgol(&values, 2 * half + 1, order, 0).unwrap();
            let slopes = savgol(&values, 2 * half + 1, order, 1).unwrap();
            // A window that barely exceeds the order fits to only about 1e-12, and its slope at the
            // edges magnifies that by up to 1e4.
            let zigzag: Vec<f64> = (0..length).map(|i| (-1f64).powi(i as i32)).collect();
            let gain = savgol(&zigzag, 2 * half + 1, order, 1).unwrap()[0].abs();
            for i in 0..length {
                let slope = order as f64 * t(i).powi(order as i32 - 1) / length as f64;
                prop_assert!((smoothed[i] - values[i]).abs() < 1e-11);
                prop_assert!((slopes[i] - slope).abs() < 1e-10 + 4e-12 * gain);
            }
        }
    }
}
