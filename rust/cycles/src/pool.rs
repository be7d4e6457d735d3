//! The threads of a batch.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use fastica_numerics::{check, interrupt, scratch};
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

const MAX_THREADS: usize = 1024;
const POLL_EVERY: Duration = Duration::from_millis(50);

/// The cores that this process may use.
pub fn default_threads() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// A pool of threads that belongs to one analysis. Rayon's global pool would hang in a forked
/// child, which inherits the pool but not its threads.
#[derive(Debug)]
pub struct Workers {
    pool: ThreadPool,
    /// What each thread's polls ask.
    stopped: Arc<AtomicBool>,
}

impl Workers {
    /// Starts `threads` threads.
    pub fn new(threads: usize) -> Result<Self> {
        check::that(
            "threads",
            threads,
            (1..=MAX_THREADS).contains(&threads),
            "from 1 to 1024",
        )?;
        let stopped = Arc::new(AtomicBool::new(false));
        let spawn = |worker: ThreadBuilder| {
            let stopped = Arc::clone(&stopped);
            let is_stopped = move || stopped.load(Ordering::Relaxed);
            thread::Builder::new()
                .name(format!("fastica-{}", worker.index()))
                .spawn(move || interrupt::watch(is_stopped, || scratch::reuses(|| worker.run())))
                .map(drop)
        };
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .spawn_handler(spawn)
            .build();
        let failed = |error| {
            Error::Settings(format!(
                "cannot start {threads} threads ({error}); ask for fewer"
            ))
        };
        Ok(Self {
            pool: pool.map_err(failed)?,
            stopped,
        })
    }

    /// Runs `job` on the pool. If this thread is [interrupted](interrupt) meanwhile, so is the
    /// job, and the pool is of no further use.
    pub fn run<T: Send>(&self, job: impl FnOnce() -> T + Send) -> T {
        let (sender, receiver) = channel();
        let result = self.pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(job())));
            let _guard = RaisedByUnwinding(&self.stopped);
            loop {
                match receiver.recv_timeout(POLL_EVERY) {
                    Err(RecvTimeoutError::Timeout) => interrupt::poll_now(),
                    finished => break finished,
                }
            }
        });
        result.expect("a job that panics is resumed by the scope")
    }
}

struct RaisedByUnwinding<'a>(&'a AtomicBool);

impl Drop for RaisedByUnwinding<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stop_reaches_every_thread_of_the_pool() {
        let endless = || loop {
            interrupt::poll(1);
        };
        let workers = Workers::new(3).unwrap();
        let job = || workers.run(|| rayon::join(endless, || rayon::join(endless, endless)));
        assert!(interrupt::watch(|| true, job).is_none());
    }
}
