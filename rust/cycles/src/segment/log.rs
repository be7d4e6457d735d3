//! The rows of a log that have a valid time and current, and the net charge at each.

use std::cell::LazyCell;
use std::ops::Range;

use fastica_numerics::signal::{Extent, median, probes, quantile, rough_median};
use fastica_numerics::vector::{accumulate, lesser};
use fastica_numerics::vectorised;

use super::counter;
use super::load::WANDER;
use super::scan::{ranges_between, steps_where};
use crate::fault::{Fault, RowFaults};
use crate::records::{Records, Sample, Selection};

/// No instrument reads this much; below it, no product or sum of readings overflows.
pub const MAX_READING: f64 = 1e30;
/// What loggers write for "no reading" of a current; all are far above any real one.
const SENTINELS: [f64; 9] = [
    3276.7, 6553.5, 9999.0, 32767.0, 32768.0, 65534.0, 65535.0, 99999.0, 999_999.0,
];
/// A sentinel is this many times the usual current; a lower value may be a real reading.
const MIN_SENTINEL_FACTOR: f64 = 5.0;
/// The usual current is this quantile of its magnitude, so that rests do not lower it.
const USUAL_QUANTILE: f64 = 0.9;
/// The current jumps if it changes sign, or changes by a factor of about this.
const JUMP_FACTOR: f64 = 9.0;
/// A spike is this many times the usual current, and its neighbours' current.
const MIN_SPIKE_FACTOR: f64 = 8.0;
/// A spike has at most this many rows. Leaving out more would look like a gap.
const MAX_SPIKE_ROWS: usize = 6;
/// A real pulse moves the voltage by at least this fraction.
const MIN_PULSE_RESPONSE: f64 = 0.003;
/// One row of reversed current is a spike if its two neighbours agree within this fraction...
const NEIGHBOUR_TOLERANCE: f64 = 0.1;
/// ...and carry this fraction of the usual current, so are not at rest...
const MIN_NEIGHBOUR_CURRENT: f64 = 0.02;
/// ...and the reversed current is this fraction of theirs, so is not an offset at rest.
const MIN_REVERSED_CURRENT: f64 = 0.05;
/// With more single rows of reversed current than this, they are real pulses, as of a balancer.
const MAX_REVERSED_SPIKES: usize = 8;
/// At most this many time stamps in a row are wrong. With more, the clock has restarted.
const MAX_BAD_STAMPS: usize = 3;
/// An interval is a gap if it is this many times as long as the long ones around it.
pub const GAP_FACTOR: f64 = 8.0;
/// Those are the intervals at this quantile, among this many on each side.
const LONG_QUANTILE: f64 = 0.8;
const GAP_NEIGHBOURS: usize = 5;
/// Irregular logging raises the limit for a gap by at most this factor.
const MAX_IRREGULARITY: f64 = 10.0;
/// However irregular the log, an interval of this many seconds and usual intervals is a gap if the
/// load did not stay on. The voltage has then moved against the current by more than it wanders, or
/// the current has changed by this fraction...
pub const MIN_UNSEEN_SECONDS: f64 = 900.0;
const MIN_UNSEEN_FACTOR: f64 = 4.0;
const MIN_UNSEEN_CHANGE: f64 = 0.02;
/// ...and no counter confirms the charge within this fraction.
const COUNTER_TOLERANCE: f64 = 0.3;
/// Rows that are sampled to find the usual current, and the usual interval.
const CURRENT_PROBES: usize = 32;
const INTERVAL_PROBES: usize = 64;
/// Times between these many seconds, the years 1985 and 2200, are dates. Others count from the
/// start of a test.
pub const DATES: Range<f64> = 5e8..7.3e9;
pub const SECONDS_PER_HOUR: f64 = 3600.0;

/// The usable rows of some records. Their `capacity` column is the net charge.
pub struct Log<'a> {
    pub rows: Selection<'a>,
    /// All the records as they were logged, with their counters.
    pub source: &'a Records<'a>,
    /// The row before these records.
    previous: Sample,
    /// Ascending `i` such that the interval from `i` to `i + 1` was not logged, and why.
    pub breaks: Vec<(usize, Fault)>,
}

impl<'a> Log<'a> {
    pub fn new(source: &'a Records<'a>, previous: Sample, row_faults: &mut RowFaults) -> Self {
        // Columns that only the totals need are not copied when rows are left out.
        let mut rows = Selection::all(Records {
            energy: Default::default(),
            soc: Default::default(),
            ..source.slice(0..source.len())
        });
        if !rows.has_current() {
            rows.records.current = Default::default();
            let faults = unreadable(&rows.capacity);
            rows.leave_out(faults, row_faults);
            counter::repair(&mut rows, row_faults);
            return Self {
                rows,
                source,
                previous,
                breaks: Vec::new(),
            };
        }
        rows.records.capacity = Default::default();
        if !is_steady(&rows.current) {
            let faults = unreadable(&rows.current);
            rows.leave_out(faults, row_faults);
            let faults = spikes(&rows.current, &rows.voltage);
            rows.leave_out(faults, row_faults);
        }
        let mut breaks = Vec::new();
        if !Extent::of(&rows.time).is_some_and(is_regular_clock) {
            let faults = unreadable(&rows.time);
            rows.leave_out(faults, row_faults);
            let faults = bad_stamps(&rows.time);
            rows.leave_out(faults, row_faults);
            breaks = find_breaks(&rows, source);
        }
        rows.records.capacity = integrate(&rows.time, &rows.current, &breaks).into();
        Self {
            rows,
            source,
            previous,
            breaks,
        }
    }

    /// Whether a capacity counter was logged.
    pub fn has_counter(&self) -> bool {
        !self.source.capacity.is_empty()
    }

    /// The row at `index`, with its counters as they were logged.
    pub fn sample(&self, index: usize) -> Sample {
        self.source.sample(self.rows.row(index))
    }

    /// The row before the one at `index`, which may belong to the previous cycle.
    pub fn sample_before(&self, index: usize) -> Sample {
        index
            .checked_sub(1)
            .map_or(self.previous, |before| self.sample(before))
    }

    /// The breaks between the rows `first` and `last`.
    pub fn breaks_between(&self, first: usize, last: usize) -> &[(usize, Fault)] {
        let from = |index| self.breaks.partition_point(|&(at, _)| at < index);
        &self.breaks[from(first)..from(last)]
    }
}

/// The values that are null, not finite, or too large to be a reading.
pub fn unreadable(values: &[f64]) -> Vec<(usize, Fault)> {
    let readable = |value: f64| value.abs() < MAX_READING;
    let tally = |count: usize, &value: &f64| count + usize::from(readable(value));
    if vectorised!(values.iter().fold(0, tally)) == values.len() {
        return Vec::new();
    }
    let fault = |value: f64| {
        if value.is_finite() {
            Fault::Sentinel
        } else {
            Fault::Missing
        }
    };
    values
        .iter()
        .enumerate()
        .filter(|&(_, &value)| !readable(value))
        .map(|(i, &value)| (i, fault(value)))
        .collect()
}

/// Whether a `current` is all readings, and too even to have a spike.
fn is_steady(current: &[f64]) -> bool {
    let is_near = |value: f64| (value - current[0]).abs() < 0.5 * current[0].abs();
    let all_near = |all: bool, &value: &f64| all & is_near(value);
    is_near(current[current.len() - 1])
        && current[0].abs() < 0.5 * MAX_READING
        && vectorised!(current.iter().fold(true, all_near))
}

fn is_regular_clock(time: Extent) -> bool {
    time.magnitude() < MAX_READING
        && time.min_step >= 0.0
        && time.max_step <= GAP_FACTOR * time.min_step
}

/// The rows whose current is a sentinel or a spike. A spike is one row that is huge or has the
/// wrong sign, or a few huge rows that the voltage does not follow.
fn spikes(current: &[f64], voltage: &[f64]) -> Vec<(usize, Fault)> {
    let is_sentinel = |value: f64| {
        let is_near = |mark: &f64| (value.abs() - mark).abs() < 1e-7 * mark;
        value.abs() > 0.5 * SENTINELS[0] && SENTINELS.iter().any(is_near)
    };

    let jumps = steps_where(current, |a, b| {
        let scale = lesser(a.abs() + b.abs(), JUMP_FACTOR * lesser(a.abs(), b.abs()));
        (b - a).abs() > JUMP_FACTOR / (JUMP_FACTOR + 1.0) * scale
    });
    if jumps.is_empty() {
        return Vec::new();
    }
    let usual = LazyCell::new(|| {
        let probed = probes(current.len(), CURRENT_PROBES).map(|i| current[i].abs());
        let mut readings = Vec::from_iter(probed.filter(|&value| !is_sentinel(value)));
        quantile(&mut readings, USUAL_QUANTILE)
    });
    let (mut faults, mut reversals) = (Vec::new(), Vec::new());
    for run in ranges_between(current.len(), jumps) {
        let (i, value) = (run.start, current[run.start]);
        if is_sentinel(value) && value.abs() > MIN_SENTINEL_FACTOR * *usual && *usual > 0.0 {
            faults.extend(
                run.filter(|&i| is_sentinel(current[i]))
                    .map(|i| (i, Fault::Sentinel)),
            );
        } else if run.len() == 1 || run.len() <= MAX_SPIKE_ROWS && !voltage_follows(voltage, &run) {
            let (before, after) = (
                i.checked_sub(1).map(|i| current[i]),
                current.get(run.end).copied(),
            );
            let dwarfs = |other: f64| value.abs() > MIN_SPIKE_FACTOR * other.abs();
            let huge = before.is_none_or(dwarfs) && after.is_none_or(dwarfs) && dwarfs(*usual);
            let reversed = before.zip(after).is_some_and(|(before, after)| {
                (after - before).abs() < NEIGHBOUR_TOLERANCE * before.abs()
                    && value * before.signum() < -MIN_REVERSED_CURRENT * before.abs()
                    && before.abs() > MIN_NEIGHBOUR_CURRENT * *usual
            });
            if huge {
                faults.extend(run.map(|i| (i, Fault::Spike)));
            } else if reversed && run.len() == 1 {
                reversals.extend(run.map(|i| (i, Fault::Spike)));
            }
        }
    }
    if reversals.len() <= MAX_REVERSED_SPIKES {
        faults.append(&mut reversals);
        faults.sort_unstable();
    }
    faults
}

/// Whether the voltage in the middle of `run` is well off the line between its two neighbours.
fn voltage_follows(voltage: &[f64], run: &Range<usize>) -> bool {
    let around = run
        .start
        .checked_sub(1)
        .map(|i| voltage[i])
        .zip(voltage.get(run.end));
    around.is_none_or(|(before, after)| {
        let middle = voltage[run.start + run.len() / 2];
        (middle - 0.5 * (before + after)).abs()
            > (after - before).abs() + MIN_PULSE_RESPONSE * before.abs()
    })
}

/// Rows whose time is off, where the clock goes on afterwards as if nothing had happened.
fn bad_stamps(time: &[f64]) -> Vec<(usize, Fault)> {
    let mut bad: Vec<usize> = Vec::new();
    for i in steps_where(time, |a, b| b < a) {
        if bad.last().is_some_and(|&last| last >= i) {
            continue;
        }
        // The fewest rows to drop, whether they ran ahead (up to `i`) or fell behind (after it).
        let repair = (1..=MAX_BAD_STAMPS).find_map(|count| {
            let behind = time.get(i + 1 + count).is_some_and(|&next| next >= time[i]);
            let ahead = i
                .checked_sub(count)
                .is_some_and(|last| time[last] < time[i + 1]);
            behind
                .then(|| i + 1..i + 1 + count)
                .or(ahead.then(|| i + 1 - count..i + 1))
        });
        let done = bad.last().map_or(0, |last| last + 1);
        bad.extend(repair.into_iter().flatten().filter(|&index| index >= done));
    }
    bad.into_iter()
        .map(|index| (index, Fault::BadTime))
        .collect()
}

fn find_breaks(rows: &Selection, source: &Records) -> Vec<(usize, Fault)> {
    let time = &rows.time;
    let count = time.len().saturating_sub(1);
    let usual = rough_median(&intervals(time, probes(count, INTERVAL_PROBES)));
    let classify = |i: usize| {
        if time[i + 1] < time[i] {
            return Some((i, Fault::Restart));
        }
        let interval = time[i + 1] - time[i];
        let [from, to] = [i, i + 1].map(|index| source.sample(rows.row(index)));
        if interval > MIN_UNSEEN_SECONDS && load_was_interrupted(from, to) {
            return Some((i, Fault::Gap));
        }
        let near = i.saturating_sub(GAP_NEIGHBOURS)..count.min(i + GAP_NEIGHBOURS + 1);
        let mut around = intervals(time, near.filter(|&k| k != i));
        // In a hold, a logger waits ever longer. That spares sorting for most long intervals.
        let similar = around
            .iter()
            .filter(|&&other| GAP_FACTOR * other >= interval);
        if 2 * similar.count() > around.len() {
            return None;
        }
        let (middle, long) = (median(&mut around), quantile(&mut around, LONG_QUANTILE));
        // A logger that waits for the voltage to move is irregular, and its long waits are real.
        let irregularity = (long / middle).min(MAX_IRREGULARITY);
        (interval > (GAP_FACTOR * usual).max(GAP_FACTOR * long * irregularity) && long > 0.0)
            .then_some((i, Fault::Gap))
    };
    let suspect = (GAP_FACTOR * usual).min(MIN_UNSEEN_SECONDS.max(MIN_UNSEEN_FACTOR * usual));
    steps_where(time, |a, b| (b < a) | (b - a > suspect))
        .into_iter()
        .filter_map(classify)
        .collect()
}

/// The intervals after these `rows` in which the time goes on.
fn intervals(time: &[f64], rows: impl Iterator<Item = usize>) -> Vec<f64> {
    let mut intervals = Vec::with_capacity(rows.size_hint().1.unwrap_or(0));
    intervals.extend(
        rows.map(|i| time[i + 1] - time[i])
            .filter(|&interval| interval > 0.0),
    );
    intervals
}

/// Whether two rows under load are not what one steady load or one hold would give.
fn load_was_interrupted(from: Sample, to: Sample) -> bool {
    let (rise, wander) = (
        from.current.signum() * (to.voltage - from.voltage),
        WANDER * from.voltage.abs(),
    );
    let change = to.current / from.current - 1.0;
    let is_steady = change.abs() <= MIN_UNSEEN_CHANGE && rise >= -wander;
    let is_hold = change < 0.0 && rise.abs() <= wander;
    let integrated = 0.5 * (from.current + to.current) * (to.time - from.time) / SECONDS_PER_HOUR;
    let is_counted = ((to.capacity - from.capacity) / integrated - 1.0).abs() <= COUNTER_TOLERANCE;
    from.current * to.current > 0.0 && !(is_steady || is_hold || is_counted)
}

/// The net charge in ampere-hours, by the trapezoid rule, with none across the `breaks`.
fn integrate(time: &[f64], current: &[f64], breaks: &[(usize, Fault)]) -> Vec<f64> {
    let mut net = Vec::with_capacity(time.len());
    if time.is_empty() {
        return net;
    }
    net.push(0.0);
    vectorised!({
        let intervals = time
            .iter()
            .zip(&time[1..])
            .zip(current.iter().zip(&current[1..]));
        net.extend(
            intervals.map(|((t0, t1), (i0, i1))| (t1 - t0) * (i0 + i1) * (0.5 / SECONDS_PER_HOUR)),
        );
    });
    for &(i, _) in breaks {
        net[i + 1] = 0.0;
    }
    vectorised!(accumulate(&mut net));
    net
}
