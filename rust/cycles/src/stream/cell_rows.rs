//! The rows of a batch, by cell and cycle.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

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

    /// Brings together the rows of cells that take turns, given the hash of each row's cell.
    ///
    /// Returns the new place of each row, and for each cell its first row and its number of rows.
    /// Cells keep the order of their first rows, and each cell's rows keep theirs.
    pub fn grouped(hashes: &[u64]) -> (Vec<usize>, Vec<(usize, usize)>) {
        let mut numbers = HashMap::<_, _, BuildHasherDefault<Unchanged>>::default();
        let mut cells: Vec<(usize, usize)> = Vec::new();
        let number_of = |(row, &hash): (usize, &u64)| {
            let number = *numbers.entry(hash).or_insert_with(|| {
                cells.push((row, 0));
                cells.len() - 1
            });
            cells[number].1 += 1;
            number
        };
        let mut places: Vec<usize> = hashes.iter().enumerate().map(number_of).collect();
        let start_of =
            |end: &mut usize, cell: &(usize, usize)| Some(std::mem::replace(end, *end + cell.1));
        let mut next: Vec<usize> = cells.iter().scan(0, start_of).collect();
        for place in &mut places {
            let of_cell = &mut next[*place];
            (*place, *of_cell) = (*of_cell, *of_cell + 1);
        }
        (places, cells)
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

/// The hasher of keys that are hashes already.
#[derive(Default)]
struct Unchanged(u64);

impl Hasher for Unchanged {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().expect("each key is a u64"));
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
