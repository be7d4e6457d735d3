//! Degradation modes: the lithium and the capacity of each electrode, from slow curves.

mod balance;
mod electrode;

use fastica_numerics::{check, interrupt};
use rayon::prelude::*;

use crate::{Result, Workers, default_threads};
pub use electrode::Electrode;

/// Fewer curves than this are fitted sooner than threads can be started.
const WORTH_THREADS: usize = 4;

/// An amount of charge in ampere-hours.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Quantity {
    /// The best fit.
    pub value: f64,
    /// Its standard error; infinite if the curve does not determine it.
    pub error: f64,
}

/// The make-up of a cell that explains one curve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fit {
    /// The lithium in both electrodes.
    pub lithium: Quantity,
    /// The capacity of the negative electrode.
    pub negative: Quantity,
    /// The capacity of the positive electrode.
    pub positive: Quantity,
    /// The lithiation of the negative, then the positive electrode, at the lowest and the highest
    /// voltage of the curve.
    pub windows: [[f64; 2]; 2],
    /// Overpotential and hysteresis, in volts.
    pub offset: f64,
    /// The root mean square of the misfit over the whole charge, in volts.
    pub rmse: f64,
}

/// dQ/dV curves, end to end.
#[derive(Debug, Clone, Copy)]
pub struct Series<'a> {
    /// The centre of each curve's lowest bucket, in volts.
    pub start: &'a [f64],
    /// The width of each curve's buckets, in volts.
    pub step: &'a [f64],
    /// Curve `i` is `dqdv[offsets[i]..offsets[i + 1]]`.
    pub offsets: &'a [usize],
    /// Ampere-hours per volt, by ascending voltage.
    pub dqdv: &'a [f64],
}

/// Fits the electrodes to each curve by itself, so that no fit depends on which others there are.
pub fn fit_series(
    negative: &Electrode,
    positive: &Electrode,
    series: Series,
) -> Result<Vec<Result<Fit>>> {
    let Series {
        start,
        step,
        offsets,
        dqdv,
    } = series;
    check::same_length(["start", "step"], [start.len(), step.len()])?;
    let tiles = offsets.len() == start.len() + 1
        && offsets.is_sorted()
        && offsets.last() == Some(&dqdv.len());
    check::that("offsets", offsets.last(), tiles, "the curves' ends")?;
    let potentials = [negative, positive].map(|one| one.at(one.lithiation(0.5))[0]);
    let wanted = "below positive in potential (are they swapped?)";
    check::that(
        "negative",
        potentials,
        potentials[0] < potentials[1],
        wanted,
    )?;

    let fit = |i: usize| {
        interrupt::poll_now();
        let curve = &dqdv[offsets[i]..offsets[i + 1]];
        balance::fit([negative, positive], start[i], step[i], curve)
    };
    let curves = 0..start.len();
    if curves.len() < WORTH_THREADS {
        return Ok(curves.map(fit).collect());
    }
    let workers = Workers::new(default_threads().min(curves.len()))?;
    Ok(workers.run(|| curves.into_par_iter().map(fit).collect()))
}
