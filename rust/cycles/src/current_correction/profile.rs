//! Where the current of a trace steps and pauses.

use fastica_numerics::interrupt::{poll, poll_at};
use fastica_numerics::signal::{quantile, white_noise};

use super::Uncorrectable;
use super::steps::{NEGLIGIBLE_CHARGE, denoised, sensor_noise, small_steps};
use crate::Trace;
use crate::segment::{SECONDS_PER_HOUR, STEADY};

/// A current is erratic if, for this share of the charge...
const ERRATIC: f64 = 0.4;
/// ...it has changed by this share within the last seconds.
const LARGE_CHANGE: f64 = 0.12;
const RECENT_SECONDS: f64 = 10.0;
/// A current is in stages if its levels differ by this share of the highest.
const STAGES: f64 = 0.25;
/// But if this share of the charge flows at one level, the others are only a pre-charge or a taper.
const MAIN_LEVEL_CHARGE: f64 = 0.7;
/// A level counts if this share of the charge flows at it.
const LEVEL_OF_CHARGE: f64 = 0.02;
/// With this many pauses, no peak lies within one pulse, so each may be smoothed over.
const MANY_PULSES: usize = 24;

/// A current is as good as constant with no more pauses than this.
const NEGLIGIBLE_PAUSES: usize = 2;
/// A step after which the voltage falls back matters from this share of the charge, which piles up.
const MIN_CHARGE_AFTER_SETBACK: f64 = 0.001;
/// A sample is off its level by this many standard deviations of the sensor's noise...
const OFF_LEVEL_OVER_NOISE: f64 = 2.5;
/// ...and a change between two samples is a step by this many.
const STEP_OVER_NOISE: f64 = 6.0;
/// An interval holds a pause if less than this fraction of the expected charge passed in it.
const PAUSED_FRACTION: f64 = 0.8;
/// Two steps within this many samples are one.
const SAME_STEP_SAMPLES: usize = 3;
/// Changes are crowded if there are fewer samples than this for each.
const MIN_SAMPLES_PER_CHANGE: usize = 4;
/// The voltage jumps with the current if it moves this many times as far as in the interval before.
const JUMP_OVER_PREVIOUS: f64 = 3.0;
/// Currents are at one level if they differ by this fraction of a large change.
const SAME_LEVEL: f64 = 0.1;
/// A current switches between a few levels if this fraction of its changes end at one of them.
const AT_ONE_LEVEL: f64 = 1.0 / 3.0;

/// Whether the current varies where it matters. Cyclers log a ramp or a brief pulse densely, and
/// those many rows carry next to no charge.
pub fn varies(trace: &Trace) -> bool {
    if !trace.current_varies {
        return false;
    }
    let (working, noise) = (trace.working_current, sensor_noise(trace));
    let band = (STEADY * working).max(OFF_LEVEL_OVER_NOISE * noise);
    let intervals = || 0..trace.current.len() - 1;
    let is_off = |i: usize| (trace.current[i].abs() - working).abs() > band;
    let off_level = |i: usize| {
        if is_off(i) && is_off(i + 1) {
            trace.charge[i + 1] - trace.charge[i]
        } else {
            0.0
        }
    };
    let mut pauses = intervals().filter_map(|i| mean_of_pause(trace, i));
    let steps_back = |i: usize| {
        let fall = trace.direction.sign() * (trace.voltage[i] - trace.voltage[i + 1]);
        trace.current[i].abs() - trace.current[i + 1].abs() > band
            && fall > (STEP_OVER_NOISE * trace.noise).max(trace.resolution())
    };
    let off_share = intervals().map(off_level).sum::<f64>() / trace.capacity();
    pauses.nth(NEGLIGIBLE_PAUSES).is_some()
        || off_share > NEGLIGIBLE_CHARGE
        || off_share > MIN_CHARGE_AFTER_SETBACK && intervals().any(steps_back)
        || changing_fraction(trace, noise) > 0.0
        || !small_steps(trace, noise).is_empty()
}

/// The mean magnitude of the current in an interval, if it is too low to have flowed throughout.
fn mean_of_pause(trace: &Trace, i: usize) -> Option<f64> {
    let seconds = trace.time[i + 1] - trace.time[i];
    let passed = SECONDS_PER_HOUR * (trace.charge[i + 1] - trace.charge[i]);
    let least = trace.current[i].abs().min(trace.current[i + 1].abs());
    (passed < PAUSED_FRACTION * least * seconds).then(|| passed / seconds)
}

/// The course of a current. An interval has the index of the sample before it.
pub struct CurrentProfile {
    /// The magnitude of the current at each sample, without its sensor's noise.
    pub current: Vec<f64>,
    /// The mean magnitude of the current in each interval, pauses included.
    pub mean_current: Vec<f64>,
    /// The intervals in which the current stopped or reversed.
    pub pauses: Vec<usize>,
    /// The intervals in which the log has a hole.
    pub holes: Vec<usize>,
    /// The lowest and the highest level of the current's magnitude.
    pub levels: [f64; 2],
    /// Whether the current under load has more than one level.
    pub stepped: bool,
    /// Whether those levels are too far apart to pass for one current, and none has most charge.
    pub staged: bool,
    /// The intervals with a step or a pause, ascending.
    pub changes: Vec<usize>,
}

impl CurrentProfile {
    pub fn of(trace: &Trace) -> Result<Self, Uncorrectable> {
        let noise = sensor_noise(trace);
        if changing_fraction(trace, noise) > ERRATIC {
            return Err(Uncorrectable::Erratic);
        }
        let least_step = (STEADY * trace.working_current)
            .max(STEP_OVER_NOISE * white_noise(trace.current, 64, 0.0).max(noise));
        let mut unseen = trace.holes.iter().peekable();
        let (mut steps, mut pauses, mut holes) = (Vec::new(), Vec::new(), Vec::new());
        for i in 0..trace.current.len() - 1 {
            poll_at(i);
            let (from, to) = (trace.voltage[i], trace.voltage[i + 1]);
            if unseen.next_if_eq(&&[from.min(to), from.max(to)]).is_some() {
                holes.push(i);
            } else if mean_of_pause(trace, i).is_some() {
                pauses.push(i);
                continue;
            }
            if (trace.current[i + 1] - trace.current[i]).abs() > least_step {
                steps.push(i);
            }
        }
        // Beside plain steps, small ones matter little; unless noise hides some that are not small.
        if pauses.is_empty()
            && (steps.is_empty() || STEP_OVER_NOISE * noise > STEADY * trace.working_current)
        {
            let mut small = small_steps(trace, noise);
            small.retain(|&i| {
                steps
                    .iter()
                    .all(|step| step.abs_diff(i) > SAME_STEP_SAMPLES)
            });
            steps.append(&mut small);
        }
        let mut changes = [&steps[..], &pauses].concat();
        changes.sort_unstable();
        let current = denoised(trace, noise, &changes);
        let mut mean_current: Vec<f64> = current
            .windows(2)
            .map(|pair| pair[0].midpoint(pair[1]))
            .collect();
        for &i in &pauses {
            mean_current[i] = mean_of_pause(trace, i).unwrap_or(mean_current[i]);
        }
        poll(current.len());
        let [low, high] = levels(trace, &current);
        let stepped = high - low > least_step;
        let across = |&i: &usize| (current[i + 1] - current[i]).abs() > least_step;
        if steps.is_empty() && (pauses.is_empty() || stepped && !pauses.iter().any(across)) {
            return Err(Uncorrectable::NoSteps);
        }
        let samples = even_charge_samples(trace);
        let count = samples.len() as f64;
        let at_main_level = samples
            .filter(|&i| is_main_level(trace, current[i]))
            .count() as f64;
        Ok(Self {
            stepped: stepped || pauses.is_empty(),
            staged: stepped
                && high - low > STAGES * high
                && at_main_level < MAIN_LEVEL_CHARGE * count,
            levels: [low, high],
            current,
            mean_current,
            pauses,
            holes,
            changes,
        })
    }

    pub fn is_pulsed(&self) -> bool {
        self.pauses.len() >= MANY_PULSES
    }

    /// For each sample, the current as seen through a lag of each of these time constants. They
    /// start settled at the first current.
    pub fn lags<const N: usize>(
        &self,
        trace: &Trace,
        seconds: [f64; N],
    ) -> impl Iterator<Item = [f64; N]> {
        let (mut lags, mut interval, mut kept) = ([self.current[0]; N], 0.0, [1.0; N]);
        (0..self.current.len()).map(move |i| {
            poll_at(i);
            if i > 0 {
                let elapsed = (trace.time[i] - trace.time[i - 1]).max(0.0);
                if elapsed != interval {
                    (interval, kept) = (elapsed, seconds.map(|lag| (-elapsed / lag).exp()));
                }
                let drive = self.mean_current[i - 1];
                lags = std::array::from_fn(|k| drive + kept[k] * (lags[k] - drive));
            }
            lags
        })
    }

    /// One for each sample, but zero beside a change: loggers seldom read the voltage and the
    /// current at the same instant. Where changes crowd, no sample can be spared.
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = vec![1.0; self.current.len()];
        if MIN_SAMPLES_PER_CHANGE * self.changes.len() < weights.len() {
            self.changes
                .iter()
                .for_each(|&i| weights[i..i + 2].fill(0.0));
        }
        weights
    }

    /// As [`Self::weights`], but with the samples beside each lone step at which the voltage jumps
    /// in the same interval as the current. In a sparse log they tell most about the resistance.
    pub fn weights_of_fit(&self, trace: &Trace) -> Vec<f64> {
        let mut weights = self.weights();
        for (k, &i) in self.changes.iter().enumerate() {
            let previous = k.checked_sub(1).map_or(0, |k| self.changes[k]);
            let next = self
                .changes
                .get(k + 1)
                .map_or(weights.len() - 1, |&next| next);
            if previous + 2 < i && i + 2 < next && self.pauses.binary_search(&i).is_err() {
                let heading = (trace.current[i + 1] - trace.current[i]).signum();
                let rise = |i: usize| heading * (trace.voltage[i + 1] - trace.voltage[i]);
                let [before, at, after] = [i - 1, i, i + 1].map(|j| rise(j) - rise(i - 2));
                if at > (JUMP_OVER_PREVIOUS * before.abs()).max(after) {
                    weights[i..i + 2].fill(1.0);
                }
            }
        }
        weights
    }
}

/// Whether the magnitude `current` is close enough to the working current to pass for it.
pub fn is_main_level(trace: &Trace, current: f64) -> bool {
    (current - trace.working_current).abs() <= 0.5 * STAGES * trace.working_current
}

/// The samples at which equal shares of the charge have passed.
fn even_charge_samples<'a>(trace: &'a Trace) -> impl ExactSizeIterator<Item = usize> + 'a {
    const COUNT: u16 = 199;
    (0..COUNT).map(|k| {
        let passed = (f64::from(k) + 0.5) / f64::from(COUNT) * trace.capacity();
        trace.charge.partition_point(|&charge| charge < passed)
    })
}

/// The lowest and the highest level of the current's magnitude.
fn levels(trace: &Trace, current: &[f64]) -> [f64; 2] {
    let mut currents: Vec<f64> = even_charge_samples(trace).map(|i| current[i]).collect();
    [LEVEL_OF_CHARGE, 1.0 - LEVEL_OF_CHARGE].map(|share| quantile(&mut currents, share))
}

/// The share of the charge that flows while the current is on its way to a new level.
///
/// A balancer or a pulse charger switches often too, but between a few levels.
fn changing_fraction(trace: &Trace, noise: f64) -> f64 {
    let band = (LARGE_CHANGE * trace.working_current).max(STEP_OVER_NOISE * noise);
    let has_just_changed = |&i: &usize| {
        let recent = (0..i).rev().take(64);
        let mut recent = recent.take_while(|&k| trace.time[i] - trace.time[k + 1] < RECENT_SECONDS);
        recent.any(|k| (trace.current[i] - trace.current[k]).abs() > band)
    };
    let changing: Vec<f64> = even_charge_samples(trace)
        .filter(has_just_changed)
        .map(|i| trace.current[i].abs())
        .collect();
    let around = |level: &f64| {
        changing
            .iter()
            .filter(|&other| (other - level).abs() < SAME_LEVEL * band)
            .count()
    };
    let at_one_level = changing.iter().map(around).max().unwrap_or(0);
    match at_one_level as f64 > AT_ONE_LEVEL * changing.len() as f64 {
        true => 0.0,
        false => changing.len() as f64 / even_charge_samples(trace).len() as f64,
    }
}
