//! Where the current of a trace steps and pauses.

use fastica_numerics::signal::{quantile, white_noise};

use super::Obstacle;
use crate::Trace;
use crate::segment::SECONDS_PER_HOUR;

/// A step changes the current by this share of the working current.
const STEP: f64 = 0.05;
/// A current is erratic if, for this share of the charge...
const ERRATIC: f64 = 0.4;
/// ...it has changed by this share within the last seconds.
const RESTLESS: f64 = 0.12;
const RESTLESS_SECONDS: f64 = 10.0;
/// A current is in stages if its levels differ by this share of the highest.
const STAGES: f64 = 0.25;
/// A level counts if this share of the charge flows at it.
const LEVEL_OF_CHARGE: f64 = 0.02;
/// With this many pauses, no peak lies within one pulse, so each may be smoothed over.
const MANY_PULSES: usize = 24;

/// A current is as good as constant with less of the charge off its level, and no more pauses.
const NEGLIGIBLE_CHARGE: f64 = 0.01;
const NEGLIGIBLE_PAUSES: usize = 2;

/// Whether the current varies where it matters. Cyclers log a ramp or a brief pulse densely, and
/// those many rows carry next to no charge.
pub fn varies(trace: &Trace) -> bool {
    let intervals = || 0..trace.current.len() - 1;
    let is_off = |i: usize| {
        (trace.current[i].abs() - trace.working_current).abs() > STEP * trace.working_current
    };
    let off_level = |i: usize| {
        if is_off(i) && is_off(i + 1) {
            trace.charge[i + 1] - trace.charge[i]
        } else {
            0.0
        }
    };
    trace.current_varies
        && (intervals()
            .filter_map(|i| mean_of_pause(trace, i))
            .nth(NEGLIGIBLE_PAUSES)
            .is_some()
            || intervals().map(off_level).sum::<f64>() > NEGLIGIBLE_CHARGE * trace.capacity()
            || restless_share(trace) > 0.0)
}

/// The mean magnitude of the current in an interval, if it is too low to have flowed throughout.
fn mean_of_pause(trace: &Trace, i: usize) -> Option<f64> {
    let seconds = trace.time[i + 1] - trace.time[i];
    let passed = SECONDS_PER_HOUR * (trace.charge[i + 1] - trace.charge[i]);
    let least = trace.current[i].abs().min(trace.current[i + 1].abs());
    (passed < 0.8 * least * seconds).then(|| passed / seconds)
}

/// The course of a current. An interval has the index of the sample before it.
pub struct Profile {
    /// The mean magnitude of the current in each interval, pauses included.
    pub mean_current: Vec<f64>,
    /// The intervals in which the current stopped or reversed.
    pub pauses: Vec<usize>,
    /// The intervals in which the log has a hole.
    pub holes: Vec<usize>,
    /// Whether the current under load has more than one level.
    pub stepped: bool,
    /// Whether those levels are too far apart to pass for one current.
    pub staged: bool,
    /// The intervals in which the current steps, without a pause.
    steps: Vec<usize>,
}

impl Profile {
    pub fn of(trace: &Trace) -> Result<Self, Obstacle> {
        if restless_share(trace) > ERRATIC {
            return Err(Obstacle::Erratic);
        }
        let (current, working) = (trace.current, trace.working_current);
        let least_step = (STEP * working).max(6.0 * white_noise(current, 64, 0.0));
        let mut unseen = trace.holes.iter().peekable();
        let (mut steps, mut pauses, mut holes) = (Vec::new(), Vec::new(), Vec::new());
        let mut mean_current = Vec::with_capacity(current.len());
        for i in 0..current.len() - 1 {
            let (before, after) = (current[i].abs(), current[i + 1].abs());
            let (from, to) = (trace.voltage[i], trace.voltage[i + 1]);
            let is_hole = unseen.next_if_eq(&&[from.min(to), from.max(to)]).is_some();
            if is_hole {
                holes.push(i);
            } else if let Some(mean) = mean_of_pause(trace, i) {
                pauses.push(i);
                mean_current.push(mean);
                continue;
            }
            if (after - before).abs() > least_step {
                steps.push(i);
            }
            mean_current.push(0.5 * (before + after));
        }
        let [low, high] = levels(trace);
        let stepped = high - low > least_step;
        let across = |&i: &usize| (current[i + 1] - current[i]).abs() > least_step;
        if steps.is_empty() && (pauses.is_empty() || stepped && !pauses.iter().any(across)) {
            return Err(Obstacle::NoSteps);
        }
        Ok(Self {
            stepped: stepped || pauses.is_empty(),
            staged: stepped && high - low > STAGES * high,
            mean_current,
            pauses,
            holes,
            steps,
        })
    }

    pub fn is_pulsed(&self) -> bool {
        self.pauses.len() >= MANY_PULSES
    }

    /// The intervals with a step or a pause, in no order.
    pub fn changes(&self) -> impl Iterator<Item = usize> {
        self.steps.iter().chain(&self.pauses).copied()
    }

    /// One for each sample, but zero beside a change: loggers seldom read the voltage and the
    /// current at the same instant. Where changes crowd, no sample can be spared.
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = vec![1.0; self.mean_current.len() + 1];
        if 4 * self.changes().count() < weights.len() {
            self.changes().for_each(|i| weights[i..i + 2].fill(0.0));
        }
        weights
    }
}

/// The samples at which equal shares of the charge have passed.
fn stations<'a>(trace: &'a Trace) -> impl ExactSizeIterator<Item = usize> + 'a {
    const COUNT: u16 = 199;
    (0..COUNT).map(|k| {
        let passed = (f64::from(k) + 0.5) / f64::from(COUNT) * trace.capacity();
        trace.charge.partition_point(|&charge| charge < passed)
    })
}

/// The lowest and the highest level of the current's magnitude.
fn levels(trace: &Trace) -> [f64; 2] {
    let mut currents: Vec<f64> = stations(trace).map(|i| trace.current[i].abs()).collect();
    [LEVEL_OF_CHARGE, 1.0 - LEVEL_OF_CHARGE].map(|share| quantile(&mut currents, share))
}

/// The share of the charge that flows while the current is on its way to a new level.
///
/// A balancer or a pulse charger switches often too, but between a few levels.
fn restless_share(trace: &Trace) -> f64 {
    let band = RESTLESS * trace.working_current;
    let is_restless = |&i: &usize| {
        let recent = (0..i).rev().take(64);
        let mut recent =
            recent.take_while(|&k| trace.time[i] - trace.time[k + 1] < RESTLESS_SECONDS);
        recent.any(|k| (trace.current[i] - trace.current[k]).abs() > band)
    };
    let restless: Vec<f64> = stations(trace)
        .filter(is_restless)
        .map(|i| trace.current[i].abs())
        .collect();
    let around = |level: &f64| {
        restless
            .iter()
            .filter(|&other| (other - level).abs() < 0.1 * band)
            .count()
    };
    let at_one_level = restless.iter().map(around).max().unwrap_or(0);
    match 3 * at_one_level > restless.len() {
        true => 0.0,
        false => restless.len() as f64 / stations(trace).len() as f64,
    }
}
