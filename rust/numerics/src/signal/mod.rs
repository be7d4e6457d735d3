//! What a sampled signal tells of its logger: its extent, its noise and its resolution.

mod converter;
mod detail;
mod extent;
mod noise;
mod quantile;
mod quantization;
mod slow_noise;
mod turns;

pub use extent::Extent;
pub use noise::{probes, robust_rms, white_noise};
pub use quantile::{median, quantile, rough_median};
pub use quantization::Quantization;
pub use slow_noise::{NoiseSpectrum, SlowNoise};
pub use turns::{corners, turns};
