//! One model of the two electrodes, for degradation modes and for capacity from partial charges.
//!
//! A [`HalfCell`] is the curve of one material, and an [`Electrode`] is one material or a blend of
//! two. `balance` turns two electrodes into the voltage of a cell. [`fit_checkup`] fits that to
//! slow curves, and [`fit_partial_charges`] to charges in the field.

mod balance;
mod checkup;
mod electrode;
mod field;
mod fitting;
mod half_cell;

use fastica_numerics::interrupt;
use rayon::prelude::*;

use crate::{Result, Workers, default_threads};
pub use balance::{AMOUNTS, Pair, Quantity};
pub use checkup::{CheckupFit, Settings, SlowCurve, fit_checkup};
pub use electrode::Electrode;
pub use field::{Charge, Chemistry, Log, PeriodFit, fit_partial_charges};
pub use half_cell::HalfCell;

/// Fewer fits than this are done sooner than threads can be started.
const WORTH_THREADS: usize = 3;

/// Fits each check-up by itself, so that no fit depends on which others there are.
pub fn fit_checkups(
    checkups: &[Vec<SlowCurve>],
    settings: Settings,
) -> Result<Vec<Result<CheckupFit>>> {
    in_parallel(checkups, |curves| fit_checkup(curves, settings))
}

fn in_parallel<T: Sync, U: Send>(tasks: &[T], job: impl Fn(&T) -> U + Sync) -> Result<Vec<U>> {
    let job = |task: &T| {
        interrupt::poll_now();
        job(task)
    };
    if tasks.len() < WORTH_THREADS {
        return Ok(tasks.iter().map(job).collect());
    }
    let workers = Workers::new(default_threads().min(tasks.len()))?;
    Ok(workers.run(|| tasks.par_iter().map(job).collect()))
}
