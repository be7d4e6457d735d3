//! Averaging in time before counting: noise wider than a peak would flatten it.

use fastica_numerics::vector::sum;
use fastica_numerics::vectorised;

use crate::{Direction, Trace};

/// More points than this add time but no detail.
const POINTS: usize = 256;
/// However noisy the log, this many points are kept.
const MIN_POINTS: usize = 100;
/// Points are uneven if they count as less than this fraction of as many even ones.
const UNEVEN: f64 = 0.7;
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

/// How many samples to average: enough that the noise left is about the rise between two points.
fn samples_to_average(trace: &Trace) -> usize {
    let (voltage, len) = (trace.voltage, trace.voltage.len());
    let rise = (voltage[len - 1 - len / 4] - voltage[len / 4]).abs() / (0.5 * len as f64);
    let against_noise = (trace.noise / rise).powf(2.0 / 3.0) as usize;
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

    /// These means of `size` samples, with more of them wherever they are over `limit` volts
    /// apart, and with both ends of the trace, so that no charge is lost.
    pub fn refined(&self, trace: &Trace, size: usize, limit: f64) -> Self {
        let (len, last) = (trace.voltage.len(), self.voltage.len() - 1);
        let mut points = Self::with_capacity(2 * last);
        points.push_mean(trace, 0, 1);
        for (k, first) in (0..len).step_by(size).enumerate() {
            let span =
                0.5 * (self.voltage[last.min(k + 1)] - self.voltage[k.saturating_sub(1)]).abs();
            if span <= limit || size == 1 {
                points.voltage.push(self.voltage[k]);
                points.charge.push(self.charge[k]);
                continue;
            }
            let end = len.min(first + size);
            let smaller = size.div_ceil(size.min((span / limit) as usize + 1));
            (first..end)
                .step_by(smaller)
                .for_each(|first| points.push_mean(trace, first, smaller.min(end - first)));
        }
        points.push_mean(trace, len - 1, 1);
        if size > 1 {
            let last = points.voltage.len() - 1;
            let scatter = (END_SCATTER_IN_NOISE * trace.noise)
                .max(END_SCATTER_IN_LEVELS * trace.resolution());
            points.steady_end([0, 1, 2], scatter);
            points.steady_end([last, last - 1, last - 2], scatter);
        }
        points
    }

    /// How many evenly spaced intervals would be as long as those that hold most of the charge.
    fn effective_intervals(&self) -> f64 {
        // The last mean may be of fewer samples.
        let charge = &self.charge[..self.charge.len() - 1];
        let scale = (charge[charge.len() - 1] - charge[0]).recip();
        let rises = charge.iter().zip(&charge[1..]);
        rises
            .map(|(a, b)| ((b - a) * scale).powi(2))
            .sum::<f64>()
            .recip()
    }

    /// The voltage at that many even steps of the charge.
    pub fn even_voltages(&self) -> impl ExactSizeIterator<Item = f64> {
        let len = self.charge.len() - 1;
        self.voltages_at_steps(
            len,
            (self.effective_intervals().round() as usize).clamp(1, len),
        )
    }

    /// The voltage at both ends of `steps` equal parts of the charge of the first `len` points.
    fn voltages_at_steps(&self, len: usize, steps: usize) -> impl ExactSizeIterator<Item = f64> {
        let (voltage, charge) = (&self.voltage[..len], &self.charge[..len]);
        let step = (charge[len - 1] - charge[0]) / steps as f64;
        let mut k = 0;
        (0..steps + 1).map(move |index| {
            let reached = charge[0] + step * index as f64;
            while k + 2 < len && charge[k + 1] <= reached {
                k += 1;
            }
            let past = ((reached - charge[k]) / (charge[k + 1] - charge[k])).min(1.0);
            voltage[k] + past * (voltage[k + 1] - voltage[k])
        })
    }

    /// The voltage that each of [`SPANS`] equal parts of the charge spans.
    pub fn spans(&self) -> [f64; SPANS] {
        let mut stations = [0.0; SPANS + 1];
        let voltages = self.voltages_at_steps(self.charge.len(), SPANS);
        stations
            .iter_mut()
            .zip(voltages)
            .for_each(|(station, voltage)| *station = voltage);
        std::array::from_fn(|k| (stations[k + 1] - stations[k]).abs())
    }

    fn with_capacity(capacity: usize) -> Self {
        Self {
            voltage: Vec::with_capacity(capacity),
            charge: Vec::with_capacity(capacity),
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
        let fraction = (count as f64).recip();
        let charge = sum(&trace.charge[first..first + count]) * fraction;
        self.voltage
            .push(sum(&trace.voltage[first..first + count]) * fraction);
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
    let mut means = Vec::with_capacity(values.len() / size + 1);
    means.resize(whole / size, 0.0);
    // A size that the compiler knows spares short blocks the cost of a loop.
    vectorised!(match size {
        1 => fill_means(&mut means, blocks, 1),
        2 => fill_means(&mut means, blocks, 2),
        4 => fill_means(&mut means, blocks, 4),
        8 => fill_means(&mut means, blocks, 8),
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
