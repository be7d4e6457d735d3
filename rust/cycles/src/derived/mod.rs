//! What is derived from finished dQ/dV curves: a common voltage grid, and the peaks of dV/dQ.

mod dva;
mod grid;

pub use dva::{DvPeak, DvTracker, dv_peaks};
pub use grid::{Grid, GridValues};

use crate::Direction;

/// A dQ/dV curve as the result tables store it. It has at least one bucket.
#[derive(Debug, Clone, Copy)]
pub struct StoredCurve<'a> {
    /// The centre of the lowest bucket, in volts.
    pub start: f64,
    /// The width of a bucket, in volts.
    pub step: f64,
    /// Ampere-hours per volt, by ascending voltage.
    pub dqdv: &'a [f64],
    /// Charge or discharge.
    pub direction: Direction,
}

/// The running integral of a curve. Positions are in buckets, from the centre of the first.
struct Integral<'a> {
    curve: StoredCurve<'a>,
    /// Ampere-hours below each edge of a bucket.
    at_edges: Vec<f64>,
}

impl<'a> Integral<'a> {
    fn of(curve: StoredCurve<'a>) -> Self {
        let mut at_edges = vec![0.0; curve.dqdv.len() + 1];
        for (k, value) in curve.dqdv.iter().enumerate() {
            at_edges[k + 1] = at_edges[k] + value * curve.step;
        }
        Self { curve, at_edges }
    }

    fn total(&self) -> f64 {
        self.at_edges[self.curve.dqdv.len()]
    }

    /// The charge at lower voltages than `position`.
    #[inline]
    fn below(&self, position: f64) -> f64 {
        let buckets = self.curve.dqdv.len();
        let edge = (position + 0.5).clamp(0.0, buckets as f64);
        let k = (edge as usize).min(buckets - 1);
        let (part, dqdv) = (edge - k as f64, self.curve.dqdv);
        // The curve slopes within a bucket, though never down to below zero.
        let slope = 0.5 * (dqdv[(k + 1).min(buckets - 1)] - dqdv[k.saturating_sub(1)]);
        let slope = slope.min(2.0 * dqdv[k]).max(-2.0 * dqdv[k]);
        self.at_edges[k] + part * (dqdv[k] - 0.5 * slope * (1.0 - part)) * self.curve.step
    }

    /// The charge that had passed when the voltage reached `position`.
    #[inline]
    fn passed(&self, position: f64) -> f64 {
        match self.curve.direction {
            Direction::Charge => self.below(position),
            Direction::Discharge => self.total() - self.below(position),
        }
    }
}
