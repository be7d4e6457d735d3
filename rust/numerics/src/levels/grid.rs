//! An even grid of bins.

use crate::{Result, check};

/// Bin `k` covers `[start + k * step, start + (k + 1) * step)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grid {
    start: f64,
    step: f64,
    bins: usize,
}

impl Grid {
    /// The most bins a grid may have, so that a slip in the step cannot exhaust memory.
    pub const MAX_BINS: usize = 1 << 24;

    /// A grid of `bins` bins whose lowest edge is `start`.
    ///
    /// # Errors
    /// If there is no bin, there are too many, or floating point cannot tell their edges apart.
    pub fn new(start: f64, step: f64, bins: usize) -> Result<Self> {
        check::that("start", start, start.is_finite(), "finite")?;
        check::positive("step", step)?;
        check::at_least("bins", bins, 1)?;
        check::at_most(
            "bins",
            bins,
            Self::MAX_BINS,
            "use a wider step or a narrower range",
        )?;
        let reach = start.abs() + step * bins as f64;
        let distinct = step.is_normal() && step > reach * 1e-13;
        check::that(
            "step",
            step,
            distinct,
            "large enough, compared with start, to give distinct and finite edges",
        )?;
        Ok(Self { start, step, bins })
    }

    /// The lowest edge.
    pub fn start(self) -> f64 {
        self.start
    }

    /// The width of a bin.
    pub fn step(self) -> f64 {
        self.step
    }

    /// The number of bins.
    pub fn bins(self) -> usize {
        self.bins
    }

    /// The lower edge of bin `k`.
    pub fn edge(self, k: usize) -> f64 {
        self.start + k as f64 * self.step
    }
}
