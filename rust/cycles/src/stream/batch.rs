//! What a stream found in one batch of rows.

use crate::{Analysed, Direction, Faults, Result};

/// Roughly the bytes of a row in a table, without its curve.
const ROW_BYTES: usize = 150;

/// The segments that a batch of rows completed, by cell and time.
#[derive(Debug, Default)]
pub struct Batch(pub(super) Vec<(u32, Vec<Entry>)>);

/// One segment, or one lot of faults outside any.
#[derive(Debug)]
pub(crate) struct Entry {
    pub cycle: Option<i64>,
    /// Its first row among the cell's records.
    pub row: usize,
    pub time: f64,
    pub faults: Faults,
    pub outcome: Option<(Direction, Result<Kept>)>,
}

/// A segment that gave a curve.
#[derive(Debug)]
pub(crate) struct Kept {
    /// Its place among the cell's segments.
    pub number: i64,
    pub held: f64,
    pub tracks: Vec<u32>,
    pub analysed: Analysed,
}

impl Batch {
    /// Roughly the bytes of its [`Tables`](crate::Tables); zero if they have no row.
    pub fn bytes(&self) -> usize {
        let of_curve = |Kept { analysed, .. }: &Kept| {
            let columns = if analysed.thermal.is_some() { 3 } else { 1 };
            ROW_BYTES * analysed.peaks.len() + columns * size_of_val(&analysed.curve.dqdv[..])
        };
        self.entries()
            .map(|(_, entry)| ROW_BYTES + entry.kept().map_or(0, of_curve))
            .sum()
    }

    /// Each entry, with the caller's number for its cell.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (u32, &Entry)> + Clone {
        self.0
            .iter()
            .flat_map(|(cell, entries)| entries.iter().map(|entry| (*cell, entry)))
    }
}

impl Entry {
    pub fn kept(&self) -> Option<&Kept> {
        self.outcome.as_ref()?.1.as_ref().ok()
    }
}
