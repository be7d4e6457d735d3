//! The uncertainty of fitted parameters, and of quantities derived from them.

use super::Bounds;
use super::normal::NormalEquations;
use crate::vector::{add_scaled, dot};

/// A parameter whose effect the others mimic to within the root of this is not determined.
const RANK_TOLERANCE: f64 = 1e-12;

/// The covariance s² (JᵀJ)⁻¹, where s² is the cost per degree of freedom.
///
/// It is held as a pivoted Cholesky factor, so a singular JᵀJ spoils only the directions that the
/// data do not determine. Those have an infinite standard error.
#[derive(Debug, Clone)]
pub struct Covariance {
    /// What scales each column of the Jacobian to unit length; zero for a fixed parameter.
    scales: Vec<f64>,
    /// Each pivot, with its column of the factor.
    factor: Vec<(usize, Vec<f64>)>,
    residual_variance: f64,
}

impl Covariance {
    pub(super) fn new(
        normal: &NormalEquations,
        bounds: &[Bounds],
        cost: f64,
        residual_count: usize,
    ) -> Self {
        let size = bounds.len();
        let scale = |(j, [low, high]): (usize, &Bounds)| match low < high {
            true => normal.curvature(j, j).max(f64::MIN_POSITIVE).sqrt().recip(),
            false => 0.0,
        };
        let scales: Vec<f64> = bounds.iter().enumerate().map(scale).collect();
        let scaled = |i: usize, j: usize| normal.curvature(i, j) * scales[i] * scales[j];
        let mut rest: Vec<Vec<f64>> = (0..size)
            .map(|i| (0..size).map(|j| scaled(i, j)).collect())
            .collect();
        let mut factor = Vec::new();
        while let Some(pivot) = (0..size)
            .filter(|&j| rest[j][j] > RANK_TOLERANCE)
            .max_by(|&i, &j| rest[i][i].total_cmp(&rest[j][j]))
        {
            let root = rest[pivot][pivot].sqrt();
            let column: Vec<f64> = rest[pivot].iter().map(|entry| entry / root).collect();
            for (row, entry) in rest.iter_mut().zip(&column) {
                add_scaled(row, -entry, &column);
            }
            factor.push((pivot, column));
        }
        let residual_variance = match residual_count.saturating_sub(factor.len()) {
            0 => f64::INFINITY,
            freedom => cost / freedom as f64,
        };
        Self {
            scales,
            factor,
            residual_variance,
        }
    }

    /// The standard error of a quantity with this `gradient` by the parameters.
    ///
    /// It is infinite if the quantity changes along a direction that is not determined.
    ///
    /// # Panics
    /// Unless `gradient` has one entry for each parameter.
    pub fn standard_error(&self, gradient: &[f64]) -> f64 {
        assert_eq!(gradient.len(), self.scales.len());
        let scaled = gradient.iter().zip(&self.scales);
        let mut rest: Vec<f64> = scaled.map(|(entry, scale)| entry * scale).collect();
        let mut variance = 0.0;
        for (pivot, column) in &self.factor {
            let part = rest[*pivot] / column[*pivot];
            add_scaled(&mut rest, -part, column);
            variance += part * part;
        }
        if dot(&rest, &rest) > RANK_TOLERANCE * variance {
            f64::INFINITY
        } else if variance == 0.0 {
            0.0
        } else {
            (variance * self.residual_variance).sqrt()
        }
    }
}
