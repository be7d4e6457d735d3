//! Averaging in time before counting: noise wider than a peak would flatten it.

use std::borrow::Cow;
use std::ops::Range;

use fastica_numerics::vector::{
    greater, lesser, map_windows, nearest, squared_steps, sum, sum_of_windows,
};
use fastica_numerics::vectorised;

use crate::segment::{ranges_between, steps_where};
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
        if size == 1 {
            return (means, size);
        }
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
        let mut points = Self::with_capacity(trace.voltage.len().div_ceil(size));
        points.add_means(trace, 0..trace.voltage.len(), size);
        points
    }

    /// These means of a `size` over one, with more of them wherever they are over `limit` volts
    /// apart, and with both ends of the trace, so that no charge is lost.
    pub fn refined(&self, trace: &Trace, size: usize, limit: f64) -> Self {
        let (len, voltage, whole) = (trace.voltage.len(), &self.voltage, size as f64);
        // How many samples to average, for a mean between those of `before` and `after`.
        let smaller = |before: f64, after: f64| {
            let parts = nearest((after - before).abs() * (0.5 / limit) + 0.5);
            nearest(whole / lesser(greater(parts, 1.0), whole) + (0.5 - 0.5 / whole))
        };
        let continued = [&voltage[..1], voltage, &voltage[voltage.len() - 1..]].concat();
        let sizes = map_windows(&continued, |&[before, _, after]| smaller(before, after));

        let mut points = Self::with_capacity(3 * voltage.len());
        points.add_means(trace, 0..1, 1);
        for run in ranges_between(sizes.len(), steps_where(&sizes, |a, b| a != b)) {
            if sizes[run.start] == whole {
                points.voltage.extend_from_slice(&voltage[run.clone()]);
                points.charge.extend_from_slice(&self.charge[run]);
            } else {
                // No smaller mean reaches across the end of a larger one.
                let smaller = sizes[run.start] as usize;
                let together = if size.is_multiple_of(smaller) {
                    run.len() * size
                } else {
                    size
                };
                for first in (run.start * size..run.end * size).step_by(together) {
                    points.add_means(trace, first..len.min(first + together), smaller);
                }
            }
        }
        points.add_means(trace, len - 1..len, 1);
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
        EvenVoltages {
            values: at_even_steps(voltage, charge, steps).collect(),
            is_resampled: true,
        }
    }

    /// The voltage that each of [`SPANS`] equal parts of the charge spans.
    pub fn spans(&self) -> [f64; SPANS] {
        let (mut below, mut spans) = (self.voltage[0], [0.0; SPANS]);
        let ends = at_even_steps(&self.voltage, &self.charge, SPANS).skip(1);
        for (span, above) in spans.iter_mut().zip(ends) {
            (*span, below) = ((above - below).abs(), above);
        }
        spans
    }

    fn with_capacity(capacity: usize) -> Self {
        Self {
            voltage: Vec::with_capacity(capacity),
            charge: Vec::with_capacity(capacity),
        }
    }

    /// Adds the means of `size` of some `samples` at a time, counted from the low-voltage end.
    fn add_means(&mut self, trace: &Trace, samples: Range<usize>, size: usize) {
        let (len, falling) = (trace.voltage.len(), trace.direction == Direction::Discharge);
        let rows = if falling {
            len - samples.end..len - samples.start
        } else {
            samples
        };
        let first = self.charge.len();
        add_block_means(
            &mut self.voltage,
            &trace.voltage[rows.clone()],
            size,
            falling,
        );
        add_block_means(&mut self.charge, &trace.charge[rows], size, falling);
        if falling {
            let capacity = trace.capacity();
            self.charge[first..]
                .iter_mut()
                .for_each(|charge| *charge = capacity - *charge);
        }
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

/// The `voltage` at the first `charge`, and after each of so many even `steps` to the last.
fn at_even_steps(voltage: &[f64], charge: &[f64], steps: usize) -> impl Iterator<Item = f64> {
    let (last, mut k) = (charge.len() - 1, 0);
    let step = (charge[last] - charge[0]) / steps as f64;
    (0..steps as u32 + 1).map(move |index| {
        let reached = charge[0] + step * f64::from(index);
        k += charge[k + 1..last]
            .iter()
            .take_while(|&&next| next <= reached)
            .count();
        let past = lesser((reached - charge[k]) / (charge[k + 1] - charge[k]), 1.0);
        voltage[k] + past * (voltage[k + 1] - voltage[k])
    })
}

/// The means of `size` values at a time; the last may be of fewer.
pub fn block_means(values: &[f64], size: usize) -> Vec<f64> {
    let mut means = Vec::with_capacity(values.len().div_ceil(size));
    add_block_means(&mut means, values, size, false);
    means
}

/// Adds the [`block_means`] of `values`, from their start or `backwards`, to `means`.
#[inline(always)]
fn add_block_means(means: &mut Vec<f64>, values: &[f64], size: usize, backwards: bool) {
    match (size, backwards) {
        (1, false) => means.extend_from_slice(values),
        (1, true) => means.extend(values.iter().rev()),
        _ => add_longer_means(means, values, size, backwards),
    }
}

fn add_longer_means(means: &mut Vec<f64>, values: &[f64], size: usize, backwards: bool) {
    let (first, left_over) = (means.len(), values.len() % size);
    let (blocks, rest) = if backwards {
        (&values[left_over..], &values[..left_over])
    } else {
        values.split_at(values.len() - left_over)
    };
    means.resize(first + values.len() / size, 0.0);
    let new = &mut means[first..];
    // A size that the compiler knows spares short blocks the cost of a loop.
    vectorised!(match size {
        2 => fill_means(new, blocks, 2),
        4 => fill_means(new, blocks, 4),
        8 => fill_means(new, blocks, 8),
        16 => fill_means(new, blocks, 16),
        _ => fill_means(new, blocks, size),
    });
    if backwards {
        new.reverse();
    }
    means.extend((!rest.is_empty()).then(|| sum(rest) / rest.len() as f64));
}

#[inline(always)]
fn fill_means(means: &mut [f64], values: &[f64], size: usize) {
    for (mean, block) in means.iter_mut().zip(values.chunks_exact(size)) {
        *mean = sum(block) * (size as f64).recip();
    }
}
