//! The count on fine nodes, and the buckets that it is read in once smoothed.

use fastica_numerics::levels::{Kernel, Smoothed, spread_levels};
use fastica_numerics::vector::{extent, greater, lesser, map_windows};
use fastica_numerics::vectorised;

use super::average::AveragedPoints;
use crate::Trace;
use crate::method::rounded;

/// Fewer nodes or buckets than this are not worth smoothing.
const MIN_NODES: usize = 6;
/// Whole buckets may miss or overshoot the ends by this fraction of the charge, which scaling
/// then makes up for.
const MAX_END_ERROR: f64 = 1e-3;
/// Buckets on round voltages are only a convenience, so they must fit the ends more closely.
const MAX_END_ERROR_IF_ROUND: f64 = 2e-4;
/// Extra charge at an end is a plateau if it is over this fraction of the capacity. Less is noise.
const MIN_END_PLATEAU: f64 = 0.005;
/// Buckets are read this many at a time, so that the loop is vectorised.
const READ_TOGETHER: usize = 8;

/// The charge counted on nodes that lie on the logger's levels.
pub struct Nodes {
    charge: Vec<f64>,
    /// The nodes that the trace passed from side to side. Those beyond are only partly filled.
    covered: std::ops::Range<usize>,
    /// Node `k` is at `offset + (first + k) * step` volts.
    first: f64,
    offset: f64,
    step: f64,
}

impl Nodes {
    pub fn count(points: &AveragedPoints, trace: &Trace, step: f64, noise: f64) -> Option<Self> {
        let offset = trace
            .quantization
            .map_or(0.0, |quantization| quantization.offset);
        let [min, max] = vectorised!(extent(&points.voltage));
        let first = ((min - offset) / step).floor() - 1.0;
        let position = |voltage: f64| (voltage - offset) * step.recip() - first;
        let positions = map_windows(&points.voltage, |&[v]| position(v));
        let (low, high) = (position(min), position(max));
        // The allowance keeps an end that lies on a node from flipping with the last bit.
        let margin = 1.0 + 2.0 * noise - 1e-3;
        let covered = (low + margin).ceil() as usize..(high - margin + 1.0) as usize;
        (covered.len() >= MIN_NODES).then(|| {
            let charge = spread_levels(positions, &points.charge, high as usize + 3);
            Self {
                charge,
                covered,
                first,
                offset,
                step,
            }
        })
    }

    pub fn inner(&self) -> &[f64] {
        &self.charge[self.covered.clone()]
    }

    /// The density of the charge under `kernel`.
    ///
    /// The covered nodes are continued past their ends, since a curve that sagged there would show a
    /// false peak just inside. It runs on for as long as the charge beyond them would last.
    pub fn density(&self, kernel: &Kernel, capacity: f64) -> Density {
        let inner = self.inner();
        let smoothed = kernel.smooth(inner, self.charge.len() - inner.len() + 3);
        let end = |node: f64, beyond: &[f64], outwards: f64| {
            let charge: f64 = beyond.iter().sum();
            let height = smoothed.at(node + outwards).max(f64::MIN_POSITIVE);
            let nodes = (charge / height).min(beyond.len() as f64 - 0.5);
            // More than fits there is a plateau at the very end, which must not be spread about.
            let pile = Some(charge - nodes * height)
                .filter(|&pile| pile > height.max(MIN_END_PLATEAU * capacity));
            End {
                position: node + outwards * (0.5 + nodes),
                fraction: height / capacity,
                pile: pile.unwrap_or(0.0),
                margin: nodes,
            }
        };
        let ends = [
            end(0.0, &self.charge[..self.covered.start], -1.0),
            end(
                (inner.len() - 1) as f64,
                &self.charge[self.covered.end..],
                1.0,
            ),
        ];
        let origin = self.first + self.covered.start as f64;
        Density {
            smoothed,
            ends,
            origin,
            offset: self.offset,
            step: self.step,
        }
    }
}

/// A smoothed count. Position `x` is at `offset + (origin + x) * step` volts.
pub struct Density {
    smoothed: Smoothed,
    ends: [End; 2],
    origin: f64,
    offset: f64,
    step: f64,
}

#[derive(Clone, Copy)]
struct End {
    position: f64,
    /// The fraction of the charge in a node there.
    fraction: f64,
    /// Ampere-hours at the very end that the smoothed count leaves out.
    pile: f64,
    /// The nodes that are only partly filled. The pile may lie anywhere among them.
    margin: f64,
}

/// `count` buckets of `stride` nodes, the first centred on the position `first`.
struct Layout {
    first: f64,
    stride: f64,
    count: f64,
}

/// dQ/dV in buckets, the first centred on `start` volts.
pub struct BucketValues {
    pub start: f64,
    pub dqdv: Vec<f64>,
    /// Whether an end bucket is only partly filled.
    pub has_partial_ends: bool,
}

impl Density {
    /// The volts across which a straight line errs by this `fraction` of the highest value.
    pub fn straight_span(&self, fraction: f64) -> f64 {
        self.step * (8.0 * fraction / self.smoothed.sharpest_bend()).sqrt()
    }

    /// `bucket` if whole buckets of it fit between the ends, else the nearest width that does.
    pub fn fitting(&self, bucket: f64) -> f64 {
        if self.layout(bucket).is_some() {
            return bucket;
        }
        let span = (self.ends[1].position - self.ends[0].position) * self.step;
        rounded(span / (span / bucket).round().max(1.0), 7)
    }

    /// The density in buckets of `bucket` volts; `None` if there would be too few.
    pub fn read(&self, bucket: f64) -> Option<BucketValues> {
        let fitted = self.layout(bucket);
        let has_partial_ends = fitted.is_none();
        let Layout {
            first,
            stride,
            count,
        } = fitted.unwrap_or_else(|| self.anchored(bucket, f64::ceil));
        let count = Some(count as usize).filter(|&count| count >= MIN_NODES)?;
        let [low, high] = self.ends.map(|end| end.position);
        let centre = |k: usize| first + f64::from(k as i32) * stride;
        let per_volt = self.step.recip();
        let inside = |position: f64| lesser(greater(position, low), high);
        let to_dqdv = |charge: f64| greater(charge, 0.0) * per_volt;
        let mut dqdv = Vec::with_capacity(count.next_multiple_of(READ_TOGETHER));
        vectorised!(for done in (0..count).step_by(READ_TOGETHER) {
            let mut positions = [0.0; READ_TOGETHER];
            for (k, position) in positions.iter_mut().enumerate() {
                *position = inside(centre(done) + f64::from(k as i32) * stride);
            }
            dqdv.extend(self.smoothed.at_each(positions).map(to_dqdv));
        });
        dqdv.truncate(count);
        for (k, end) in [0, count - 1].into_iter().zip(self.ends) {
            if has_partial_ends {
                let (from, to) = (
                    low.max(centre(k) - 0.5 * stride),
                    high.min(centre(k) + 0.5 * stride),
                );
                let middle = self.smoothed.at(inside(0.5 * (from + to)));
                dqdv[k] = to_dqdv(middle) * (to - from).max(0.0) / stride;
            }
            let width = ((end.margin / stride) as usize).clamp(1, count);
            for value in &mut dqdv[k.min(count - width)..][..width] {
                *value += end.pile / (bucket * width as f64);
            }
        }
        Some(BucketValues {
            start: self.offset + (self.origin + first) * self.step,
            dqdv,
            has_partial_ends,
        })
    }

    /// Whole buckets that end where the charge does: on round voltages if possible.
    fn layout(&self, bucket: f64) -> Option<Layout> {
        let [low, high] = self.ends;
        let fits = |(layout, slack): &(Layout, f64)| {
            let from = layout.first - 0.5 * layout.stride;
            let to = from + layout.count * layout.stride;
            low.fraction * (low.position - from).abs() + high.fraction * (to - high.position).abs()
                <= *slack
        };
        let ratio = bucket / self.step;
        let stride = if (ratio - ratio.round()).abs() < 1e-9 * ratio {
            ratio.round()
        } else {
            ratio
        };
        let first = ((self.origin + low.position) / stride).ceil() * stride - self.origin;
        let round = Layout {
            first,
            stride,
            count: ((high.position - first) / stride).floor() + 1.0,
        };
        let layouts = [
            (round, MAX_END_ERROR_IF_ROUND),
            (self.anchored(bucket, f64::round), MAX_END_ERROR),
        ];
        layouts.into_iter().find(fits).map(|(layout, _)| layout)
    }

    /// Buckets with an edge on the end where the curve is higher.
    fn anchored(&self, bucket: f64, to_whole: fn(f64) -> f64) -> Layout {
        let ([low, high], stride) = (self.ends, bucket / self.step);
        let count = to_whole((high.position - low.position) / stride);
        let from = if low.fraction > high.fraction {
            low.position
        } else {
            high.position - count * stride
        };
        Layout {
            first: from + 0.5 * stride,
            stride,
            count,
        }
    }
}
