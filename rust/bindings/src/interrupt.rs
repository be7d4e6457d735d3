//! Long calls that Ctrl-C can stop.

use std::sync::atomic::AtomicBool;

use fastica_cycles::{Result, Workers};
use pyo3::prelude::*;

use crate::error::to_py;

/// Runs `job` on `workers` without the GIL. A signal raises the job's flag, and then its exception.
pub fn run_on<T: Send>(
    py: Python<'_>,
    workers: &Workers,
    job: impl FnOnce(&AtomicBool) -> Result<T> + Send,
) -> PyResult<T> {
    let mut signal = Ok(());
    let result = py.detach(|| {
        workers.run(job, || {
            signal = Python::attach(|py| py.check_signals());
            signal.is_err()
        })
    });
    signal?;
    result.map_err(to_py)
}
