//! What must be decided in a cell's own order: numbers, derived cycles and peak tracks.

use super::batch::{Entry, Kept};
use super::block::{Block, Found};
use crate::segment::Segment;
use crate::track::Tracker;
use crate::{Analysed, Error, Fault};

/// A segment under this fraction of the cell's largest so far is not a charge or discharge.
const NEGLIGIBLE: f64 = 1e-3;
/// A time from this many seconds on is a date: no clock that restarts would restart there.
const FIRST_DATE: f64 = 5e8;

/// All that is remembered of a cell between batches.
#[derive(Debug, Default)]
pub struct Cell {
    pub waiting: Vec<Block<'static>>,
    tracker: Tracker,
    /// The segments so far that gave a curve.
    count: i64,
    largest: f64,
    derived_cycle: i64,
    /// Whether the derived cycle has had its charge, and its discharge.
    halves: [bool; 2],
    /// The lowest cycle that was logged so far, and the last.
    logged: Option<[i64; 2]>,
    last_start: f64,
}

impl Cell {
    /// Turns what the cell's next block gave into entries of the tables.
    pub fn take_in(&mut self, found: Found) -> Vec<Entry> {
        self.waiting.extend(found.waiting);
        let mut entries: Vec<Entry> = found
            .segments
            .into_iter()
            .map(|segment| self.entry(segment, found.cycle))
            .collect();
        let stray = |(row, faults)| Entry {
            cycle: found.cycle,
            row,
            time: f64::NAN,
            faults,
            outcome: None,
        };
        entries.extend(found.strays.into_iter().map(stray));
        let disorders: Vec<Entry> = entries
            .iter()
            .filter_map(|entry| self.disorder(entry, found.cycle))
            .collect();
        entries.extend(disorders);
        entries.sort_by_key(|entry| entry.row);
        entries
    }

    /// A note if `entry` takes the cell's life back to an earlier cycle or date.
    fn disorder(&mut self, entry: &Entry, logged: Option<i64>) -> Option<Entry> {
        entry.kept()?;
        let mut fault = None;
        if (FIRST_DATE..self.last_start).contains(&entry.time) {
            fault = Some(Fault::EarlierDate);
        }
        self.last_start = entry.time;
        if let Some(cycle) = logged {
            let [lowest, last] = self.logged.unwrap_or([cycle; 2]);
            if (lowest..last).contains(&cycle) {
                fault = Some(Fault::CycleRestart);
            }
            self.logged = Some([lowest.min(cycle), cycle]);
        }
        Some(Entry {
            faults: [(fault?, 1)].into(),
            outcome: None,
            ..*entry
        })
    }

    fn entry(&mut self, segment: Segment<Analysed>, cycle: Option<i64>) -> Entry {
        let Segment {
            rows,
            direction,
            start_time,
            held,
            faults,
            outcome,
            ..
        } = segment;
        let outcome = outcome.and_then(|analysed| {
            let charge = analysed.capacity + held;
            self.largest = self.largest.max(charge);
            if charge < NEGLIGIBLE * self.largest {
                Err(Error::Negligible(charge))
            } else {
                Ok(analysed)
            }
        });
        // A cycle is a charge and a discharge, in either order; a sliver starts none.
        if !matches!(
            outcome,
            Err(Error::Negligible(_) | Error::TooShort(_) | Error::OnlyHold(_))
        ) {
            if self.halves[direction as usize] {
                (self.derived_cycle, self.halves) = (self.derived_cycle + 1, [false; 2]);
            }
            self.halves[direction as usize] = true;
        }
        let outcome = outcome.map(|analysed| {
            let range = analysed.curve.dqdv.len() as f64 * analysed.curve.step;
            let tracks = self.tracker.assign(direction, &analysed.peaks, range);
            self.count += 1;
            Kept {
                number: self.count - 1,
                held,
                tracks,
                analysed,
            }
        });
        let cycle = cycle.or(Some(self.derived_cycle));
        Entry {
            cycle,
            row: rows.start,
            time: start_time,
            faults,
            outcome: Some((direction, outcome)),
        }
    }
}
