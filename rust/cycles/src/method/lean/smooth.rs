//! The automatic form: average, count on fine nodes, and smooth by as much as the noise requires.

use fastica_numerics::check;
use fastica_numerics::levels::{Kernel, best_width};
use fastica_numerics::vector::{lesser, squared_steps};

use super::average::AveragedPoints;
use super::nodes::{BucketValues, Nodes};
use super::noise::Noise;
use super::{Lean, fair_step};
use crate::method::rounded;
use crate::{Curve, Result, Trace};

/// The range is counted on between about this many nodes: more where a peak is sharp.
const NODES: [f64; 2] = [192.0, 2048.0];
/// Averaged points lie at most this many nodes apart. Rounded data would tie with a simple fraction.
const MAX_SPACING: f64 = 1.4303;
/// Points closer than this many standard deviations of the noise would add noise but no detail.
const MIN_SPACING_IN_NOISE: f64 = 4.0;
/// The sharpest peak is counted on about this many nodes.
const NODES_IN_SHARPEST: f64 = 5.0;
/// If its [`Spacing`] allows, a straight line between two buckets errs by this fraction of the highest.
const MAX_BUCKET_ERROR: f64 = 0.005;
/// A given bucket of over this many nodes would skip detail, so the filter is then at least this
/// many buckets wide.
const WIDE_BUCKET_IN_NODES: f64 = 1.2;
const MIN_WIDTH_IN_BUCKETS: f64 = 0.7;

/// The limits of an automatic bucket.
#[derive(Debug, Clone, Copy)]
pub struct Spacing {
    /// The least and the most, in widths of the filter.
    widths: [f64; 2],
    /// It leaves this many buckets or more, where the logger has as many levels.
    min_buckets: f64,
}

impl Spacing {
    /// For a result. A narrower bucket would add no detail, and a wider one would skip some.
    pub const STORED: Self = Self {
        widths: [0.55, 1.2],
        min_buckets: 90.0,
    };
    /// For a curve that guides a fit, which takes it as constant within each bucket.
    pub const FINE: Self = Self {
        widths: [0.5, 0.5],
        min_buckets: 128.0,
    };
}

/// A curve with the choices that made it.
pub struct SmoothedCurve {
    pub curve: Curve,
    pub width: f64,
    pub average: usize,
}

/// The smoothed curve; `None` if the trace spans too few levels or buckets for one.
///
/// Its area is close to the capacity, but not exactly that.
pub fn curve(settings: &Lean, trace: &Trace, spacing: Spacing) -> Result<Option<SmoothedCurve>> {
    let (len, range) = (trace.voltage.len(), trace.extent.range());
    let (means, average) = match settings.average {
        Some(average) => {
            let needed = average.saturating_mul(Trace::MIN_SAMPLES);
            check::at_least("samples for this average", len, needed)?;
            (AveragedPoints::means(trace, average), average)
        }
        None => AveragedPoints::automatic(trace),
    };
    let spans = means.spans();
    // The scale of the sharpest peak.
    let narrowest = spans
        .windows(2)
        .map(|pair| pair[0] + pair[1])
        .fold(f64::INFINITY, lesser);
    let wanted = (narrowest / NODES_IN_SHARPEST).clamp(range / NODES[1], range / NODES[0]);
    let step = fair_step(wanted, trace.resolution());
    let max_spacing = (MAX_SPACING * step).max(MIN_SPACING_IN_NOISE * trace.noise);
    let refined = (average > 1).then(|| means.refined(trace, average, max_spacing));
    let leftover_noise = trace.noise / (average as f64).sqrt() / step;
    let points = refined.as_ref().unwrap_or(&means);
    let Some(nodes) = Nodes::count(points, trace, step, leftover_noise) else {
        return Ok(None);
    };

    let noise = Noise::measure(trace, &means, average, spans, narrowest);
    let width = settings.width.unwrap_or_else(|| {
        let variance = |nodes: f64| trace.capacity() * noise.power(nodes * step) / (step * step);
        let best = step * best_width(nodes.inner(), variance);
        let wide_bucket = settings
            .bucket
            .filter(|&bucket| bucket > WIDE_BUCKET_IN_NODES * step)
            .unwrap_or(0.0);
        rounded(
            best.max(MIN_WIDTH_IN_BUCKETS * wide_bucket)
                .min(range / 2.0),
            3,
        )
    });
    check::that(
        "width",
        width,
        width <= range,
        "less than the range of the voltage",
    )?;

    let in_nodes = width / step;
    // Spreading on nodes, rounding and the noise that averaging left have each blurred the count.
    let blur = 1.0 / 6.0 + (trace.resolution() / step).powi(2) / 12.0;
    let kernel = Kernel::new(
        in_nodes,
        blur + leftover_noise.powi(2).min(in_nodes * in_nodes),
    );
    let density = nodes.density(&kernel, trace.capacity());
    let bucket = settings.bucket.unwrap_or_else(|| {
        let [least, most] = spacing.widths.map(|widths| widths * width);
        let wanted = density.straight_span(MAX_BUCKET_ERROR).max(least).min(most);
        let bucket = fair_step(wanted.min(range / spacing.min_buckets), trace.resolution());
        density.fitting(rounded(bucket.max(step), 12))
    });
    let Some(BucketValues {
        start,
        dqdv,
        has_partial_ends,
    }) = density.read(bucket)
    else {
        return Ok(None);
    };
    let roughness = squared_steps(kernel.weights()) + 2.0 * kernel.weights()[0].powi(2);
    let error = Some(noise.error_model(trace, width, roughness / step.powi(3)));
    let curve = Curve {
        start,
        step: bucket,
        dqdv,
        error,
        partial_buckets: usize::from(has_partial_ends),
        reach: (3.0 * width / bucket).ceil() as usize,
        fit: None,
        caveats: Vec::new(),
    };
    Ok(Some(SmoothedCurve {
        curve,
        width,
        average,
    }))
}

#[cfg(test)]
mod tests {
    use fastica_numerics::signal::{Extent, Quantization, white_noise};
    use proptest::prelude::*;

    use super::*;
    use crate::Direction;

    proptest! {
        /// The caller scales the curve to the capacity, which would hide any loss of charge.
        #[test]
        fn the_area_is_nearly_the_capacity_before_it_is_scaled(
            noise in prop::collection::vec(-1.0..1.0f64, 200..3000),
            noise_v in 0.0..0.002f64,
            plateaus in 1.0..4.0f64,
            flatness in 0.0..0.9f64,
        ) {
            let charge: Vec<f64> = (0..noise.len()).map(|i| i as f64 / noise.len() as f64).collect();
            let turn = plateaus * std::f64::consts::TAU;
            let logged = |(q, noise): (&f64, &f64)| {
                (1e3 * (3.0 + q + flatness * (turn * q).sin() / turn + noise_v * noise)).round() / 1e3
            };
            let voltage: Vec<f64> = charge.iter().zip(&noise).map(logged).collect();
            let trace = Trace {
                direction: Direction::Charge,
                voltage: &voltage,
                charge: &charge,
                time: &[],
                current: &[],
                temperature: &[],
                extent: Extent::of(&voltage).unwrap(),
                quantization: Some(Quantization::through(3.0, 1e-3)),
                noise: white_noise(&voltage, 64, 1e-3),
                working_current: f64::NAN,
                current_varies: false,
            voltage_controlled: false,
            dips: &[],
            totals: &Default::default(),
                holes: &[],
            };
            let curve = curve(&Lean::default(), &trace, Spacing::STORED).unwrap().unwrap().curve;
            let area = curve.dqdv.iter().sum::<f64>() * curve.step;
            prop_assert!((area / trace.capacity() - 1.0).abs() < 0.01, "{area}");
        }
    }
}
