//! The samples of a fit: checked, sorted, with ties pooled, and with the scales that free it of units.

use std::borrow::Cow;

use super::out_of_range;
use crate::{Result, check};

/// At least two samples, with `x` strictly ascending and every weight positive.
pub(super) struct Samples<'a> {
    pub x: Cow<'a, [f64]>,
    pub y: Cow<'a, [f64]>,
    weights: Option<Cow<'a, [f64]>>,
    pub span: f64,
    pub y_offset: f64,
    pub y_scale: f64,
    pub total_weight: f64,
}

/// A sample in units where `x` spans one, `y` lies within ±1 and the weights sum to one.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Scaled {
    /// The distance from the sample before; zero for the first.
    pub gap: f64,
    pub y: f64,
    pub weight: f64,
}

impl<'a> Samples<'a> {
    pub fn new(x: &'a [f64], y: &'a [f64], weights: Option<&'a [f64]>) -> Result<Self> {
        check::same_length(["x", "y"], [x.len(), y.len()])?;
        check::finite("x", x)?;
        check::finite("y", y)?;
        let mut ready = (x.iter().zip(x.iter().skip(1))).fold(true, |all, (a, b)| all & (a < b));
        if let Some(weights) = weights {
            check::same_length(["x", "weights"], [x.len(), weights.len()])?;
            check::finite("weights", weights)?;
            let (least, _) = range(weights);
            check::that("weights", least, least >= 0.0, "zero or more")?;
            ready &= least > 0.0;
        }
        let (x, y, weights): (Cow<[f64]>, Cow<[f64]>, _) = if ready {
            (x.into(), y.into(), weights.map(Cow::from))
        } else {
            let [x, y, weights] = sort_and_pool(x, y, weights);
            (x.into(), y.into(), Some(weights.into()))
        };
        check::at_least("distinct x with any weight", x.len(), 2)?;

        let span = x[x.len() - 1] - x[0];
        let (low, high) = range(&y);
        let y_scale = if low < high { high - low } else { 1.0 };
        let total_weight = weights.as_ref().map_or(x.len() as f64, |w| w.iter().sum());
        let scales = [y_scale, total_weight, span.powi(3) * total_weight];
        if !scales.iter().all(|scale| scale.is_normal()) {
            return Err(out_of_range());
        }
        Ok(Self {
            x,
            y,
            weights,
            span,
            y_offset: low.midpoint(high),
            y_scale,
            total_weight,
        })
    }

    /// The samples in order, free of units.
    #[inline(always)]
    pub fn scaled(&self) -> impl Iterator<Item = Scaled> {
        let [per_x, per_y, per_weight] =
            [self.span, self.y_scale, self.total_weight].map(f64::recip);
        let (weights, offset) = (self.weights.as_deref(), self.y_offset);
        let mut before = self.x[0];
        (self.x.iter().zip(&*self.y).enumerate()).map(move |(i, (&x, &y))| Scaled {
            gap: (x - std::mem::replace(&mut before, x)) * per_x,
            y: (y - offset) * per_y,
            weight: weights.map_or(per_weight, |weights| weights[i] * per_weight),
        })
    }
}

fn range(values: &[f64]) -> (f64, f64) {
    values
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &v| {
            (low.min(v), high.max(v))
        })
}

/// Samples that share an `x` act as one, at their weighted mean and with the sum of their weights.
fn sort_and_pool(x: &[f64], y: &[f64], weights: Option<&[f64]>) -> [Vec<f64>; 3] {
    let mut rows: Vec<[f64; 3]> = (0..x.len())
        .map(|i| [x[i], y[i], weights.map_or(1.0, |weights| weights[i])])
        .filter(|&[_, _, weight]| weight > 0.0)
        .collect();
    rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
    rows.dedup_by(|&mut [x, y, weight], [pool_x, mean, total]| {
        if x == *pool_x {
            *total += weight;
            *mean += (y - *mean) * (weight / *total);
        }
        x == *pool_x
    });
    [0, 1, 2].map(|column| rows.iter().map(|row| row[column]).collect())
}
