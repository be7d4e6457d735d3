//! Averaging in time before counting: noise wider than a peak would flatten it.

use std::borrow::Cow;
use std::ops::Range;

use fastica_numerics::vector::{
    index_and_fraction, lesser, squared_steps, sum, sum_of_windows, windows_where,
};
use fastica_numerics::vectorised;

use crate::{Direction, Trace};

/// More points than this add time but no detail.
const POINTS: usize = 256;
/// However noisy the log, this many points are kept.
const MIN_POINTS: usize = 100;
/// Points are uneven if they count as less than this fraction of as many even ones.
const UNEVEN: f64 = 0.7;
/// They are even as they are if they count as this fraction, and all but this many intervals are
/// within this fraction of the one before. A few odd ones disturb only their own part of the curve.
const NEARLY_EVEN: f64 = 0.97;
const MAX_ODD_INTERVALS: f64 = 4.0;
const MAX_JITTER: f64 = 0.002;
/// The slope of the voltage is summarised over this many equal parts of the charge.
pub const SPANS: usize = 32;
/// The first and last sample may be off their trend by this much noise or rounding.
const END_SCATTER_IN_NOISE: f64 = 3.0;
const END_SCATTER_IN_LEVELS: f64 = 0.7;

/// Points of a trace by rising voltage, with the charge counted from its low end.
///
/// A discharge is thus read backwards, and gives the same curve as its mirror image.
#[derive(Debug, Default)]
pub struct AveragedPoints {
    pub voltage: Vec<f64>,
    pub charge: Vec<f64>,
}

/// The voltage at even steps of the charge.
pub struct EvenVoltages<'a> {
    pub values: Cow<'a, [f64]>,
    /// If not, the points were even already.
    pub is_resampled: bool,
}

/// How many samples to average: enough that the noise left is about the rise between two points.
fn samples_to_average(trace: &Trace) -> usize {
    let (voltage, len) = (trace.voltage, trace.voltage.len());
    let rise = (voltage[len - 1 - len / 4] - voltage[len / 4]).abs() / (0.5 * len as f64);
    let ratio = trace.noise / rise;
    let against_noise = if ratio > 1.0 {
        ratio.powf(2.0 / 3.0) as usize
    } else {
        0
    };
    let size = against_noise
        .min(len / MIN_POINTS)
        .max(len.div_ceil(POINTS));
    // Whole vectors are quicker to add up.
    if size > 10 {
        size.next_multiple_of(4)
    } else {
        size
    }
}

impl AveragedPoints {
    /// The means of an automatic number of samples, and that number.
    pub fn automatic(trace: &Trace) -> (Self, usize) {
        let size = samples_to_average(trace);
        let means = Self::means(trace, size);
        // Rows that are logged on a change of voltage crowd into the steep ends. The few that hold
        // the charge must not be averaged away.
        let intervals = means.effective_intervals();
        let fewer = ((size as f64 * intervals / MIN_POINTS as f64) as usize).max(1);
        if fewer < size && intervals < UNEVEN * means.charge.len() as f64 {
            return (Self::means(trace, fewer), fewer);
        }
        (means, size)
    }

    /// The means of `size` samples at a time.
    pub fn means(trace: &Trace, size: usize) -> Self {
        let falling = trace.direction == Direction::Discharge;
        let voltage = block_means(trace.voltage, size, falling);
        let mut charge = block_means(trace.charge, size, falling);
        if falling {
            charge
                .iter_mut()
                .for_each(|charge| *charge = trace.capacity() - *charge);
        }
        Self { voltage, charge }
    }

    /// These means of a `size` over one, with more of them wherever they are over `limit` volts
    /// apart, and with both ends of the trace, so that no charge is lost.
    pub fn refined(&self, trace: &Trace, size: usize, limit: f64) -> Self {
        let (len, last) = (trace.voltage.len(), self.voltage.len() - 1);
        let mut points = Self::with_capacity(3 * last);
        points.push_mean(trace, 0, 1);
        let span = |k: usize| {
            0.5 * (self.voltage[last.min(k + 1)] - self.voltage[k.saturating_sub(1)]).abs()
        };
        let inner = windows_where(&self.voltage, |[a, _, c]| 0.5 * (c - a).abs() > limit);
        let steep = [0]
            .into_iter()
            .chain(inner.into_iter().map(|k| k + 1))
            .chain([last]);
        let mut done = 0;
        for k in steep.filter(|&k| span(k) > limit) {
            points.extend_from(self, done..k);
            let (mut first, end) = (k * size, len.min((k + 1) * size));
            let parts = (size as u32).min((span(k) * limit.recip()) as u32 + 1);
            let smaller = (size as u32).div_ceil(parts) as usize;
            while first < end {
                points.push_mean(trace, first, smaller.min(end - first));
                first += smaller;
            }
            done = k + 1;
        }
        points.extend_from(self, done..last + 1);
        points.push_mean(trace, len - 1, 1);
        let last = points.voltage.len() - 1;
        let scatter =
            (END_SCATTER_IN_NOISE * trace.noise).max(END_SCATTER_IN_LEVELS * trace.resolution());
        points.steady_end([0, 1, 2], scatter);
        points.steady_end([last, last - 1, last - 2], scatter);
        points
    }

    /// The charge of all but the last point, which may be the mean of fewer samples.
    fn whole_charges(&self) -> &[f64] {
        &self.charge[..self.charge.len() - 1]
    }

    /// How many evenly spaced intervals would be as long as those that hold most of the charge.
    fn effective_intervals(&self) -> f64 {
        let charge = self.whole_charges();
        (charge[charge.len() - 1] - charge[0]).powi(2) / vectorised!(squared_steps(charge))
    }

    /// The voltage at that many even steps of the charge.
    pub fn even_voltages(&self) -> EvenVoltages<'_> {
        let charge = self.whole_charges();
        let (len, intervals) = (charge.len(), self.effective_intervals());
        let voltage = &self.voltage[..len];
        let changes =
            |[a, b, c]: &[f64; 3]| f64::from((a + c - 2.0 * b).abs() > MAX_JITTER * (b - a));
        if intervals > NEARLY_EVEN * (len - 1) as f64
            && vectorised!(sum_of_windows(charge, changes)) <= MAX_ODD_INTERVALS
        {
            return EvenVoltages {
                values: voltage.into(),
                is_resampled: false,
            };
        }
        let steps = (intervals.round() as usize).clamp(1, len);
        let step = (charge[len - 1] - charge[0]) / steps as f64;
        let mut k = 0;
        let voltage_at = |index: u32| {
            let reached = charge[0] + step * f64::from(index);
            while k + 2 < len && charge[k + 1] <= reached {
                k += 1;
            }
            let past = lesser((reached - charge[k]) / (charge[k + 1] - charge[k]), 1.0);
            voltage[k] + past * (voltage[k + 1] - voltage[k])
        };
        EvenVoltages {
            values: (0..steps as u32 + 1).map(voltage_at).collect(),
            is_resampled: true,
        }
    }

    fn with_capacity(capacity: usize) -> Self {
        Self {
            voltage: Vec::with_capacity(capacity),
            charge: Vec::with_capacity(capacity),
        }
    }

    #[inline(always)]
    fn extend_from(&mut self, other: &Self, points: Range<usize>) {
        if !points.is_empty() {
            self.voltage
                .extend_from_slice(&other.voltage[points.clone()]);
            self.charge.extend_from_slice(&other.charge[points]);
        }
    }

    /// Adds the mean of `count` samples from the `first`, counted from the low-voltage end.
    #[inline(always)]
    fn push_mean(&mut self, trace: &Trace, first: usize, count: usize) {
        let rising = trace.direction == Direction::Charge;
        let first = if rising {
            first
        } else {
            trace.voltage.len() - first - count
        };
        let mean = |values: &[f64]| match values[first..first + count] {
            [only] => only,
            ref values => sum(values) * f64::from(count as u32).recip(),
        };
        let charge = mean(trace.charge);
        self.voltage.push(mean(trace.voltage));
        self.charge.push(if rising {
            charge
        } else {
            trace.capacity() - charge
        });
    }

    /// Moves a lone end sample on to the line through the next two points, if `scatter` explains it.
    fn steady_end(&mut self, [end, near, far]: [usize; 3], scatter: f64) {
        let (v, q) = (&mut self.voltage, &self.charge);
        let on_line = v[near] + (v[far] - v[near]) * (q[end] - q[near]) / (q[far] - q[near]);
        if (on_line - v[end]).abs() < scatter {
            v[end] = on_line;
        }
    }
}

/// The voltage that each of [`SPANS`] equal parts of the charge spans, from its `even_voltages`.
pub fn spans(even_voltages: &[f64]) -> [f64; SPANS] {
    let last = even_voltages.len() - 1;
    let mut below = even_voltages[0];
    let mut spans = [0.0; SPANS];
    for (span, k) in spans.iter_mut().zip(1..) {
        let (i, past) = index_and_fraction(f64::from(k) * (last as f64 / SPANS as f64));
        let above = even_voltages[i] + past * (even_voltages[last.min(i + 1)] - even_voltages[i]);
        (*span, below) = ((above - below).abs(), above);
    }
    spans
}

/// The means of `size` values at a time, from the start or `backwards`; the last may be of fewer.
pub fn block_means(values: &[f64], size: usize, backwards: bool) -> Vec<f64> {
    let whole = values.len() / size * size;
    let (blocks, rest) = if backwards {
        (
            &values[values.len() - whole..],
            &values[..values.len() - whole],
        )
    } else {
        values.split_at(whole)
    };
    if size == 1 && !backwards {
        return values.to_vec();
    }
    let mut means = Vec::with_capacity(values.len() / size + 1);
    means.resize(whole / size, 0.0);
    // A size that the compiler knows spares short blocks the cost of a loop.
    vectorised!(match size {
        1 => means.copy_from_slice(blocks),
        2 => fill_means(&mut means, blocks, 2),
        4 => fill_means(&mut means, blocks, 4),
        8 => fill_means(&mut means, blocks, 8),
        16 => fill_means(&mut means, blocks, 16),
        _ => fill_means(&mut means, blocks, size),
    });
    if backwards {
        means.reverse();
    }
    means.extend((!rest.is_empty()).then(|| sum(rest) / rest.len() as f64));
    means
}

#[inline(always)]
fn fill_means(means: &mut [f64], values: &[f64], size: usize) {
    for (mean, block) in means.iter_mut().zip(values.chunks_exact(size)) {
        *mean = sum(block) * (size as f64).recip();
    }
}
