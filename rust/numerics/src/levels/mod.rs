//! Level counting: how much of a signal lies in each bin of an even grid.

mod block;
mod count;
#[cfg(target_arch = "x86_64")]
mod count_avx2;
#[cfg(target_arch = "x86_64")]
mod count_avx512;
mod grid;
mod kernel;
#[cfg(target_arch = "x86_64")]
mod locate_avx2;
mod spread;
mod weighted;

pub use count::count_levels;
pub use grid::Grid;
pub use kernel::{Kernel, Smoothed, best_width};
pub use spread::spread_levels;
pub use weighted::{Split, count_weighted, rebin, split_interval};
