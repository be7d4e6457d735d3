//! Averaging in time before counting: noise wider than a peak would flatten it.

use fastica_numerics::signal::robust_rms;
use fastica_numerics::vector::sum;
use fastica_numerics::vectorised;

use crate::{Direction, Trace};

/// More points than this add time but no detail.
const POINTS: usize = 256;
/// However noisy the log, this many points are kept.
const MIN_POINTS: usize = 100;
/// The noise is measured between about this many stretches of the trace.
const STRETCHES: usize = 110;

/// AveragedPoints of a trace by rising voltage, with the charge counted from its low end.
///
/// A discharge is thus read backwards, and gives the same curve as its mirror image.
#[derive(Debug, Default)]
pub struct AveragedPoints {
    pub voltage: Vec<f64>,
    pub charge: Vec<f64>,
}

/// How many samples to average: enough that the noise left is about the rise between two points.
pub fn samples_to_average(trace: &Trace) -> usize {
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

/// The variance that rounding adds to a sample.
pub fn rounding_variance(trace: &Trace) -> f64 {
    // Samples that were taken at each level in turn were not rounded to it.
    let level = trace.resolution();
    let one_each = trace.noise < 0.01 * level && levels_per_sample(trace) > 0.5;
    if one_each { 0.0 } else { level * level / 12.0 }
}

/// How many levels the voltage crosses from one sample to the next, on average.
pub fn levels_per_sample(trace: &Trace) -> f64 {
    trace.extent.range() / (trace.resolution() * trace.voltage.len() as f64)
}

impl AveragedPoints {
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
            let scatter = (3.0 * trace.noise).max(0.7 * trace.resolution());
            points.steady_end([0, 1, 2], scatter);
            points.steady_end([last, last - 1, last - 2], scatter);
        }
        points
    }

    /// The power of the noise: the variance of a mean voltage times the charge it is taken over.
    ///
    /// It is measured on long stretches, where it includes slow wander and jitter of the clock.
    pub fn noise_power(&self) -> f64 {
        let size = (self.voltage.len() / STRETCHES).max(1);
        let voltage = block_means(&self.voltage, size, false);
        let mut charge = block_means(&self.charge, size, false);
        // In units of the whole charge, so that the products below stay in range.
        let total = self.charge[self.charge.len() - 1];
        charge
            .iter_mut()
            .for_each(|charge| *charge *= total.recip());
        let mut roughness = vec![0.0; voltage.len().saturating_sub(4)];
        let count = roughness.len();
        let shifted = |values| -> [&[f64]; 5] {
            std::array::from_fn(|k| <[f64]>::get(values, k..k + count).unwrap_or_default())
        };
        let (voltage, charge) = (shifted(&voltage[..]), shifted(&charge[..]));
        vectorised!(for k in 0..count {
            roughness[k] = roughness_of(
                std::array::from_fn(|i| voltage[i][k]),
                std::array::from_fn(|i| charge[i][k]),
            );
        });
        roughness.retain(|roughness| roughness.is_finite());
        robust_rms(&mut roughness, 0.0).powi(2) * total
    }

    /// What [`Self::noise_power`] misses where these means of `size` samples are unevenly spaced:
    /// it sees the many close samples, while much of the charge may lie between a few.
    pub fn uneven_noise_power(&self, trace: &Trace, size: usize) -> f64 {
        let rises = self.charge.iter().zip(&self.charge[1..]);
        let squares: f64 = rises.map(|(a, b)| (b - a) * (b - a)).sum();
        let mean = trace.capacity() / trace.voltage.len() as f64;
        let excess = (squares / (trace.capacity() * size as f64) - mean).max(0.0);
        excess * trace.noise.powi(2).max(rounding_variance(trace))
    }

    /// The voltage that each thirty-second of the charge spans.
    pub fn spans(&self) -> [f64; 32] {
        let (voltage, charge) = (&self.voltage, &self.charge);
        let mut k = 0;
        let stations: [f64; 33] = std::array::from_fn(|station| {
            let reached =
                charge[0] + (charge[charge.len() - 1] - charge[0]) * station as f64 / 32.0;
            while k + 2 < charge.len() && charge[k + 1] <= reached {
                k += 1;
            }
            let past = ((reached - charge[k]) / (charge[k + 1] - charge[k])).min(1.0);
            voltage[k] + past * (voltage[k + 1] - voltage[k])
        });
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
fn block_means(values: &[f64], size: usize, backwards: bool) -> Vec<f64> {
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

/// What no cubic explains of five points, scaled so that its square estimates the noise power.
#[inline(always)]
fn roughness_of(voltage: [f64; 5], charge: [f64; 5]) -> f64 {
    let (mut difference, mut gain) = (0.0, 0.0);
    for i in 0..5 {
        let weight = (0..5)
            .fold(1.0, |product, j| {
                if j == i {
                    product
                } else {
                    product * (charge[i] - charge[j])
                }
            })
            .recip();
        difference += weight * (voltage[i] - voltage[2]);
        gain += weight * weight;
    }
    (difference * difference / gain * 0.25 * (charge[4] - charge[0])).sqrt()
}
