//! What a sampled signal tells of its logger: its extent, its noise and its resolution.

mod extent;
mod lattice;
mod noise;
mod turns;

pub use extent::Extent;
pub use lattice::Lattice;
pub use noise::{median, probes, quantile, robust_rms, white_noise};
pub use turns::{corners, turns};
