//! Long calls that Ctrl-C can stop.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use fastica_numerics::interrupt::watch;
use pyo3::prelude::*;

use crate::error::to_py;

/// A look at the signals takes the GIL, for which another thread may keep us waiting 5 ms.
const LOOK_EVERY: Duration = Duration::from_millis(100);

/// Runs `job` without the GIL. A signal whose handler raises stops it.
pub fn run<T: Send, E: std::error::Error + Send>(
    py: Python<'_>,
    job: impl FnOnce() -> Result<T, E> + Send,
) -> PyResult<T> {
    let result = py.detach(|| {
        let raised = Rc::new(Cell::new(None));
        let (signal, mut looked) = (Rc::clone(&raised), Instant::now());
        let should_stop = move || {
            if looked.elapsed() < LOOK_EVERY {
                return false;
            }
            let error = pending_signal();
            looked = Instant::now();
            let stop = error.is_some();
            signal.set(error);
            stop
        };
        watch(should_stop, job).ok_or_else(|| raised.take().expect("only a signal stops it"))
    })?;
    result.map_err(to_py)
}

/// Runs Python's signal handlers, and returns what they raised.
fn pending_signal() -> Option<PyErr> {
    Python::try_attach(|py| py.check_signals().err()).flatten()
}
