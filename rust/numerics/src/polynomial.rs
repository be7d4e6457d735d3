//! Least-squares polynomials in a basis that is orthonormal over the data (Forsythe, 1957).
//!
//! No system of equations is formed, so a high order costs no accuracy.

use crate::vector::{add_scaled, dot, extent};
use crate::{Error, Result, check, vectorised};

/// The highest order that is fitted.
const MAX_ORDER: usize = 500;
/// How far the basis may stray from orthogonal before the fit is refused.
const ORTHOGONALITY: f64 = 1e-8;
/// Points evaluated together, so that the recurrence vectorises across them.
const BLOCK: usize = 16;

/// A fitted polynomial, less its constant: only its slope is asked for.
#[derive(Debug, Clone, PartialEq)]
pub struct Polynomial {
    /// The basis is in t = (x − `middle`) / `radius`, which spans [−1, 1].
    middle: f64,
    radius: f64,
    terms: Vec<Term>,
}

/// The basis polynomial q₊ = ((t − `shift`) q − `coupling` q₋) `scale`, and how much of it to take.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Term {
    shift: f64,
    coupling: f64,
    scale: f64,
    coefficient: f64,
}

impl Polynomial {
    /// Minimises Σ wᵢ (yᵢ − p(xᵢ))² in O(points × order). `x` may be in any order, with ties.
    ///
    /// # Errors
    /// If an input is not finite, a weight is negative, or the points are too few or too unevenly
    /// spread to determine a polynomial of this order. Even points allow about 5 √points.
    pub fn fit(x: &[f64], y: &[f64], weights: &[f64], order: usize) -> Result<Self> {
        check::same_length(["x", "y"], [x.len(), y.len()])?;
        check::finite("x", x)?;
        check::finite("y", y)?;
        let requirement = format!("at most {MAX_ORDER}");
        check::that("order", order, order <= MAX_ORDER, &requirement)?;
        check::at_least("points", x.len(), order + 1)?;
        check::same_length(["x", "weights"], [x.len(), weights.len()])?;
        let first = unit_root_weights(weights)?;

        let [low, high] = extent(x);
        let middle = 0.5 * low + 0.5 * high;
        let radius = (0.5 * high - 0.5 * low).max(f64::MIN_POSITIVE);
        let t: Vec<f64> = x.iter().map(|x| (x - middle) / radius).collect();
        // Each vector holds a polynomial at the points, times the roots of their weights.
        let mut residual: Vec<f64> = y.iter().zip(&first).map(|(y, root)| y * root).collect();
        let (mut current, mut previous) = (first.clone(), vec![0.0; x.len()]);
        let mut next = previous.clone();
        let mut terms = Vec::with_capacity(order);
        let constant = vectorised!(take_out(&mut residual, &first));
        let mut coupling = 0.0;
        vectorised!({
            for determined in 0..order {
                for (((next, t), q), before) in next.iter_mut().zip(&t).zip(&current).zip(&previous)
                {
                    *next = t * q - coupling * before;
                }
                let shift = take_out(&mut next, &current);
                let length = dot(&next, &next).sqrt();
                let scale = length.recip();
                next.iter_mut().for_each(|q| *q *= scale);
                // The recurrence drifts only once the polynomial swings wildly between points.
                if length < ORTHOGONALITY || dot(&next, &first).abs() > ORTHOGONALITY {
                    return Err(Error::Unsolvable(format!(
                        "these points are too few or too unevenly spread for a polynomial of \
                         order {order}; use an order of at most {determined}"
                    )));
                }
                terms.push(Term {
                    shift,
                    coupling,
                    scale,
                    coefficient: take_out(&mut residual, &next),
                });
                coupling = length;
                std::mem::swap(&mut previous, &mut current);
                std::mem::swap(&mut current, &mut next);
            }
            Ok(())
        })?;
        let finite = constant.is_finite() && terms.iter().all(|t| t.coefficient.is_finite());
        check::that("y", extent(y), finite, "small enough not to overflow")?;
        Ok(Self {
            middle,
            radius,
            terms,
        })
    }

    /// The first derivative at each of `x`.
    pub fn slopes(&self, x: &[f64]) -> Vec<f64> {
        let mut results = Vec::with_capacity(x.len());
        vectorised!(for block in x.chunks(BLOCK) {
            let mut t = [0.0; BLOCK];
            for (t, x) in t.iter_mut().zip(block) {
                *t = (x - self.middle) / self.radius;
            }
            let (mut q, mut q_before) = ([1.0; BLOCK], [0.0; BLOCK]);
            let (mut dq, mut dq_before) = ([0.0; BLOCK], [0.0; BLOCK]);
            let mut sums = [0.0; BLOCK];
            for term in &self.terms {
                for i in 0..BLOCK {
                    let offset = t[i] - term.shift;
                    let value = (offset * q[i] - term.coupling * q_before[i]) * term.scale;
                    let slope = (offset * dq[i] + q[i] - term.coupling * dq_before[i]) * term.scale;
                    (q_before[i], q[i], dq_before[i], dq[i]) = (q[i], value, dq[i], slope);
                    sums[i] += term.coefficient * slope;
                }
            }
            results.extend(sums[..block.len()].iter().map(|sum| sum / self.radius));
        });
        results
    }
}

/// Removes from `vector` its part along the unit vector `along`, and returns that part's size.
#[inline(always)]
fn take_out(vector: &mut [f64], along: &[f64]) -> f64 {
    let part = dot(vector, along);
    add_scaled(vector, -part, along);
    part
}

/// The square roots of the weights, scaled so that their squares sum to one.
fn unit_root_weights(weights: &[f64]) -> Result<Vec<f64>> {
    check::finite("weights", weights)?;
    let [least, most] = extent(weights);
    check::that("weights", least, least >= 0.0, "zero or more")?;
    check::positive("the greatest weight", most)?;
    let total: f64 = weights.iter().map(|weight| weight / most).sum();
    Ok(weights.iter().map(|w| (w / most / total).sqrt()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(points: u32, low: f64, high: f64) -> Vec<f64> {
        let step = (high - low) / f64::from(points - 1);
        (0..points).map(|i| low + step * f64::from(i)).collect()
    }

    fn worst(found: &[f64], x: &[f64], truth: impl Fn(f64) -> f64) -> f64 {
        let errors = found.iter().zip(x).map(|(f, &x)| (f - truth(x)).abs());
        errors.max_by(f64::total_cmp).unwrap()
    }

    #[test]
    fn follows_the_slope_of_a_wave_at_high_orders_far_from_the_origin() {
        let (x, between) = (grid(5001, 1000.0, 1002.0), grid(777, 1000.0, 1002.0));
        for (order, rate) in [(16, 1.5), (60, 25.0), (200, 140.0)] {
            let wave = |x: f64| (rate * (x - 1001.0)).sin();
            let slope = |x: f64| rate * (rate * (x - 1001.0)).cos();
            let y: Vec<f64> = x.iter().map(|&x| wave(x)).collect();
            let fit = Polynomial::fit(&x, &y, &[1.0; 5001], order).unwrap();
            assert!(worst(&fit.slopes(&between), &between, slope) < 1e-8 * rate);
        }
    }

    #[test]
    fn a_weight_counts_as_repeats_of_a_point() {
        let (x, y) = ([0.0, 1.0, 2.0, 3.0], [1.0, 3.0, 2.0, 99.0]);
        let fit = Polynomial::fit(&x, &y, &[1.0, 2.0, 1.0, 0.0], 1).unwrap();
        // The regression line through (0, 1), (1, 3), (1, 3) and (2, 2).
        assert!(worst(&fit.slopes(&x), &x, |_| 0.5) < 1e-14);
    }

    #[test]
    fn refuses_an_order_that_the_points_do_not_determine() {
        let refusal = |x: &[f64], order| {
            Polynomial::fit(x, x, &vec![1.0; x.len()], order)
                .unwrap_err()
                .to_string()
        };
        assert!(refusal(&[0.0, 1.0, 1.0, 2.0, 2.0], 3).ends_with("at most 2"));
        assert!(refusal(&[7.0; 5], 1).ends_with("at most 0"));
        assert!(refusal(&grid(200, 0.0, 1.0), 150).contains("unevenly"));
        assert!(refusal(&[], 0).contains("too few points"));
    }
}
