//! Level counting: how much of a signal lies in each bin of an even grid.

mod count;
#[cfg(target_arch = "x86_64")]
mod count_avx2;
mod grid;
mod kernel;
#[cfg(target_arch = "x86_64")]
mod locate_avx2;
mod share;
mod spread;

pub use count::count_levels;
pub use grid::Grid;
pub use kernel::{Kernel, Smoothed, best_width};
pub use share::{Share, rebin, share_interval, share_levels};
pub use spread::spread_levels;
