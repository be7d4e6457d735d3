//! The automatic form: average, count on fine nodes, and smooth by as much as the noise demands.

use fastica_numerics::levels::{Kernel, best_width, spread_levels};
use fastica_numerics::signal::Extent;
use fastica_numerics::{check, vectorised};

use super::average::{Points, samples_to_average};
use super::{Lean, fair_step};
use crate::method::rounded;
use crate::{Curve, ErrorModel, Result, Trace};

/// The range is counted on between about this many nodes: more where a peak is sharp.
const NODES: [f64; 2] = [192.0, 2048.0];
/// The curve ends at the nearest bucket, and is scaled to its area. So that this scaling is slight,
/// an automatic bucket at an end holds no more than this fraction of the charge.
const END_BUCKET_SHARE: f64 = 0.008;
/// Averaged points lie at most this many nodes apart; no simple fraction, which rounded data would tie with.
const MAX_SPACING: f64 = 1.4303;
/// Fewer nodes or buckets than this are not worth smoothing.
const FEWEST_TO_SMOOTH: usize = 6;

/// A curve with the choices that made it.
pub struct Smoothed {
    pub curve: Curve,
    pub width: f64,
    pub average: usize,
}

/// The smoothed curve; `None` if the trace spans too few levels or buckets for one.
pub fn curve(settings: &Lean, trace: &Trace) -> Result<Option<Smoothed>> {
    let (len, range) = (trace.voltage.len(), trace.extent.range());
    let average = settings
        .average
        .unwrap_or_else(|| samples_to_average(trace));
    check::at_least(
        "samples for this average",
        len,
        average.saturating_mul(Trace::MIN_SAMPLES),
    )?;
    let means = Points::means(trace, average);
    let spans = means.spans();
    // The scale of the sharpest peak.
    let narrowest = spans
        .windows(2)
        .map(|pair| pair[0] + pair[1])
        .fold(f64::INFINITY, f64::min);
    let widest = END_BUCKET_SHARE * 32.0 * spans[0].min(spans[31]);
    let wanted = (narrowest / 5.0)
        .min(widest)
        .clamp(range / NODES[1], range / NODES[0]);
    let step = fair_step(wanted, trace.resolution());
    let points = means.refined(trace, average, (MAX_SPACING * step).max(4.0 * trace.noise));
    let leftover_noise = trace.noise / (average as f64).sqrt() / step;
    let Some(nodes) = Nodes::count(points, trace, step, leftover_noise) else {
        return Ok(None);
    };

    // Straight lines between sparse samples err as noise would, however clean the samples are.
    let spacing_error = 0.05 * narrowest * 16.0 / len as f64;
    let measured = means.noise_power() + means.uneven_noise_power(trace, average);
    let noise_power = measured.max(spacing_error.powi(2) * trace.capacity() / len as f64);
    let width = settings.width.unwrap_or_else(|| {
        let best = step
            * best_width(
                nodes.inner(),
                trace.capacity() * noise_power / (step * step),
            );
        let wide_bucket = settings
            .bucket
            .filter(|&bucket| bucket > 1.01 * step)
            .unwrap_or(0.0);
        rounded(best.max(0.7 * wide_bucket).min(range / 2.0), 3)
    });
    check::that(
        "width",
        width,
        width <= range,
        "less than the range of the voltage",
    )?;
    let bucket = settings.bucket.unwrap_or_else(|| {
        rounded(
            step * ((0.6 * width).min(widest) / step).floor().max(1.0),
            12,
        )
    });

    let in_nodes = width / step;
    // Spreading on nodes, rounding and the noise that averaging left have each blurred the count.
    let blur = 1.0 / 6.0 + (trace.resolution() / step).powi(2) / 12.0;
    let kernel = Kernel::new(
        in_nodes,
        blur + leftover_noise.powi(2).min(in_nodes * in_nodes),
    );
    let Some((start, dqdv)) = nodes.buckets(&kernel, bucket, trace) else {
        return Ok(None);
    };
    let steps = kernel
        .weights()
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).powi(2));
    let roughness = steps.sum::<f64>() + 2.0 * kernel.weights()[0].powi(2);
    let error = Some(ErrorModel {
        gain: noise_power * roughness / step.powi(3),
        floor: 0.0,
    });
    let mut curve = Curve {
        start,
        step: bucket,
        dqdv,
        error,
        sagging: 0,
        reach: (3.0 * width / bucket).ceil() as usize,
        fit: None,
        caveats: Vec::new(),
    };
    curve.scale_to(trace.capacity());
    Ok(Some(Smoothed {
        curve,
        width,
        average,
    }))
}

/// The charge counted on nodes that lie on the logger's levels.
struct Nodes {
    charge: Vec<f64>,
    /// The nodes that the trace passed from side to side. Those beyond are only partly filled.
    covered: std::ops::Range<usize>,
    /// Node `k` is at `offset + (first + k) * step` volts.
    first: f64,
    offset: f64,
    step: f64,
}

impl Nodes {
    fn count(points: Points, trace: &Trace, step: f64, noise: f64) -> Option<Self> {
        let offset = trace.lattice.map_or(0.0, |lattice| lattice.offset);
        let extent = Extent::of(&points.voltage)?;
        let first = ((extent.min - offset) / step).floor() - 1.0;
        let position = |voltage: f64| (voltage - offset) * step.recip() - first;
        let mut positions = points.voltage;
        positions
            .iter_mut()
            .for_each(|voltage| *voltage = position(*voltage));
        let (low, high) = (position(extent.min), position(extent.max));
        // The allowance keeps an end that lies on a node from flipping with the last bit.
        let margin = 1.0 + 2.0 * noise - 1e-3;
        let covered = (low + margin).ceil() as usize..(high - margin + 1.0) as usize;
        (covered.len() >= FEWEST_TO_SMOOTH).then(|| {
            let charge = spread_levels(&positions, &points.charge, high as usize + 3);
            Self {
                charge,
                covered,
                first,
                offset,
                step,
            }
        })
    }

    fn inner(&self) -> &[f64] {
        &self.charge[self.covered.clone()]
    }

    /// The centre of the first bucket, and dQ/dV in each.
    ///
    /// The covered nodes are continued past their ends, since a curve that sagged there would show a
    /// false peak just inside. It runs on for as long as the charge beyond them would last.
    fn buckets(&self, kernel: &Kernel, bucket: f64, trace: &Trace) -> Option<(f64, Vec<f64>)> {
        let inner = self.inner();
        let top = (inner.len() - 1) as f64;
        let smoothed = kernel.smooth(inner, self.charge.len() - inner.len() + 2);
        let end_heights = [smoothed.at(0.0), smoothed.at(top)];
        let beyond = [
            &self.charge[..self.covered.start],
            &self.charge[self.covered.end..],
        ];
        let [(below, low_pile), (above, high_pile)] = [0, 1].map(|end| {
            let (charge, height) = (
                beyond[end].iter().sum::<f64>(),
                end_heights[end].max(f64::MIN_POSITIVE),
            );
            let nodes = (charge / height).min(beyond[end].len() as f64 - 0.5);
            // More than fits there is a plateau at the very end, which must not be spread about.
            let pile = charge - nodes * height;
            (
                0.5 + nodes,
                if pile > height.max(0.005 * trace.capacity()) {
                    pile
                } else {
                    0.0
                },
            )
        });
        let ratio = bucket / self.step;
        let stride = if (ratio - ratio.round()).abs() < 1e-9 * ratio {
            ratio.round()
        } else {
            ratio
        };
        let origin = self.first + self.covered.start as f64;
        let lowest = ((origin - below) / stride).ceil();
        let count = ((origin + top + above) / stride - lowest + 1.0) as usize;
        if count < FEWEST_TO_SMOOTH {
            return None;
        }
        let mut dqdv = vec![0.0; count];
        vectorised!(for (value, k) in dqdv.iter_mut().zip(0..) {
            *value = smoothed
                .at((lowest + f64::from(k)) * stride - origin)
                .max(0.0)
                * self.step.recip();
        });
        dqdv[0] += low_pile / bucket;
        dqdv[count - 1] += high_pile / bucket;
        Some((self.offset + lowest * bucket, dqdv))
    }
}
