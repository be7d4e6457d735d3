//! Points from which the analysis of a cell can go on later, when rows have been added.
//!
//! A snapshot holds no rows. It names the row to go on from, and the caller reads that row and
//! the later ones again.

use fastica_numerics::vector::extent;
use fastica_numerics::vectorised;
use serde::{Deserialize, Serialize};

use super::cell_state::History;
use crate::records::Sample;
use crate::segment::DATES;

/// What orders the rows of a log: the cycle, or 0 if the time is a date, and then the time.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Position(pub i64, pub f64);

impl Default for Position {
    /// Before every row.
    fn default() -> Self {
        Self(i64::MIN, f64::NEG_INFINITY)
    }
}

impl Position {
    pub(super) fn new(cycle: Option<i64>, time: f64) -> Self {
        Self(cycle.filter(|_| time < DATES.start).unwrap_or(0), time)
    }

    /// The position of the latest of some `times` in one cycle.
    pub(super) fn latest(cycle: Option<i64>, times: &[f64]) -> Self {
        match vectorised!(extent(times))[1] {
            f64::NEG_INFINITY => Self::default(),
            time => Self::new(cycle, time),
        }
    }

    pub(super) fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }
}

/// The first row of a window.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Start {
    /// The number of the cell's rows before it.
    pub row: usize,
    /// No earlier row has this position.
    pub position: Position,
    /// Rows after this position had no effect on what came before the window.
    pub horizon: Position,
    pub(super) previous: Sample,
}

/// The state of a cell at the start of a window.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Snapshot {
    /// Where the analysis goes on.
    pub start: Start,
    pub(super) history: History,
}

impl Snapshot {
    /// The number of the cell's segments before it.
    pub fn segments(&self) -> i64 {
        self.history.curves
    }

    /// The snapshot as bytes, which only the same release can read.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a snapshot holds only numbers and lists")
    }

    /// Undoes [`Snapshot::to_bytes`]. `None` if the bytes are not a snapshot.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}

/// Whether to keep the snapshot of a `window` once the cell has had `windows` in all.
///
/// Snapshots get sparser with age, so their number grows with the logarithm of the cell's life.
/// Late rows still redo at most a few times the windows that follow them.
pub(super) fn is_kept(window: u64, windows: u64) -> bool {
    window > 0 && windows - window <= 2 << window.trailing_zeros()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_snapshots_are_kept_and_one_is_near_every_window() {
        for windows in 2..600 {
            let kept: Vec<u64> = (0..windows).filter(|&k| is_kept(k, windows)).collect();
            assert!(kept.len() <= 1 + windows.ilog2() as usize);
            assert_eq!(kept.last(), Some(&(windows - 1)));
            for late in 0..windows {
                let from = kept.iter().rfind(|&&k| k <= late).unwrap_or(&0);
                assert!(windows - from <= 4 * (windows - late));
            }
        }
    }
}
