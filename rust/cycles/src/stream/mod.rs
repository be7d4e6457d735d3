//! Any number of cells, fed in batches of any size.
//!
//! The rows of a cell are cut into blocks wherever the cycle changes, and each block is segmented
//! by itself. The last block of a cell waits for the next batch. So the results depend on the rows
//! alone, not on how they were batched or on the threads.

mod batch;
mod block;
mod cell;
mod orderly;
mod piece;

use std::collections::HashMap;

use rayon::prelude::*;

use crate::Recipe;
pub use batch::Batch;
pub(crate) use batch::{Entry, Kept};
use block::Block;
use cell::Cell;
pub use piece::{Cycles, Piece};

/// An analysis in progress.
#[derive(Debug)]
pub struct Stream {
    recipe: Recipe,
    cells: HashMap<u32, Cell>,
}

impl Stream {
    /// Starts an analysis with `recipe`.
    pub fn new(recipe: Recipe) -> Self {
        Self {
            recipe,
            cells: HashMap::new(),
        }
    }

    /// The rows that are held in memory until their cycle is complete.
    pub fn waiting_rows(&self) -> usize {
        let waiting = self.cells.values().flat_map(|cell| &cell.waiting);
        waiting.map(Block::rows).sum()
    }

    /// Takes the next `pieces`, and returns the segments that they complete, by cell and time.
    ///
    /// The cells in `ended` get no more rows: they are analysed to their end, and forgotten. Runs
    /// on the current rayon pool. A stream that was interrupted has lost rows.
    pub fn push(&mut self, pieces: &[Piece], ended: &[u32]) -> Batch {
        let runs: Vec<_> = pieces.par_iter().map(Piece::runs).collect();
        let mut ids: Vec<u32> = pieces
            .iter()
            .map(|piece| piece.cell)
            .chain(ended.iter().copied())
            .collect();
        ids.sort_unstable();
        ids.dedup();
        let slot = |id: u32| ids.partition_point(|&other| other < id);
        let mut cells: Vec<Cell> = ids
            .iter()
            .map(|id| self.cells.remove(id).unwrap_or_default())
            .collect();
        let mut blocks: Vec<Vec<Block>> = cells
            .iter_mut()
            .map(|cell| std::mem::take(&mut cell.waiting))
            .collect();
        for (piece, runs) in pieces.iter().zip(runs) {
            runs.into_iter().for_each(|(cycle, records)| {
                block::add(&mut blocks[slot(piece.cell)], cycle, records)
            });
        }
        let mut is_ended = vec![false; ids.len()];
        ended.iter().for_each(|&id| is_ended[slot(id)] = true);

        let analyse_cell = |((cell, blocks), &ended): ((&mut Cell, Vec<Block>), &bool)| {
            let complete = if ended {
                blocks.len()
            } else {
                block::complete(&blocks)
            };
            let analyse = |(k, block): (usize, Block)| block.analyse(&self.recipe, k < complete);
            let analysed: Vec<_> = blocks.into_par_iter().enumerate().map(analyse).collect();
            analysed
                .into_iter()
                .flat_map(|analysed| cell.take_in(analysed))
                .collect::<Vec<_>>()
        };
        let found: Vec<_> = cells
            .par_iter_mut()
            .zip(blocks)
            .zip(&is_ended)
            .map(analyse_cell)
            .collect();
        let open = ids
            .iter()
            .copied()
            .zip(cells)
            .zip(is_ended)
            .filter(|(_, ended)| !ended);
        self.cells.extend(open.map(|(cell, _)| cell));
        Batch(ids.into_iter().zip(found).collect())
    }
}
