//! A stretch of some minutes, in which the open-circuit voltage is a cubic in the charge.

use std::array::from_fn;
use std::ops::Range;

use fastica_numerics::interrupt::poll;
use fastica_numerics::vectorised;

use super::gram::Gram;
use crate::Trace;

/// The current, its three lags and the voltage.
pub const COLUMNS: usize = 5;
pub const VOLTAGE: usize = COLUMNS - 1;
/// The four resistances in ohms, and −1 for the voltage.
pub type Factors = [f64; COLUMNS];
/// Each sample lies in this many windows.
const OVERLAP: usize = 4;
/// A change in the first or last eighth of a window is not seen from both sides.
const EDGES_PER_WINDOW: usize = 8;
/// A window with fewer degrees of freedom says nothing of its own misfit.
const MIN_FREEDOM: f64 = 4.0;
/// The variance of a window may exceed that of the noise by this factor by chance.
const CHANCE_VARIANCE: f64 = 1.3;
/// A smooth misfit averages out like this many independent samples.
const INDEPENDENT_MISFITS: f64 = 8.0;

pub struct Window {
    pub samples: Range<usize>,
    /// The products of what the cubic leaves of each column.
    pub gram: Gram<COLUMNS>,
    /// The resistances that hold here.
    pub factors: Factors,
    /// The samples less the cubic's coefficients.
    freedom: f64,
    /// Whether it has both sides of a change. The mere tail of a response looks like any bend.
    sees_change: bool,
}

impl Window {
    /// Overlapping windows of `size` samples over all the `rows`; none if there are fewer.
    /// `changes` are the ascending intervals with a step or a pause.
    pub fn cover(
        trace: &Trace,
        size: usize,
        rows: &[[f64; COLUMNS]],
        weights: &[f64],
        changes: &[usize],
    ) -> Vec<Self> {
        let Some(slack) = rows.len().checked_sub(size) else {
            return Vec::new();
        };
        let hops = OVERLAP * slack / size + 1;
        let window = |k: usize| {
            let (first, margin) = (k * slack / hops, size / EDGES_PER_WINDOW);
            let from = if k == 0 { 0 } else { first + margin };
            let to = first + size - if k == hops { 0 } else { margin };
            let next = changes.get(changes.partition_point(|&i| i < from));
            let sees_change = next.is_some_and(|&i| i < to);
            Self::new(trace, first..first + size, rows, weights, sees_change)
        };
        (0..=hops).map(window).collect()
    }

    fn new(
        trace: &Trace,
        samples: Range<usize>,
        rows: &[[f64; COLUMNS]],
        weights: &[f64],
        sees_change: bool,
    ) -> Self {
        poll(samples.len());
        let (mut gram, powers) = (Gram::<9>::EMPTY, cubic(trace, &samples));
        let origin = rows[samples.start];
        vectorised!(for i in samples.clone() {
            let [a, b, c, d] = powers(i);
            let [e, f, g, h, v] = from_fn(|k| rows[i][k] - origin[k]);
            gram.observe([a, b, c, d, e, f, g, h, v], weights[i]);
        });
        Self {
            freedom: gram.0[0][0] - 4.0,
            gram: gram.beyond(),
            factors: [0.0; COLUMNS],
            samples,
            sees_change,
        }
    }

    pub fn centre(&self) -> usize {
        self.samples.start.midpoint(self.samples.end)
    }

    /// The variance of a sample around the cubic and the window's own response.
    pub fn scatter(&self) -> Option<f64> {
        (self.freedom > 0.0).then(|| self.gram.square(self.factors) / self.freedom)
    }

    /// The reciprocal of a sample's variance. A misfit beyond the noise is smooth, so that it
    /// averages out only as if the window had a few samples.
    pub fn weight(&self, factors: Factors, noise: f64) -> f64 {
        if self.freedom < MIN_FREEDOM || !self.sees_change {
            return 0.0;
        }
        let misfit = self.gram.square(factors) / self.freedom - CHANCE_VARIANCE * noise * noise;
        let variance =
            noise * noise + misfit.max(0.0) * (self.freedom / INDEPENDENT_MISFITS).max(1.0);
        (OVERLAP as f64 * variance).recip()
    }
}

/// The sum of the resistances.
pub fn total(factors: Factors) -> f64 {
    factors[..VOLTAGE].iter().sum()
}

/// The powers of a sample's charge, scaled to the window.
pub fn cubic<'a>(
    trace: &Trace<'a>,
    samples: &Range<usize>,
) -> impl Fn(usize) -> [f64; 4] + use<'a> {
    let charge = trace.charge;
    let (low, high) = (charge[samples.start], charge[samples.end - 1]);
    let scale = if high > low { 2.0 / (high - low) } else { 0.0 };
    move |i| {
        let x = (charge[i] - low) * scale - 1.0;
        [1.0, x, x * x, x * x * x]
    }
}
