//! Stopping a long computation.
//!
//! A caller runs its job under [`watch`], and long loops [`poll`]. A stop unwinds the stack, so no
//! signature changes for it, and no fallback can mistake it for a refusal and carry on.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The work between two questions to the watcher: a millisecond's or more.
const QUIET_WORK: usize = 1 << 20;
/// The turns of a loop between two questions.
const TURNS: usize = 1 << 16;

thread_local! {
    static WATCHER: Cell<Option<Box<dyn FnMut() -> bool>>> = const { Cell::new(None) };
    static WORK: Cell<usize> = const { Cell::new(0) };
}

struct Stopped;

/// Runs `job`, or gives `None` if `should_stop` says so at one of this thread's polls.
///
/// What a stopped job was changing is left half done.
pub fn watch<T>(should_stop: impl FnMut() -> bool + 'static, job: impl FnOnce() -> T) -> Option<T> {
    let outer = WATCHER.replace(Some(Box::new(should_stop)));
    let result = catch_unwind(AssertUnwindSafe(job));
    WATCHER.set(outer);
    match result {
        Ok(value) => Some(value),
        Err(cause) if cause.is::<Stopped>() => None,
        Err(panic) => resume_unwind(panic),
    }
}

/// Counts about so many operations of `work`, and may stop the job here. Takes a few nanoseconds.
#[inline]
pub fn poll(work: usize) {
    WORK.set(WORK.get().saturating_add(work));
    if WORK.get() >= QUIET_WORK {
        poll_now();
    }
}

/// [`poll`] for a loop whose every `turn` is too short for that.
#[inline(always)]
pub fn poll_at(turn: usize) {
    if turn % TURNS == TURNS - 1 {
        poll_now();
    }
}

/// [`poll`] for a thread that only waits, or between long stages.
#[cold]
pub fn poll_now() {
    WORK.set(0);
    // It is taken out meanwhile, since it may run any code, even another job.
    let mut watcher = WATCHER.take();
    let stop = watcher.as_mut().is_some_and(|should_stop| should_stop());
    WATCHER.set(watcher);
    if stop {
        resume_unwind(Box::new(Stopped));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_watcher_stops_its_own_job_alone() {
        let outer = || {
            assert_eq!(watch(|| false, || poll(QUIET_WORK)), Some(()));
            poll(QUIET_WORK);
            unreachable!();
        };
        assert_eq!(watch(|| true, outer), None::<()>);
        poll(QUIET_WORK);
    }

    #[test]
    #[should_panic(expected = "a bug")]
    fn a_panic_is_not_taken_for_a_stop() {
        watch(|| true, || panic!("a bug"));
    }
}
