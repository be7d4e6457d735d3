//! What a sampled signal tells of its logger: its extent, its noise and its resolution.

mod converter;
mod detail;
mod extent;
mod noise;
mod quantization;
mod slow_noise;
mod turns;

pub use extent::Extent;
pub use noise::{median, probes, quantile, robust_rms, white_noise};
pub use quantization::Quantization;
pub use slow_noise::{NoiseSpectrum, SlowNoise};
pub use turns::{corners, turns};
