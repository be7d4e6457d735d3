//! What depends on a cell's earlier segments: segment numbers, derived cycles and peak tracks.

use super::cycle_rows::{CycleResults, CycleRows};
use super::results::{CurveResult, SegmentResult};
use crate::segment::{DATES, Segment};
use crate::track::Tracker;
use crate::{Analysed, Error, Fault};

/// A segment under this fraction of the cell's largest so far is not a charge or discharge.
const NEGLIGIBLE: f64 = 1e-3;

/// The state of a cell between batches.
#[derive(Debug, Default)]
pub struct CellState {
    pub waiting: Vec<CycleRows<'static>>,
    tracker: Tracker,
    /// The segments so far that gave a curve.
    curves: i64,
    /// The largest charge of a segment so far, in Ah.
    largest: f64,
    derived_cycle: i64,
    /// Whether the derived cycle has had its charge, and its discharge.
    has_direction: [bool; 2],
    /// The lowest cycle that was logged so far, and the last.
    logged: Option<[i64; 2]>,
    last_start: f64,
}

impl CellState {
    /// Numbers the segments of the cell's next cycle, and tracks their peaks.
    pub fn add_cycle(&mut self, analysed_cycle: CycleResults) -> Vec<SegmentResult> {
        self.waiting.extend(analysed_cycle.waiting);
        let mut results: Vec<SegmentResult> = analysed_cycle
            .segments
            .into_iter()
            .map(|segment| self.result_of(segment, analysed_cycle.cycle))
            .collect();
        let outside_segments = |(row, faults)| SegmentResult {
            cycle: analysed_cycle.cycle,
            row,
            time: f64::NAN,
            faults,
            outcome: None,
            totals: None,
        };
        results.extend(
            analysed_cycle
                .other_faults
                .into_iter()
                .map(outside_segments),
        );
        let order_faults: Vec<SegmentResult> = results
            .iter()
            .filter_map(|result| self.order_fault(result, analysed_cycle.cycle))
            .collect();
        results.extend(order_faults);
        results.sort_by_key(|result| result.row);
        results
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
        Some(SegmentResult {
            faults: [(fault?, 1)].into(),
            outcome: None,
            totals: None,
            ..*result
        })
    }

    fn result_of(&mut self, segment: Segment<Analysed>, cycle: Option<i64>) -> SegmentResult {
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
        let outcome = outcome.and_then(|analysed| {
            let charge = analysed.capacity + totals.held;
            self.largest = self.largest.max(charge);
            if charge < NEGLIGIBLE * self.largest {
                Err(Error::Negligible(charge))
            } else {
                Ok(analysed)
            }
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
        SegmentResult {
            cycle,
            row: rows.start,
            time: start_time,
            faults,
            totals: (!matches!(outcome, Err(Error::Negligible(_)))).then_some(totals),
            outcome: Some((direction, outcome)),
        }
    }
}
