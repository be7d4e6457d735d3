//! The paper's form: the charge in each bucket, and optionally a reversible filter.

use std::f64::consts::PI;

use fastica_numerics::filter::{Ends, smooth};
use fastica_numerics::levels::{Grid, count_weighted, rebin};
use fastica_numerics::signal::{Quantization, white_noise};

use super::fair_step;
use crate::method::rounded;
use crate::{Curve, ErrorModel, Result, Trace};

/// An automatic bucket holds about this many samples or more, on average.
const SAMPLES_PER_BUCKET: usize = 3;
/// Fewer buckets show no shape; more add only noise.
const MIN_AUTOMATIC_BUCKETS: usize = 8;
const MAX_AUTOMATIC_BUCKETS: usize = 2000;
/// With more levels to a bucket than this, one more or less leaves no ripple to speak of.
const MAX_LEVELS_TO_SPLIT: f64 = 500.0;
/// The width is then rounded down to whole levels, by up to half. This factor makes up for that.
const ROUNDING_ALLOWANCE: f64 = 1.5;
/// Noise spreads each end of the count over this many standard deviations.
const END_SPREAD_IN_NOISE: f64 = 6.0;
/// What noise adds to one bucket it takes from the next, so bumps have this many times its variance.
const NOISE_IN_BUMPS: f64 = 2.4;

/// The count of `trace`, in buckets of `bucket` volts or of an automatic width.
pub fn curve(trace: &Trace, bucket: Option<f64>, weights: Option<&[f64]>) -> Result<Curve> {
    let noise = analogue_noise(trace);
    let buckets = Buckets {
        width: bucket.unwrap_or_else(|| automatic_bucket(trace, noise)),
        quantization: trace.quantization,
    };
    let grid = buckets.grid(
        [trace.extent.min, trace.extent.max],
        buckets.counting_step(),
    )?;
    let charge = count_weighted(trace.voltage, trace.charge, grid);
    let rises = trace.charge.iter().zip(&trace.charge[1..]);
    let interval = rises.map(|(a, b)| (b - a) * (b - a)).sum::<f64>() / trace.capacity();
    buckets.curve(&charge, grid, weights, noise, interval)
}

/// Buckets that count fairly on a logger's levels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Buckets {
    pub width: f64,
    pub quantization: Option<Quantization>,
}

impl Buckets {
    /// The lower edge of bucket zero: half a level off the levels, where rounding cannot matter.
    pub fn origin(self) -> f64 {
        self.quantization.map_or(-0.5 * self.width, |quantization| {
            quantization.offset - 0.5 * quantization.step
        })
    }

    /// The width to count in. Buckets that are no whole number of levels would hold more and fewer
    /// in turn, so the levels are counted, and then split between them.
    pub fn counting_step(self) -> f64 {
        let is_unfair = |&level: &f64| {
            let levels = self.width / level;
            (levels - levels.round()).abs() > 1e-7 * levels && levels < MAX_LEVELS_TO_SPLIT
        };
        self.quantization
            .map(|quantization| quantization.step)
            .filter(is_unfair)
            .unwrap_or(self.width)
    }

    /// The curve of the `charge` counted on `grid`, from samples that carry `noise` volts and are
    /// `interval` ampere-hours apart.
    ///
    /// A filter keeps what it spreads past the ends, so that it loses no area and can be undone.
    pub fn curve(
        self,
        charge: &[f64],
        grid: Grid,
        weights: Option<&[f64]>,
        noise: f64,
        interval: f64,
    ) -> Result<Curve> {
        let inset = 1e-6 * self.width.min(grid.step());
        let buckets = self.grid(
            [grid.start() + inset, grid.edge(grid.bins()) - inset],
            self.width,
        )?;
        let charge = if grid.step() == self.width {
            charge.to_vec()
        } else {
            rebin(charge, grid, buckets)
        };
        let dqdv: Vec<f64> = charge
            .into_iter()
            .map(|charge| charge / self.width)
            .collect();
        let weights = weights.unwrap_or(&[1.0]);
        let reach = weights.len() / 2;
        Ok(Curve {
            start: buckets.start() + (0.5 - reach as f64) * self.width,
            step: self.width,
            dqdv: smooth(&dqdv, weights, Ends::Full)?,
            error: Some(error_model(weights, self.width, noise, interval)),
            partial_buckets: 2 * reach
                + 1
                + (END_SPREAD_IN_NOISE * noise / self.width).round() as usize,
            reach,
            fit: None,
            caveats: Vec::new(),
        })
    }

    fn grid(self, [low, high]: [f64; 2], step: f64) -> Result<Grid> {
        let [first, last] = [low, high].map(|voltage| ((voltage - self.origin()) / step).floor());
        Ok(Grid::new(
            self.origin() + first * step,
            step,
            (last - first) as usize + 1,
        )?)
    }
}

/// The smallest whole number of levels above the noise (section 4.4), and wide enough to fill.
fn automatic_bucket(trace: &Trace, noise: f64) -> f64 {
    let buckets = (trace.voltage.len() / SAMPLES_PER_BUCKET)
        .clamp(MIN_AUTOMATIC_BUCKETS, MAX_AUTOMATIC_BUCKETS);
    let filled = fair_step(
        ROUNDING_ALLOWANCE * trace.extent.range() / buckets as f64,
        trace.resolution(),
    );
    let level = trace
        .quantization
        .map_or(filled, |quantization| quantization.step);
    rounded(filled.max(level * ((noise / level).floor() + 1.0)), 12)
}

/// The standard deviation of the noise on the voltage before it was rounded.
fn analogue_noise(trace: &Trace) -> f64 {
    let level = trace.resolution();
    let variance = white_noise(trace.voltage, 1024, level).powi(2);
    // Clean stairs look like noise too: each adds 20/70 of a level squared, up to plain rounding.
    let stairs = (trace.extent.range() * level / trace.voltage.len() as f64 * 2.0 / 7.0)
        .min(level * level / 12.0);
    if variance >= level * level / 6.0 {
        (variance - level * level / 12.0).sqrt()
    } else {
        // Faint noise only flips the last digit near the edge of a level.
        (variance - stairs).max(0.0) * PI.sqrt() / level
    }
}

/// The error of a filtered count, from that of the charge counted below each edge of a bucket.
///
/// Noise carries samples across an edge, and across its neighbours too if they are near. Besides,
/// an edge is crossed at some unknown time between two samples `interval` ampere-hours apart.
fn error_model(weights: &[f64], bucket: f64, noise: f64, interval: f64) -> ErrorModel {
    let padded = [&[0.0], weights, &[0.0]].concat();
    let edges: Vec<f64> = padded
        .windows(2)
        .map(|pair| (pair[1] - pair[0]) / bucket)
        .collect();
    let overlap = |lag: usize| {
        edges
            .iter()
            .zip(&edges[lag..])
            .map(|(a, b)| a * b)
            .sum::<f64>()
    };
    // The mean excess of the difference of two normal errors over `t` deviations, to 1 %.
    let excess = |t: f64| (-0.886 * t - 0.157 * t * t).exp() / PI.sqrt();
    let shared: f64 = (1..edges.len())
        .map(|lag| 2.0 * overlap(lag) * excess(lag as f64 * bucket / noise))
        .sum();
    let gain = interval * noise * (overlap(0) * excess(0.0) + shared);
    ErrorModel {
        gain,
        fast_gain: gain * NOISE_IN_BUMPS,
        floor: interval * interval / 12.0 * overlap(0),
        ..ErrorModel::default()
    }
}
