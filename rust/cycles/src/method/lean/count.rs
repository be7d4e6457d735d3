//! The paper's form: the charge in each bucket, and optionally a reversible filter.

use std::f64::consts::PI;

use fastica_numerics::filter::{Ends, smooth};
use fastica_numerics::levels::{Grid, rebin, share_levels};
use fastica_numerics::signal::{Lattice, white_noise};

use super::fair_step;
use crate::method::rounded;
use crate::{Curve, ErrorModel, Result, Trace};

/// An automatic bucket holds about this many samples or more, on average.
const SAMPLES_PER_BUCKET: usize = 3;
const MOST_AUTOMATIC_BUCKETS: usize = 2000;

/// The count of `trace`, in buckets of `bucket` volts or of an automatic width.
pub fn curve(trace: &Trace, bucket: Option<f64>, weights: Option<&[f64]>) -> Result<Curve> {
    let noise = analogue_noise(trace);
    let bucket = bucket.unwrap_or_else(|| automatic_bucket(trace, noise));
    let ends = [trace.extent.min, trace.extent.max];
    let grid = fair_grid(ends, bucket, trace.lattice)?;
    let levels = trace
        .lattice
        .filter(|lattice| !is_multiple(bucket, lattice.step));
    let charge = match levels
        .filter(|lattice| Curve::check_buckets(trace.extent.range(), lattice.step).is_ok())
    {
        // Such buckets would hold more levels and fewer in turn, so a level is split between them.
        Some(lattice) => {
            let levels = fair_grid(ends, lattice.step, Some(lattice))?;
            let (low, high) = (levels.start(), levels.edge(levels.bins()));
            let inset = 1e-6 * bucket.min(lattice.step);
            let grid = fair_grid([low + inset, high - inset], bucket, Some(lattice))?;
            (
                rebin(
                    &share_levels(trace.voltage, trace.charge, levels),
                    levels,
                    grid,
                ),
                grid,
            )
        }
        None => (share_levels(trace.voltage, trace.charge, grid), grid),
    };
    let (charge, grid) = charge;
    let mut curve = filtered(&charge, grid.start() + 0.5 * bucket, bucket, weights)?;
    let squares: f64 = trace
        .charge
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).powi(2))
        .sum();
    curve.error = Some(error_model(
        weights.unwrap_or(&[1.0]),
        bucket,
        noise,
        squares / trace.capacity(),
    ));
    Ok(curve)
}

/// The curve of the `charge` in buckets whose first is centred on `start`.
///
/// A filter keeps what it spreads past the ends, so that it loses no area and can be undone.
pub fn filtered(charge: &[f64], start: f64, bucket: f64, weights: Option<&[f64]>) -> Result<Curve> {
    let dqdv: Vec<f64> = charge.iter().map(|charge| charge / bucket).collect();
    let reach = weights.map_or(0, |weights| weights.len() / 2);
    let dqdv = weights.map_or(Ok(dqdv.clone()), |weights| {
        smooth(&dqdv, weights, Ends::Full)
    })?;
    let start = start - reach as f64 * bucket;
    Ok(Curve {
        start,
        step: bucket,
        dqdv,
        error: None,
        sagging: 2 * reach + 1,
        reach,
        fit: None,
        caveats: Vec::new(),
    })
}

/// The lower edge of bucket zero: half a level off the lattice, where rounding cannot matter.
pub fn origin(bucket: f64, lattice: Option<Lattice>) -> f64 {
    lattice.map_or(-0.5 * bucket, |lattice| lattice.offset - 0.5 * lattice.step)
}

pub fn is_multiple(bucket: f64, resolution: f64) -> bool {
    let levels = bucket / resolution;
    (levels - levels.round()).abs() < 1e-7 * levels
}

fn fair_grid([low, high]: [f64; 2], bucket: f64, lattice: Option<Lattice>) -> Result<Grid> {
    let origin = origin(bucket, lattice);
    let [first, last] = [low, high].map(|voltage| ((voltage - origin) / bucket).floor());
    Ok(Grid::new(
        origin + first * bucket,
        bucket,
        (last - first) as usize + 1,
    )?)
}

/// The smallest whole number of levels above the noise (section 4.4), and wide enough to fill.
fn automatic_bucket(trace: &Trace, noise: f64) -> f64 {
    let buckets = (trace.voltage.len() / SAMPLES_PER_BUCKET).clamp(8, MOST_AUTOMATIC_BUCKETS);
    let filled = fair_step(
        1.5 * trace.extent.range() / buckets as f64,
        trace.resolution(),
    );
    let level = trace.lattice.map_or(filled, |lattice| lattice.step);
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
    ErrorModel {
        gain: interval * noise * (overlap(0) * excess(0.0) + shared),
        floor: interval * interval / 12.0 * overlap(0),
    }
}
