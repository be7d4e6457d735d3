//! The totals of a segment: its charge, energy and duration, as a cycler would report them.
//!
//! They are measured on the whole log, with the rows that the curve leaves out. The
//! [audit](crate::audit) compares the curve with them.

use std::ops::Range;

use fastica_numerics::vector::trapezoid;
use fastica_numerics::vectorised;

use super::hold::Held;
use super::load::{Load, NOISY_REST};
use super::log::{GAP_FACTOR, Log, SECONDS_PER_HOUR};
use crate::records::{Sample, Selection};

/// A counter this close to the integrated current is used without a look at its single steps.
const CLOSE_AGREEMENT: f64 = 0.005;
/// A counter agrees with the current, or with the voltage, within this fraction. The gain of a
/// vehicle's current sensor is off by a per cent or two.
const AGREEMENT: f64 = 0.03;
/// A misplaced decimal point makes a current ten times too large. A counter that is further off
/// than this factor is in another unit, or jumps.
const MAX_COUNTER_RATIO: f64 = 12.0;
/// A counter may jump this often in a segment, where it is reset or a new file begins.
const MAX_COUNTER_JUMPS: usize = 4;
/// Where nothing was logged, the current may have been this many times that at the two ends.
const MAX_UNSEEN_CURRENT: f64 = 2.0;
/// In a coarsely logged hold, the counter may differ from the current by this fraction.
const MAX_HOLD_DIFFERENCE: f64 = 0.5;
/// A low current after the load is a sensor's offset if the voltage relaxes by this fraction.
const MIN_RELAXATION: f64 = 5e-4;

/// What passed in a whole segment, with its holds and low currents. All are magnitudes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Totals {
    /// Ampere-hours.
    pub capacity: f64,
    /// The part of `capacity` before the first row that no counter measured, and is an estimate.
    pub estimated: f64,
    /// The part of `capacity` that passed at constant voltage.
    pub held: f64,
    /// Watt-hours.
    pub energy: f64,
    /// Seconds, with the pauses; NaN if no time was logged.
    pub duration: f64,
    /// The counter's charge over the integrated current, if the two disagree.
    pub counter_ratio: Option<f64>,
}

/// Where a segment lies among the rows of a log.
pub(super) struct Span<'a> {
    pub log: &'a Log<'a>,
    /// Its first and last row under load.
    pub loaded: [usize; 2],
    /// With the rests before and after.
    pub whole: [usize; 2],
    /// The runs of rows under load in its half cycle.
    pub runs: &'a [Range<usize>],
    pub sign: f64,
    pub load: Load,
}

/// What the capacity counter says about the rows under load.
enum Counter {
    /// It is missing, stands still, or is too coarse to improve on the current.
    Unusable,
    Agrees(f64),
    /// It has a `charge` if it is still more believable than the current.
    Disagrees {
        charge: Option<f64>,
        ratio: f64,
    },
}

impl Totals {
    /// `rows` are the segment's rows under load.
    pub(super) fn of(span: &Span, rows: &Selection, held: &Held) -> Self {
        let [first, last] = span.loaded.map(|index| span.log.sample(index));
        let under_load = match rows.capacity[..] {
            [first, .., last] => last - first,
            _ => 0.0,
        };
        let (counted, counter_ratio) = match span.counter() {
            Counter::Unusable => (None, None),
            Counter::Agrees(charge) => (Some(charge), None),
            Counter::Disagrees { charge, ratio } => (charge, Some(ratio)),
        };
        let [low_before, low_inside, low_after] = span.low_current_charges();
        let lead_time = span.lead_time();
        let mut counted_energy = last.energy - first.energy;
        let (inside, [before, after], estimated) = match counted {
            Some(charge) => {
                let edges = span.counted_edges([low_before, low_after]);
                counted_energy += edges[0].1 + edges[1].1;
                (charge, edges.map(|edge| edge.0), 0.0)
            }
            None => {
                let lead = first.current.abs() * lead_time / SECONDS_PER_HOUR;
                let low_after = if span.relaxes_after() { 0.0 } else { low_after };
                let edges = [low_before.max(0.0) + lead, low_after.max(0.0)];
                (
                    (under_load - held.overcount + low_inside).max(0.0),
                    edges,
                    lead,
                )
            }
        };
        let counted_hold = counted
            .filter(|_| counter_ratio.is_none())
            .and_then(|_| span.counted_hold(held));
        let energy = match rows.voltage[..] {
            [] => f64::NAN,
            [only] => (before + inside + after) * only,
            [from, .., to] => before * from + inside * mean_voltage(rows) + after * to,
        }
        .abs();
        let energy_agrees = (counted_energy.abs() - energy).abs() <= AGREEMENT * energy;
        Self {
            capacity: before + inside + after,
            estimated,
            held: counted_hold.unwrap_or(held.charge),
            energy: if energy_agrees {
                counted_energy.abs()
            } else {
                energy
            },
            duration: last.time - first.time + span.time_set_back() + lead_time,
            counter_ratio,
        }
    }
}

impl Span<'_> {
    /// The integrated charge from row `from` to row `to`, positive in the segment's direction.
    fn net(&self, from: usize, to: usize) -> f64 {
        self.sign * (self.log.rows.capacity[to] - self.log.rows.capacity[from])
    }

    fn counter(&self) -> Counter {
        let (log, [first, last]) = (self.log, self.loaded);
        let integrated = self.net(first, last);
        if !log.rows.has_current() {
            return Counter::Agrees(integrated);
        }
        if !log.has_counter() {
            return Counter::Unusable;
        }
        let counted = self.sign * (log.sample(last).capacity - log.sample(first).capacity);
        if (counted - integrated).abs() <= CLOSE_AGREEMENT * integrated {
            Counter::Agrees(counted)
        } else {
            self.counter_step_by_step(integrated)
        }
    }

    /// Compares the counter with the current, allowing for all that may explain a difference.
    fn counter_step_by_step(&self, integrated: f64) -> Counter {
        let (log, [first, last]) = (self.log, self.loaded);
        let mut breaks = log.breaks_between(first, last).iter().peekable();
        let (mut counted, mut in_gaps, mut uncertainty) = (0.0, 0.0, 0.0);
        let (mut jumps, mut jumped, mut runs_back) = (0, 0.0, false);
        let (mut moves, mut stands_still, mut smallest_step) = (0, false, f64::INFINITY);
        let mut from = log.sample(first);
        for i in first..last {
            let to = log.sample(i + 1);
            let (step, expected) = (
                self.sign * (to.capacity - from.capacity),
                self.net(i, i + 1),
            );
            let hours = (to.time - from.time) / SECONDS_PER_HOUR;
            let possible = hours * from.current.abs().max(to.current.abs());
            if breaks.next_if(|(at, _)| *at == i).is_some() {
                if (0.0..=MAX_UNSEEN_CURRENT * possible).contains(&step) {
                    in_gaps += step;
                }
            } else if step.is_finite() {
                counted += step;
                // The current changed at an unknown moment of the interval.
                uncertainty += 0.5 * hours * (to.current - from.current).abs();
                if step.abs() > (MAX_COUNTER_RATIO * possible).max(AGREEMENT * integrated) {
                    (jumps, jumped) = (jumps + 1, jumped + step - expected);
                } else if step != 0.0 {
                    moves += 1;
                    runs_back |= step * expected < 0.0;
                }
                if step == 0.0 {
                    stands_still |=
                        expected > 0.0 && hours > 0.0 && from.current * to.current > 0.0;
                } else {
                    smallest_step = smallest_step.min(step.abs());
                }
            } else {
                counted += expected;
            }
            from = to;
        }
        if jumps <= MAX_COUNTER_JUMPS {
            (counted, jumps) = (counted - jumped, 0);
        }
        let rounding = if stands_still { smallest_step } else { 0.0 };
        let difference = (counted - integrated).abs();
        if moves + jumps == 0 || difference < rounding && in_gaps == 0.0 {
            Counter::Unusable
        } else if difference <= AGREEMENT * integrated + uncertainty + rounding {
            Counter::Agrees((counted + in_gaps).max(0.0))
        } else {
            let ratio = counted / integrated;
            let is_sound =
                !runs_back && (1.0 / MAX_COUNTER_RATIO..MAX_COUNTER_RATIO).contains(&ratio);
            Counter::Disagrees {
                charge: is_sound.then_some(counted + in_gaps),
                ratio,
            }
        }
    }

    /// The charge of the holds by the counter, unless it jumps there.
    fn counted_hold(&self, held: &Held) -> Option<f64> {
        let counter = &self.log.source.capacity;
        let charges = held
            .rows
            .iter()
            .map(|&[from, to]| self.sign * (counter[to] - counter[from]));
        let charge = charges
            .reduce(|a, b| a + b)
            .filter(|_| self.log.rows.has_current())?;
        let is_plausible = (charge - held.charge).abs() <= MAX_HOLD_DIFFERENCE * held.charge;
        is_plausible.then_some(charge)
    }

    /// The charge and energy that the counters add before the first row under load, and after the
    /// last. `low` is the charge of the low currents there.
    fn counted_edges(&self, low: [f64; 2]) -> [(f64, f64); 2] {
        let (log, [first, last], [start, end]) = (self.log, self.loaded, self.whole);
        // A counter may restart between segments. Only a step like those beside it is charge.
        let add_up = |samples: [Sample; 3], beside: f64, low: f64| {
            let limit = GAP_FACTOR * beside + MAX_UNSEEN_CURRENT * low.abs();
            let steps = samples.windows(2).map(|pair| {
                let charge = self.sign * (pair[1].capacity - pair[0].capacity);
                (charge, pair[1].energy - pair[0].energy)
            });
            steps
                .filter(|&(charge, _)| charge > 0.0 && charge <= limit)
                .fold((0.0, 0.0), |sum, step| (sum.0 + step.0, sum.1 + step.1))
        };
        let mean_step = self.net(first, last) / (last - first).max(1) as f64;
        let previous = log.sample_before(first);
        let rest_start = if start < first {
            log.sample(start)
        } else {
            previous
        };
        // The next row may start another segment in the same direction, which then has that step.
        let is_own = |&next: &usize| {
            next <= end || next < log.rows.len() && self.sign * log.sample(next).current <= 0.0
        };
        let next = Some(last + 1).filter(is_own).unwrap_or(last);
        let first_step = self.net(first, last.min(first + 1)).max(mean_step);
        [
            add_up(
                [rest_start, previous, log.sample(first)],
                first_step,
                low[0],
            ),
            add_up(
                [last, next, end.max(next)].map(|i| log.sample(i)),
                mean_step,
                low[1],
            ),
        ]
    }

    /// The charge of the low currents that the curve leaves out: before, among and after the rows
    /// under load.
    fn low_current_charges(&self) -> [f64; 3] {
        let ([first, last], [start, end]) = (self.loaded, self.whole);
        let runs = &self.runs[self.runs.partition_point(|run| run.end <= first)..];
        let pauses = runs.windows(2).take_while(|pair| pair[1].start <= last);
        let among = pauses.map(|pair| self.low_current_charge(pair[0].end - 1, pair[1].start));
        [
            self.low_current_charge(start, first),
            among.sum(),
            self.low_current_charge(last, end),
        ]
    }

    fn relaxes_after(&self) -> bool {
        let end = self.whole[1];
        let [from, to] = [end.min(self.loaded[1] + 1), end].map(|i| self.log.rows.voltage[i]);
        self.sign * (from - to) > MIN_RELAXATION * to.abs()
    }

    fn low_current_charge(&self, from: usize, to: usize) -> f64 {
        let (log, rows) = (&self.log.rows, from..=to);
        if !log.has_current() {
            return 0.0;
        }
        // Between the runs, a larger current is already counted under the curve.
        let low = if from < self.loaded[0] || to > self.loaded[1] {
            NOISY_REST * self.load.working
        } else {
            self.load.rest()
        };
        let low = -self.load.rest()..=low;
        let (current, net) = (&log.current[rows.clone()], &log.capacity[rows.clone()]);
        let intervals = current
            .windows(2)
            .zip(log.time[rows].windows(2))
            .zip(net.windows(2));
        let charge = |((current, time), net): ((&[f64], &[f64]), &[f64])| {
            let lower = current[usize::from(current[1].abs() < current[0].abs())];
            // The net charge does not move across a gap.
            let counts = low.contains(&(self.sign * lower)) && net[0] != net[1];
            if counts {
                lower * (time[1] - time[0])
            } else {
                0.0
            }
        };
        self.sign * intervals.map(charge).sum::<f64>() / SECONDS_PER_HOUR
    }

    /// The seconds for which the load was on before its first row.
    ///
    /// A cycler logs the last moment of each step, so the next step has run for the whole interval.
    /// A logger with a fixed clock misses half an interval at each end, which comes to the same.
    fn lead_time(&self) -> f64 {
        let (log, [first, last]) = (self.log, self.loaded);
        let time = |index: usize| log.sample(index.min(last)).time;
        let interval = time(first) - log.sample_before(first).time;
        let usual = time(first + 1) - time(first);
        let is_break = first > 0 && !log.breaks_between(first - 1, first).is_empty();
        if interval > 0.0 && !is_break && (first > 0 || interval <= GAP_FACTOR * usual) {
            interval.min(usual.max(0.0))
        } else {
            0.0
        }
    }

    /// The seconds by which the clock was set back during the segment.
    fn time_set_back(&self) -> f64 {
        let (time, [first, last]) = (&self.log.rows.time, self.loaded);
        let breaks = self.log.breaks_between(first, last).iter();
        breaks.map(|&(i, _)| (time[i] - time[i + 1]).max(0.0)).sum()
    }
}

/// The mean of the voltage over the charge, by the trapezoid rule, for two rows or more.
fn mean_voltage(rows: &Selection) -> f64 {
    let (v, q, last) = (&rows.voltage[..], &rows.capacity[..], rows.len() - 1);
    if q[last] <= q[0] {
        return v[0];
    }
    vectorised!(trapezoid(v, q)) / (q[last] - q[0])
}
