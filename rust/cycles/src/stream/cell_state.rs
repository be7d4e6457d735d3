//! What depends on a cell's earlier segments: segment numbers, derived cycles and peak tracks.

use serde::{Deserialize, Serialize};

use super::cycle_rows::{AsLogged, CycleRows, Window};
use super::results::{CurveResult, SegmentResult};
use super::snapshot::{Position, Snapshot, Start, is_kept};
use crate::audit::EarlierSegments;
use crate::segment::{DATES, Segment};
use crate::track::Tracker;
use crate::{Analysed, Error, Fault};

/// The state of a cell between batches.
#[derive(Debug, Default)]
pub struct CellState {
    pub waiting: Vec<CycleRows<'static>>,
    pub snapshots: Vec<Snapshot>,
    history: History,
}

/// What a cell's earlier windows have left behind.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct History {
    windows: u64,
    /// The latest of their rows, and of the rows that they depend on.
    end: Position,
    horizon: Position,
    tracker: Tracker,
    /// The segments so far that gave a curve.
    pub curves: i64,
    earlier: EarlierSegments,
    derived_cycle: i64,
    /// Whether the derived cycle has had its charge, and its discharge.
    has_direction: [bool; 2],
    /// The lowest cycle that was logged so far, and the last.
    logged: Option<[i64; 2]>,
    last_start: f64,
}

impl CellState {
    /// The state at the last of a cell's `snapshots`.
    pub fn resumed(snapshots: Vec<Snapshot>) -> Self {
        let history = snapshots.last().map(|last| last.history.clone());
        Self {
            waiting: Vec::new(),
            snapshots,
            history: history.unwrap_or_default(),
        }
    }

    /// Numbers the segments in the `windows` of the cell's next cycles, and tracks their peaks.
    pub fn add(&mut self, windows: Vec<Vec<Window>>) -> Vec<SegmentResult> {
        let count = self.history.windows + windows.iter().flatten().count() as u64;
        let mut results =
            Vec::with_capacity(windows.iter().flatten().map(|its| its.segments.len()).sum());
        for window in windows.into_iter().flatten() {
            if let Some(bounds) = &window.bounds {
                if let Some(start) = bounds
                    .start
                    .filter(|_| is_kept(self.history.windows, count))
                {
                    self.take_snapshot(start);
                }
                self.history.end = self.history.end.max(bounds.end);
                self.history.horizon = self.history.horizon.max(bounds.horizon);
            }
            self.history.add(window, &mut results);
        }
        let last = self.snapshots.pop();
        self.snapshots
            .retain(|snapshot| is_kept(snapshot.history.windows, count));
        self.snapshots.extend(last);
        results
    }

    fn take_snapshot(&mut self, mut start: Start) {
        let is_new = self
            .snapshots
            .last()
            .is_none_or(|last| last.start.row < start.row);
        if is_new && start.position > self.history.end {
            start.horizon = start.horizon.max(self.history.horizon);
            self.snapshots.push(Snapshot {
                start,
                history: self.history.clone(),
            });
        }
    }
}

impl History {
    fn add(&mut self, window: Window, results: &mut Vec<SegmentResult>) {
        let Window {
            cycle,
            segments,
            other_faults,
            ..
        } = window;
        self.windows += 1;
        let first = results.len();
        for (segment, as_logged) in segments {
            self.add_segment(segment, as_logged, cycle, results);
        }
        results.extend(other_faults.map(|(row, faults)| SegmentResult {
            cycle,
            row,
            time: f64::NAN,
            as_logged: AsLogged::default(),
            faults,
            outcome: None,
            totals: None,
        }));
        let order_faults: Vec<SegmentResult> = results[first..]
            .iter()
            .filter_map(|result| self.order_fault(result, cycle))
            .collect();
        results.extend(order_faults);
        results[first..].sort_by_key(|result| result.row);
    }

    /// A fault if `result` has an earlier cycle or date than the segment before it.
    fn order_fault(
        &mut self,
        result: &SegmentResult,
        logged: Option<i64>,
    ) -> Option<SegmentResult> {
        result.with_curve()?;
        let mut fault = None;
        if (DATES.start..self.last_start).contains(&result.time) {
            fault = Some(Fault::EarlierDate);
        }
        self.last_start = result.time;
        if let Some(cycle) = logged {
            let [lowest, last] = self.logged.unwrap_or([cycle; 2]);
            if (lowest..last).contains(&cycle) {
                fault = Some(Fault::CycleRestart);
            }
            self.logged = Some([lowest.min(cycle), cycle]);
        }
        Some(result.note(fault?))
    }

    /// Adds the result of a segment, after any fault of the earlier ones that it reveals.
    fn add_segment(
        &mut self,
        segment: Segment<Box<Analysed>>,
        as_logged: AsLogged,
        cycle: Option<i64>,
        results: &mut Vec<SegmentResult>,
    ) {
        let Segment {
            rows,
            direction,
            start_time,
            totals,
            conditions,
            faults,
            outcome,
            ..
        } = segment;
        let mut earlier_fault = None;
        let outcome = outcome.and_then(|mut analysed| {
            earlier_fault = self.earlier.audit(direction, &totals, &mut analysed)?;
            Ok(analysed)
        });
        // A cycle is a charge and a discharge, in either order; a very small segment does not start one.
        if !matches!(
            outcome,
            Err(Error::Negligible(_) | Error::TooShort(_) | Error::OnlyHold(_))
        ) {
            if self.has_direction[direction as usize] {
                (self.derived_cycle, self.has_direction) = (self.derived_cycle + 1, [false; 2]);
            }
            self.has_direction[direction as usize] = true;
        }
        let outcome = outcome.map(|analysed| {
            let range = analysed.curve.dqdv.len() as f64 * analysed.curve.step;
            let tracks = self.tracker.assign(direction, &analysed.peaks, range);
            self.curves += 1;
            CurveResult {
                number: self.curves - 1,
                conditions,
                tracks,
                analysed,
            }
        });
        let cycle = cycle.or(Some(self.derived_cycle));
        let result = SegmentResult {
            cycle,
            row: rows.start,
            time: start_time,
            as_logged,
            faults,
            totals: (!matches!(outcome, Err(Error::Negligible(_)))).then_some(totals),
            outcome: Some((direction, outcome)),
        };
        results.extend(earlier_fault.map(|fault| result.note(fault)));
        results.push(result);
    }
}
