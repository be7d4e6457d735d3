//! Level counting: how much of a signal lies in each bin of an even grid.

mod count;
mod grid;

pub use count::count_levels;
pub use grid::Grid;
