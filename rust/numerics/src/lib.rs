//! Numerical kernels: slices in, slices out. Nothing here knows of batteries or of Python.

pub mod banded;
pub mod clock;
mod error;
pub mod filter;
pub mod interrupt;
pub mod kalman;
pub mod least_squares;
pub mod levels;
pub mod peaks;
pub mod polynomial;
pub mod resample;
pub mod savgol;
pub mod scratch;
pub mod sigmoids;
pub mod signal;
pub mod simd;
pub mod spline;
pub mod svr;
pub mod symmetric_band;
pub mod vector;

pub use error::{Error, Result, check};
