//! The results of one batch of rows.

use super::Snapshot;
use super::cycle_rows::AsLogged;
use crate::segment::{Conditions, Totals};
use crate::{Analysed, Direction, Fault, Faults, Result};

/// Roughly the bytes of a row in a table, without its curve.
const ROW_BYTES: usize = 200;

/// The segments that a batch of rows completed, by cell and time.
#[derive(Debug, Default)]
pub struct BatchResults {
    pub(crate) by_cell: Vec<(u32, Vec<SegmentResult>)>,
    /// Of each cell that ended and has any, from the oldest.
    pub snapshots: Vec<(u32, Vec<Snapshot>)>,
}

/// The result of one segment, or a group of faults in rows that belong to no segment.
#[derive(Debug)]
pub(crate) struct SegmentResult {
    pub cycle: Option<i64>,
    /// Its first row among the cell's records.
    pub row: usize,
    pub time: f64,
    pub as_logged: AsLogged,
    pub faults: Faults,
    pub outcome: Option<(Direction, Result<CurveResult>)>,
    /// `None` if this is not a real charge or discharge.
    pub totals: Option<Totals>,
}

/// The part of a result that exists only if the segment gave a curve.
#[derive(Debug)]
pub(crate) struct CurveResult {
    /// Its position among the cell's segments that gave a curve, from 0.
    pub number: i64,
    pub conditions: Conditions,
    pub tracks: Vec<u32>,
    pub analysed: Box<Analysed>,
}

impl BatchResults {
    /// Roughly the bytes of its [`Tables`](crate::Tables); zero if they have no row.
    pub fn bytes(&self) -> usize {
        let of_curve = |CurveResult { analysed, .. }: &CurveResult| {
            let columns = if analysed.thermal.is_some() { 3 } else { 1 };
            ROW_BYTES * analysed.peaks.len() + columns * size_of_val(&analysed.curve.dqdv[..])
        };
        self.results()
            .map(|(_, result)| ROW_BYTES + result.with_curve().map_or(0, of_curve))
            .sum()
    }

    /// Each result, with the caller's number for its cell.
    pub(crate) fn results(&self) -> impl Iterator<Item = (u32, &SegmentResult)> + Clone {
        self.by_cell
            .iter()
            .flat_map(|(cell, results)| results.iter().map(|result| (*cell, result)))
    }
}

impl SegmentResult {
    /// A problem at the start of this segment that does not change its status.
    pub(super) fn note(&self, fault: Fault) -> Self {
        Self {
            faults: [(fault, 1)].into(),
            outcome: None,
            totals: None,
            ..*self
        }
    }

    /// The curve and its peaks, if the segment gave a curve.
    pub fn with_curve(&self) -> Option<&CurveResult> {
        self.outcome.as_ref()?.1.as_ref().ok()
    }
}
