//! Any number of cells, fed in batches of any size.
//!
//! The rows of a cell are split wherever the cycle number changes, and each cycle is segmented
//! separately. The last cycle of a cell waits for the next batch. So the results depend only on
//! the rows, and not on the size of the batches or on the number of threads.

mod cell_rows;
mod cell_state;
mod cycle_rows;
mod results;
mod screening;
mod snapshot;

use std::collections::HashMap;

use rayon::prelude::*;

use crate::Recipe;
pub use cell_rows::{CellRows, Cycles};
use cell_state::CellState;
use cycle_rows::CycleRows;
pub use results::BatchResults;
pub(crate) use results::{CurveResult, SegmentResult};
pub use snapshot::Snapshot;

/// An analysis in progress.
#[derive(Debug)]
pub struct Stream {
    recipe: Recipe,
    takes_snapshots: bool,
    cells: HashMap<u32, CellState>,
}

impl Stream {
    /// Starts an analysis with `recipe`.
    pub fn new(recipe: Recipe, takes_snapshots: bool) -> Self {
        Self {
            recipe,
            takes_snapshots,
            cells: HashMap::new(),
        }
    }

    /// Has a new `cell` go on from the last of its `snapshots`. Its rows must start there.
    pub fn resume(&mut self, cell: u32, snapshots: Vec<Snapshot>) {
        self.cells.insert(cell, CellState::resumed(snapshots));
    }

    /// The rows that are held in memory until their cycle is complete.
    pub fn waiting_rows(&self) -> usize {
        let waiting = self.cells.values().flat_map(|cell| &cell.waiting);
        waiting.map(CycleRows::rows).sum()
    }

    /// Takes the next `rows`, and returns the segments that they complete, by cell and time.
    ///
    /// The cells in `ended` get no more rows: they are analysed to their end, and forgotten. Runs
    /// on the current rayon pool. A stream that was interrupted has lost rows.
    pub fn push(&mut self, rows: &[CellRows], ended: &[u32]) -> BatchResults {
        let runs: Vec<_> = rows.par_iter().map(CellRows::runs).collect();
        let mut ids: Vec<u32> = rows
            .iter()
            .map(|of_cell| of_cell.cell)
            .chain(ended.iter().copied())
            .collect();
        ids.sort_unstable();
        ids.dedup();
        let slot = |id: u32| ids.partition_point(|&other| other < id);
        let mut cells: Vec<CellState> = ids
            .iter()
            .map(|id| self.cells.remove(id).unwrap_or_default())
            .collect();
        let mut cycles: Vec<Vec<CycleRows>> = cells
            .iter_mut()
            .map(|cell| std::mem::take(&mut cell.waiting))
            .collect();
        for (of_cell, runs) in rows.iter().zip(runs) {
            let slot = slot(of_cell.cell);
            let start = cells[slot].snapshots.last().map(|last| &last.start);
            for (cycle, records) in runs {
                cycle_rows::add(&mut cycles[slot], cycle, records, start);
            }
        }
        let mut is_ended = vec![false; ids.len()];
        ended.iter().for_each(|&id| is_ended[slot(id)] = true);

        let analyse_cell = |((cell, cycles), &ended): ((&mut CellState, Vec<CycleRows>), &bool)| {
            let complete = if ended {
                cycles.len()
            } else {
                cycle_rows::complete(&cycles)
            };
            let analyse = |(k, cycle): (usize, CycleRows)| {
                cycle.analyse(&self.recipe, k < complete, self.takes_snapshots)
            };
            let (windows, waiting): (Vec<_>, Vec<_>) =
                cycles.into_par_iter().enumerate().map(analyse).unzip();
            cell.waiting.extend(waiting.into_iter().flatten());
            cell.add(windows)
        };
        let results: Vec<_> = cells
            .par_iter_mut()
            .zip(cycles)
            .zip(&is_ended)
            .map(analyse_cell)
            .collect();
        let mut snapshots = Vec::new();
        for ((&id, cell), ended) in ids.iter().zip(cells).zip(is_ended) {
            if !ended {
                self.cells.insert(id, cell);
            } else if !cell.snapshots.is_empty() {
                snapshots.push((id, cell.snapshots));
            }
        }
        BatchResults {
            by_cell: ids.into_iter().zip(results).collect(),
            snapshots,
        }
    }
}
