//! The rows of a batch, by cell and cycle.

use fastica_numerics::{check, vectorised};

use crate::{Records, Result};

/// Cycle numbers are compared this many at a time, so that the loop is vectorised.
const LANES: usize = 64;

/// The cycle of each row.
#[derive(Debug, Clone, Copy)]
pub enum Cycles<'a> {
    /// Not logged, so to be derived.
    Unknown,
    /// As 32-bit integers, the usual type in files, which then need no conversion.
    Int32(&'a [i32]),
    /// As 64-bit integers, of which any may be [`Cycles::BLANK`].
    Int64(&'a [i64]),
}

impl Cycles<'_> {
    /// A missing number. The row belongs to its cell's previous cycle, or to cycle 0.
    pub const BLANK: i64 = i64::MIN;
}

/// Consecutive rows of one cell, with their cycle numbers.
#[derive(Debug, Clone)]
pub struct CellRows<'a> {
    pub(super) cell: u32,
    records: Records<'a>,
    cycles: Cycles<'a>,
}

impl<'a> CellRows<'a> {
    /// Splits `records` into `runs`. A run is the caller's number for a cell, and a count of
    /// rows. A run without a cell is skipped.
    pub fn split(
        records: Records<'a>,
        cycles: Cycles<'a>,
        runs: &[(Option<u32>, usize)],
    ) -> Result<Vec<Self>> {
        records.check()?;
        let logged = match cycles {
            Cycles::Unknown => records.len(),
            Cycles::Int32(cycles) => cycles.len(),
            Cycles::Int64(cycles) => cycles.len(),
        };
        check::same_length(["voltage", "cycle"], [records.len(), logged])?;
        let in_runs = runs
            .iter()
            .fold(0, |sum: usize, run| sum.saturating_add(run.1));
        check::same_length(["voltage", "cell"], [records.len(), in_runs])?;
        let mut end = 0;
        let cut = |&(cell, len): &(Option<u32>, usize)| {
            let rows = end..end + len;
            end = rows.end;
            let cycles = match cycles {
                Cycles::Unknown => Cycles::Unknown,
                Cycles::Int32(cycles) => Cycles::Int32(&cycles[rows.clone()]),
                Cycles::Int64(cycles) => Cycles::Int64(&cycles[rows.clone()]),
            };
            Some(Self {
                cell: cell.filter(|_| len > 0)?,
                records: records.share(rows),
                cycles,
            })
        };
        Ok(runs.iter().filter_map(cut).collect())
    }

    /// The runs of rows that share a cycle.
    pub(super) fn runs(&self) -> Vec<(Option<i64>, Records<'_>)> {
        let runs = match self.cycles {
            Cycles::Unknown => vec![(None, self.records.len())],
            Cycles::Int32(cycles) => run_lengths(cycles),
            Cycles::Int64(cycles) => run_lengths(cycles),
        };
        let mut end = 0;
        let cut = |(cycle, len): (Option<i64>, usize)| {
            end += len;
            (cycle, self.records.slice(end - len..end))
        };
        runs.into_iter().map(cut).collect()
    }
}

fn run_lengths<T: Copy + Eq + Into<i64>>(mut cycles: &[T]) -> Vec<(Option<i64>, usize)> {
    let mut runs = Vec::new();
    while let Some(&cycle) = cycles.first() {
        let same = |lanes: &&[T; LANES]| {
            lanes
                .iter()
                .fold(true, |all, &other| all & (other == cycle))
        };
        let skipped = vectorised!(cycles.as_chunks().0.iter().take_while(same).count()) * LANES;
        let len = skipped
            + cycles[skipped..]
                .iter()
                .take_while(|&&other| other == cycle)
                .count();
        runs.push((Some(cycle.into()), len));
        cycles = &cycles[len..];
    }
    runs
}
