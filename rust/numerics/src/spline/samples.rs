//! The samples of a fit: checked, sorted, pooled where tied, and freed of units.

use std::borrow::Cow;

use super::out_of_range;
use crate::interrupt::{poll, poll_at};
use crate::vector::extent;
use crate::{Result, check, vectorised};

/// At least two samples, with `x` strictly ascending and every weight positive.
pub(super) struct Samples<'a> {
    pub x: Cow<'a, [f64]>,
    pub y: Cow<'a, [f64]>,
    weights: Option<Cow<'a, [f64]>>,
    pub span: f64,
    pub y_offset: f64,
    pub y_scale: f64,
    total_weight: f64,
}

/// A sample in units where `x` spans one, `y` lies within ±1 and the weights sum to one.
#[derive(Debug, Clone, Copy)]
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
        let mut ready = vectorised!(rises(x));
        if let Some(weights) = weights {
            check::same_length(["x", "weights"], [x.len(), weights.len()])?;
            check::finite("weights", weights)?;
            let [least, _] = vectorised!(extent(weights));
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
        let [low, high] = vectorised!(extent(&y));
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

    /// The `λ` whose bandwidth is the whole span.
    pub fn unit_lambda(&self) -> f64 {
        self.span.powi(3) * self.total_weight
    }

    /// Gives the sample at any index, free of units.
    #[inline(always)]
    pub fn scaled(&self) -> impl Fn(usize) -> Scaled + Copy {
        let (x, y, weights) = (&*self.x, &*self.y, self.weights.as_deref());
        let (per_x, per_y, offset) = (self.span.recip(), self.y_scale.recip(), self.y_offset);
        let per_weight = self.total_weight.recip();
        #[inline(always)]
        move |i| Scaled {
            gap: (x[i] - x[i.saturating_sub(1)]) * per_x,
            y: (y[i] - offset) * per_y,
            weight: weights.map_or(per_weight, |weights| weights[i] * per_weight),
        }
    }
}

/// Whether `x` rises strictly. No early exit, so that it vectorises.
#[inline(always)]
fn rises(x: &[f64]) -> bool {
    let mut rises = true;
    for i in 1..x.len() {
        rises &= x[i - 1] < x[i];
    }
    rises
}

/// Samples that fraction an `x` act as one, at their weighted mean and with the sum of their weights.
fn sort_and_pool(x: &[f64], y: &[f64], weights: Option<&[f64]>) -> [Vec<f64>; 3] {
    let mut rows = Vec::with_capacity(x.len());
    for i in 0..x.len() {
        poll_at(i);
        let weight = weights.map_or(1.0, |weights| weights[i]);
        rows.extend((weight > 0.0).then_some([x[i], y[i], weight]));
    }
    let mut comparisons = 0;
    rows.sort_by(|a, b| {
        comparisons += 1;
        poll_at(comparisons);
        a[0].total_cmp(&b[0])
    });
    rows.dedup_by(|&mut [x, y, weight], [pool_x, mean, total]| {
        if x == *pool_x {
            *total += weight;
            *mean += (y - *mean) * (weight / *total);
        }
        x == *pool_x
    });
    [0, 1, 2].map(|column| {
        poll(rows.len());
        rows.iter().map(|row| row[column]).collect()
    })
}
