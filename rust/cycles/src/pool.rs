//! The threads of a batch.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use fastica_numerics::check;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

const MAX_THREADS: usize = 1024;
const POLL_EVERY: Duration = Duration::from_millis(50);

/// The cores that this process may use.
pub fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A pool of threads that belongs to one analysis. Rayon's global pool would hang in a forked
/// child, which inherits the pool but not its threads.
#[derive(Debug)]
pub struct Workers(ThreadPool);

impl Workers {
    /// Starts `threads` threads.
    pub fn new(threads: usize) -> Result<Self> {
        check::that(
            "threads",
            threads,
            (1..=MAX_THREADS).contains(&threads),
            "from 1 to 1024",
        )?;
        let builder = ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|k| format!("fastica-{k}"));
        let failed = |error| {
            Error::Settings(format!(
                "cannot start {threads} threads ({error}); ask for fewer"
            ))
        };
        builder.build().map(Self).map_err(failed)
    }

    /// Runs `job` on the pool. Meanwhile this thread asks `should_stop` now and then, and raises
    /// the job's flag once it says so.
    pub fn run<T: Send>(
        &self,
        job: impl FnOnce(&AtomicBool) -> T + Send,
        mut should_stop: impl FnMut() -> bool,
    ) -> T {
        let stop = AtomicBool::new(false);
        let (sender, receiver) = channel();
        let result = self.0.in_place_scope(|scope| {
            let stop = &stop;
            scope.spawn(move |_| drop(sender.send(job(stop))));
            loop {
                match receiver.recv_timeout(POLL_EVERY) {
                    Err(RecvTimeoutError::Timeout) => stop.store(
                        stop.load(Ordering::Relaxed) || should_stop(),
                        Ordering::Relaxed,
                    ),
                    finished => break finished,
                }
            }
        });
        result.expect("a job that panics is resumed by the scope")
    }
}
