//! The level of a current under its sensor's noise, and the small steps that the noise hides.

use fastica_numerics::signal::{median, probes, white_noise};

use crate::Trace;
use crate::segment::{MAX_NOISE, MIN_STEP};

/// A current is as good as constant with less of the charge off its level.
pub const NEGLIGIBLE_CHARGE: f64 = 0.01;
/// With more small steps than this, the current only wanders around one level.
const MAX_SMALL_STEPS: usize = 6;
/// The samples on each side that a level is the mean of.
const MIN_IN_MEAN: usize = 3;
const MAX_IN_MEAN: usize = 256;
/// A mean of the current covers at most a sixteenth of the trace, and one of the voltage a hundredth.
const MIN_CURRENT_MEANS: usize = 16;
const MIN_VOLTAGE_MEANS: usize = 100;
/// Noise is white if samples this far apart differ by less than so many standard deviations.
const WHITE_DISTANCE: usize = 8;
const WHITE_CHANGE: f64 = 2.0;
/// A step of the current's mean, and a jump of the voltage, show at this many standard errors.
const STEP_OVER_ERROR: f64 = 6.0;
const JUMP_OVER_ERROR: f64 = 3.0;
/// A jump of the voltage is also at least this fraction of its range.
const MIN_JUMP: f64 = 1e-4;
/// A step is this many times as large as the changes just before and after it.
const STEP_OVER_DRIFT: f64 = 2.0;
/// Noise under this fraction of the smallest step needs no averaging.
const NEGLIGIBLE_NOISE: f64 = 0.25;
/// A bend of the current of this many standard deviations is a step, and not flicker.
const MAX_FLICKER: f64 = 10.0;
/// The voltage follows the current if their flicker agrees by this many standard errors.
const AGREEMENT_OVER_ERROR: f64 = 4.0;

/// The standard deviation of the noise on the current; zero if its scatter is too large for that,
/// or grows with the distance between two samples, as in driving.
pub fn sensor_noise(trace: &Trace) -> f64 {
    let (current, noise) = (trace.current, white_noise(trace.current, 256, 0.0));
    let pairs = probes(current.len().saturating_sub(WHITE_DISTANCE), 256);
    let mut changes: Vec<f64> = pairs
        .map(|i| (current[i + WHITE_DISTANCE] - current[i]).abs())
        .collect();
    let is_white = median(&mut changes) < WHITE_CHANGE * noise;
    if is_white && noise <= MAX_NOISE * trace.working_current {
        noise
    } else {
        0.0
    }
}

/// The means of a column over any run of samples.
struct Means(Vec<f64>);

impl Means {
    fn of(values: &[f64]) -> Self {
        let sums = values.iter().scan(0.0, |sum, value| {
            *sum += value;
            Some(*sum)
        });
        Self([0.0].into_iter().chain(sums).collect())
    }

    fn over(&self, first: usize, end: usize) -> f64 {
        (self.0[end] - self.0[first]) / (end - first) as f64
    }
}

/// The samples whose mean shows a change of [`MIN_STEP`] through `noise`.
fn samples_in_mean(trace: &Trace, noise: f64) -> usize {
    let needed = 2.0 * (STEP_OVER_ERROR * noise / (MIN_STEP * trace.working_current)).powi(2);
    let most = MAX_IN_MEAN.min(trace.current.len() / MIN_CURRENT_MEANS);
    (needed as usize).min(most).max(MIN_IN_MEAN)
}

/// The intervals in which an otherwise steady current changes its level, and the voltage with it.
pub fn small_steps(trace: &Trace, noise: f64) -> Vec<usize> {
    let (len, width) = (trace.current.len(), samples_in_mean(trace, noise));
    let least = (MIN_STEP * trace.working_current)
        .max(STEP_OVER_ERROR * noise * (2.0 / width as f64).sqrt());
    let means = Means::of(trace.current);
    let change = |i: usize| means.over(i, i + width) - means.over(i - width, i);
    let changing: Vec<usize> = (2 * width..(len + 1).saturating_sub(2 * width))
        .filter(|&i| change(i).abs() > least)
        .collect();
    let sharpest = |run: &[usize]| {
        let run = run.iter().copied();
        run.max_by(|&a, &b| change(a).abs().total_cmp(&change(b).abs()))
    };
    // A drift changes as much on either side, and a blip changes back.
    let is_step = |&i: &usize| {
        let beside = change(i - width).abs().max(change(i + width).abs());
        change(i).abs() > (STEP_OVER_DRIFT * beside).max(beside + 0.5 * least)
    };
    let found = changing
        .chunk_by(|a, b| b - a <= width)
        .filter_map(sharpest);
    let mut steps: Vec<usize> = found.filter(is_step).map(|i| i - 1).collect();
    if steps.len() > MAX_SMALL_STEPS {
        steps.clear();
    }
    let inside = NEGLIGIBLE_CHARGE..1.0 - NEGLIGIBLE_CHARGE;
    steps.retain(|&i| inside.contains(&(trace.charge[i] / trace.capacity())));
    steps.retain(|&i| change(i + 1).signum() * kink(trace, i + 1) > 1.0);
    steps
}

/// The jump of the voltage before sample `i`, beyond its slope, over the least that would show.
fn kink(trace: &Trace, i: usize) -> f64 {
    let len = trace.voltage.len();
    let width = (len / MIN_VOLTAGE_MEANS)
        .clamp(2, MAX_IN_MEAN)
        .min(i / 2)
        .min((len - i) / 2);
    let means = Means::of(&trace.voltage[i - 2 * width..i + 2 * width]);
    let [a, b, c, d] = [0, 1, 2, 3].map(|k| means.over(k * width, (k + 1) * width));
    let error = trace.noise * (5.0 / width as f64).sqrt();
    let least = (JUMP_OVER_ERROR * error)
        .max(0.5 * trace.resolution())
        .max(MIN_JUMP * trace.extent.range());
    (c - b - 0.5 * (b - a + d - c)) / least
}

/// The magnitude of the current at each sample. Noise that the voltage does not follow is the
/// sensor's, and would pass for a lower resistance. It is averaged out between the `changes`.
pub fn denoised(trace: &Trace, noise: f64, changes: &[usize]) -> Vec<f64> {
    let current = trace.current;
    if noise < NEGLIGIBLE_NOISE * MIN_STEP * trace.working_current || voltage_follows(trace, noise)
    {
        return current.iter().map(|value| value.abs()).collect();
    }
    let (means, width) = (Means::of(current), samples_in_mean(trace, noise));
    let level = |i: usize| {
        let next = changes.partition_point(|&change| change < i);
        let first = next.checked_sub(1).map_or(0, |last| changes[last] + 1);
        let end = changes.get(next).map_or(current.len(), |change| change + 1);
        means
            .over(i.saturating_sub(width).max(first), end.min(i + width + 1))
            .abs()
    };
    (0..current.len()).map(level).collect()
}

/// Whether the voltage flickers with the current, its steps aside.
fn voltage_follows(trace: &Trace, noise: f64) -> bool {
    let bend = |values: &[f64], i: usize| values[i] - 2.0 * values[i + 1] + values[i + 2];
    let bends = probes(trace.current.len() - 2, 512)
        .map(|i| (bend(trace.current, i), bend(trace.voltage, i)));
    let [mut count, mut agreement] = [0.0f64; 2];
    for (current, voltage) in bends.filter(|&(i, v)| i.abs() < MAX_FLICKER * noise && i * v != 0.0)
    {
        count += 1.0;
        agreement += (current * voltage).signum();
    }
    agreement > AGREEMENT_OVER_ERROR * count.sqrt()
}
