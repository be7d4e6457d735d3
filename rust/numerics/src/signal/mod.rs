//! What a sampled signal tells of its logger: its extent, its noise and its resolution.

mod extent;
mod noise;
mod quantization;
mod turns;

pub use extent::Extent;
pub use noise::{median, probes, quantile, robust_rms, white_noise};
pub use quantization::Quantization;
pub use turns::{corners, turns};
